"""A checked scenario with every default filled in, and the points of its sweep."""

from __future__ import annotations

import copyreg
import json
import math
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import sympy as sp
import tomli_w

from stoichrisk.ensemble import display
from stoichrisk.ensemble.scenario import building, sources
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.settings import ExtinctionSettings, Settings
from stoichrisk.ensemble.scenario.settings.sweep import MOST_POINTS
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.model.values import check_parameter, initial_state
from stoichrisk.stochastic.habitat import habitat_for
from stoichrisk.stochastic.watched import Watched

_RESPIRED = RESPIRED.name
_METHOD_TABLES = ("agents", "master", "splitting")
Item = TypeVar("Item")


class Scenario:
    """Everything that a run needs: checked, and with every default filled in.

    Make one with ``stoichrisk.scenario``. It has no public attributes and never changes:
    ``to_dict`` and ``to_toml`` give its settings, ``replace`` a copy with others, and ``len`` the
    number of points in its sweep. Times are in days, volumes in litres and body masses in mg C.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> pond = sr.scenario("knife_edge", volume=0.4, sweep={"P": [0.04, 0.05]})
    >>> len(pond), pond.replace(days=50).to_dict()["days"]
    (2, 50.0)
    """

    def __init__(self, tables: Mapping[str, Any], folder: Path = Path()) -> None:
        given = building.embedded_files(Settings.checked(tables), folder)
        self._settings, self._model = _resolved(given)
        if len(self) > MOST_POINTS:
            sizes = " x ".join(str(len(axis)) for axis in self._settings.sweep.values())
            raise InputError(f"sweep has {sizes} points; at most {MOST_POINTS:,} are allowed.")

    def to_dict(self) -> dict[str, Any]:
        """The tables of the scenario file."""
        settings = self._settings
        tables = settings.plain()
        for name in _METHOD_TABLES:
            section = getattr(settings, name)
            if name != settings.ensemble.method and section == type(section)():
                del tables[name]
        if _RESPIRED in tables["options"]:
            del tables["parameters"][_RESPIRED]
        return {key: value for key, value in tables.items() if value not in ({}, [], "")}

    def to_toml(self) -> str:
        """A scenario file that repeats the run."""
        tables = self.to_dict()
        settings, model = self._settings, self._model
        # A default start that follows a swept or drawn parameter has no one value to write.
        moving = {*settings.sweep, *settings.uncertainty}
        for state in model.states:
            if state.name not in settings.initial and moving & set(
                map(str, sp.S(state.start).free_symbols)
            ):
                moving.add(state.name)
        start = initial_state(model, point_of(self, 0).parameters, settings.initial)
        tables["initial"] = {name: value for name, value in start.items() if name not in moving}
        ordered = {key: tables[key] for key in Settings.model_fields if key in tables}
        return tomli_w.dumps(ordered, multiline_strings=True)

    def replace(self, **overrides: Any) -> Scenario:
        """A copy with other settings, given as tables: ``replace(habitat={"volume": 2})``."""
        return Scenario(sources.overridden(self.to_dict(), overrides))

    def __len__(self) -> int:
        return math.prod(len(axis) for axis in self._settings.sweep.values())

    def __str__(self) -> str:
        return self.to_toml()

    def _outline(self) -> tuple[str, dict[str, str]]:
        """A heading, and every setting in force, as one line for each table."""
        tables = self.to_dict()
        heading = f"Scenario of {tables['model']}, {len(self):,} point{'s' * (len(self) > 1)}"
        hidden = ("format", "model", "model_text")
        return heading, {key: display.brief(tables[key]) for key in tables if key not in hidden}

    def __repr__(self) -> str:
        return display.as_text(*self._outline())

    def _repr_html_(self) -> str:
        return display.as_html(*self._outline())

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (json.dumps(self.to_dict()),)


@lru_cache(maxsize=8)
def _unpickled(text: str) -> Scenario:
    return Scenario(json.loads(text))


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Scenario:
    if isinstance(source, Scenario):
        return source.replace(**overrides) if overrides else source
    tables, folder = (source, Path()) if isinstance(source, Mapping) else sources.locate(source)
    if "model" in (overrides or {}):
        folder = Path()
    return Scenario(sources.overridden(tables, overrides or {}, folder), folder)


def settings_of(scenario: Scenario) -> Settings:
    return scenario._settings


def watched_of(scenario: Scenario) -> Watched:
    return scenario._settings.extinction.watched


def model_of(scenario: Scenario) -> Model:
    return scenario._model


def point_of(scenario: Scenario, index: int) -> Point:
    """One combination of the swept values. The last axis changes fastest."""
    swept, rest = {}, index
    for name, axis in reversed(scenario._settings.sweep.items()):
        rest, place = divmod(rest, len(axis))
        swept[name] = axis[place]
    return Point(
        scenario, scenario._settings, scenario._model, dict(reversed(swept.items())), index
    )


