"""The other assumptions that a point is tried under, each as a change to its scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from stoichrisk.ensemble.scenario.keys import with_value
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, swept_at
from stoichrisk.ensemble.scenario.sweeps import path_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import read_manifest
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.stochastic.habitat import mass_unit
from stoichrisk.units import counts_individuals, quantity_text

_MASS_FACTORS = {"halved": 0.5, "doubled": 2.0}
_RESPIRED_SHARE = 0.75  # of a Daphnia's loss rate, in Davies (2020)
_FEW = 5  # individuals


@dataclass(frozen=True)
class Alternative:
    """``key`` takes the ``value``, by the ``changes`` to the scenario's tables. There is a
    ``reason`` if that has no meaning here."""

    assumption: str
    key: str
    value: float
    changes: dict[str, Any] = field(default_factory=dict)
    reason: str = ""


def as_run(result: Result) -> Scenario:
    """The scenario with its head counts, which the stored one has turned into densities."""
    given = (read_manifest(result.folder) or {}).get("as_given")
    return Scenario(given) if given else result.scenario


def one_point(scenario: Scenario, index: int) -> Scenario:
    """A point of the sweep as a scenario of its own. Head counts stay head counts."""
    tables = with_value(scenario._as_given(), ("sweep",), None)
    for name, value in swept_at(scenario, index).items():
        unit = scenario._resolved.axis_units.get(name)
        own = name != "volume" and name in scenario._model.defaults
        path = ("parameters", name) if own else path_of(name)
        given = quantity_text(value, unit) if unit else value
        tables = with_value(tables, path, given, any_case=False)
    return Scenario(tables)


def has_body_mass(point: Point, name: str) -> bool:
    """A pool in individuals has none. Nor has one without a unit, of which 1 is an individual."""
    unit = point.model.pool(name).unit
    return not counts_individuals(unit) if unit else point.habitat.mass[name] != 1


def watched_founders(point: Point) -> int | None:
    """In all the patches. On the attractor their number varies."""
    if point.settings.start.on == "attractor":
        return None
    return int(point.watched.count(point.founders)) * point.habitat.patches


def alternatives(point: Point) -> list[Alternative]:
    return [*_masses(point), _respiration(point), *_thresholds(point)]


def _masses(point: Point) -> Iterator[Alternative]:
    """Of the watched pools, and of those that exchange individuals with them."""
    model, mass = point.model, point.habitat.mass
    links = [set(f.changes) for f in model.flows if f.reaction or f.kind == "transition"]
    linked = set(point.pools)
    for _ in links:
        linked = linked.union(*(link & set(mass) for link in links if link & linked))
    names, first = [name for name in mass if name in linked], model.pool(point.pools[0])
    reason = _drawn(point, *(f"habitat.mass.{name}" for name in names))
    if not has_body_mass(point, first.name):
        reason = f"The model counts {first.name} in individuals, so it assumes no body mass."
    for word, factor in _MASS_FACTORS.items():
        value = mass[first.name] * factor
        size = "" if reason else f", to {value:.3g} {mass_unit(first)}".rstrip()
        changes = {"habitat": {"mass": {name: mass[name] * factor for name in names}}}
        key = f"habitat.mass.{first.name}"
        yield Alternative(f"mass {word}{size}", key, value, changes, reason)


def _respiration(point: Point) -> Alternative:
    respiring = point.settings.options.respired_fraction is not None
    share = 0.0 if respiring and point.parameters[RESPIRED.name] else _RESPIRED_SHARE
    words = f"{share:.0%} of loss is respiration" if share else "all loss is death"
    reason = _drawn(point, RESPIRED.name)
    if not point.settings.ensemble.demographic_noise:
        reason = "Respiration changes only the demographic noise, which is switched off."
    changes = {"options": {RESPIRED.name: share}}
    return Alternative(words, f"options.{RESPIRED.name}", share, changes, reason)


def _thresholds(point: Point) -> Iterator[Alternative]:
    """None, and a few individuals: at most half of the founders, or the loss would be at once."""
    founders = watched_founders(point)
    few = _FEW if founders is None else min(_FEW, max(founders // 2, 1))
    for level in sorted({0, few} - {int(point.settings.extinction.threshold)}):
        words = f"lost at {level} or fewer" if level else "lost only at 0"
        changes = {"extinction": {"threshold": level}}
        yield Alternative(words, "extinction.threshold", level, changes)


def _drawn(point: Point, *keys: str) -> str:
    tables = point.settings.plain()
    drawn = {*tables["uncertainty"], *(tables.get("posterior") or {}).get("draws", ())}
    found = [key for key in keys if key in drawn]
    return f"Each replicate draws its own {found[0]}, so the risk allows for it." if found else ""