# A point travels to another process as its scenario and its number, without what it has cached.
copyreg.pickle(Point, lambda point: (point_of, (point.scenario, point.index)))


def points_of(scenario: Scenario) -> Iterator[Point]:
    return (point_of(scenario, index) for index in range(len(scenario)))


def base_point(scenario: Scenario) -> Point:
    """The scenario without its sweep."""
    return point_of(scenario.replace(sweep={}), 0)


def spelled_parameter(model: Model, name: str) -> str:
    return _spelled(f"parameters of {model.id}", name, model.defaults, _symbols(model))


def _symbols(model: Model) -> set[str]:
    return {*model.defaults, *model.state_names, *(pool.name for pool in model.pools)}


def _resolved(given: Settings) -> tuple[Settings, Model]:
    """The settings with each name spelled as the model does, and the model's defaults added."""
    base = building.base_model(given.model, given.model_text)
    symbols = _symbols(base)

    def spelled(field: str, table: Mapping[str, Item], allowed: Collection[str]) -> dict[str, Item]:
        found = {_spelled(field, name, allowed, symbols): item for name, item in table.items()}
        if len(found) < len(table):
            raise InputError(f"{field}: a name is given twice, in different letter case.")
        return found

    options = given.options
    if _RESPIRED not in base.defaults and _RESPIRED in {
        *given.parameters,
        *given.sweep,
        *given.uncertainty,
    }:
        share = given.parameters.get(_RESPIRED, options.respired_fraction or 0.0)
        options = options.model_copy(update={_RESPIRED: share})
    forcing = spelled("forcing", given.forcing, base.defaults)
    model = building.transformed_model(base, options, tuple(forcing.items()))
    of_model, living = f"of {model.id}", [pool.name for pool in model.living]

    named = model.defaults | spelled(f"parameters {of_model}", given.parameters, model.defaults)
    parameters = {
        name: check_parameter(model.parameter(name), value, f"parameters.{name}")
        for name, value in named.items()
    }
    sweep = spelled(f"sweep {of_model}", given.sweep, [*model.defaults, "volume"])
    for name, axis in sweep.items():
        if len(set(axis)) < len(axis):
            raise InputError(f"sweep.{name} holds a value twice; each may be there once.")
        for value in (min(axis), max(axis)):
            if name != "volume":
                check_parameter(model.parameter(name), value, f"sweep.{name}")
            elif value <= 0:
                raise InputError(f"sweep.volume = {value!r} is not allowed: it must be above 0.")
    mass = spelled("habitat.mass (living pools only)", given.habitat.mass, living)
    habitat = habitat_for(model, given.habitat.volume, mass)
    simulated = [p.name for p in model.pools if p.name not in model.remainders]
    catastrophes = tuple(
        item.model_copy(
            update={"pool": _spelled("catastrophes.pool", item.pool, simulated, symbols)}
        )
        for item in given.catastrophes
    )
    masses = {name: float(each) for name, each in habitat.mass.items()}
    watched = _watched(given.extinction, model, habitat.counted)
    resolved = {
        "habitat": given.habitat.model_copy(update={"mass": masses}),
        "extinction": given.extinction.model_copy(update=watched),
        "options": options,
        "parameters": parameters,
        "initial": spelled(f"initial {of_model}", given.initial, model.state_names),
        "sweep": sweep,
        "forcing": forcing,
        "noise": spelled(f"noise {of_model}", given.noise, model.defaults),
        "uncertainty": spelled(f"uncertainty {of_model}", given.uncertainty, model.defaults),
        "catastrophes": catastrophes,
    }
    return given.model_copy(update=resolved), model


def _watched(given: ExtinctionSettings, model: Model, counted: Collection[str]) -> dict[str, Any]:
    """The keys that name the watched pools. One name stays a name, and a list a list."""
    stages = [name for name in model.stages if name in counted] or [model.grazer]
    living, symbols = [pool.name for pool in model.living], _symbols(model)
    pools = [_spelled("extinction.pool", n, living, symbols) for n in given.watched.pools or stages]
    if len(set(pools)) < len(pools):
        raise InputError(f"extinction.pool = {pools} is not allowed: name each pool once.")
    if len(pools) == 1 and not isinstance(given.pool, tuple):
        return {"pool": pools[0]}
    return {"pool": tuple(pools), "when": given.watched.when}


def _spelled(field: str, name: str, allowed: Collection[str], symbols: Collection[str]) -> str:
    """Another letter case is accepted unless the model has both, as it may ``P`` and ``p``."""
    if name in allowed:
        return name
    alike = {other for other in (*allowed, *symbols) if other.lower() == name.strip().lower()}
    if len(alike) == 1 and alike <= set(allowed):
        return alike.pop()
    raise unknown_name(field, name, allowed)
