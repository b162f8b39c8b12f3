"""The keys that can be fitted, their names in a posterior, and a point with other values of them.

They are the numbers in which the replicates of one batch can differ.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from stoichrisk.ensemble.scenario.keys import KeyPath, key_at
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.quantities import PER_LITRE, Reader
from stoichrisk.ensemble.scenario.scheduling import rescheduled
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.scenario.settings.censuses import PosteriorSettings
from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.model import Model
from stoichrisk.stochastic.environment import latent_for
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.units import INDIVIDUALS

_POSITIVE, _SHARE = (0.0, math.inf), (0.0, 1.0)
# With * for any name or place. Parameters have their own ranges.
_RANGES: dict[str, tuple[float, float]] = {
    "initial.*": _POSITIVE,
    "habitat.mass.*": _POSITIVE,
    "noise.*.sd": _POSITIVE,
    "noise.*.correlation_time": _POSITIVE,
    "catastrophes.*.rate": (0.0, 1000.0),
    "catastrophes.*.share": _SHARE,
    "data.observe.*.share": _POSITIVE,
    "data.observe.*.size": _POSITIVE,
    "data.observe.*.sd": _POSITIVE,
    "data.observe.*.false_zeros": _SHARE,
}
_NAME = re.compile(
    rf"([^\[(]+?)(?:\[(.*?)=(.*)\])?(?: \(({INDIVIDUALS}|{PER_LITRE})\))?", re.DOTALL
)


@dataclass(frozen=True)
class Fitted:
    """The key at ``path``, in the ``group`` (a column and a label) if it differs by one. A start
    that is ``counted`` is in that unit, individuals or individuals a litre, and not its own."""

    path: KeyPath
    group: tuple[str, str] | None = None
    counted: str | None = None

    @property
    def key(self) -> str:
        return self.path[1] if self.path[0] == "parameters" else ".".join(self.path)

    @property
    def name(self) -> str:
        return self.key + ("[{}={}]".format(*self.group) if self.group else "")

    @property
    def heading(self) -> str:
        """Its name among the draws of a posterior."""
        return self.name + f" ({self.counted})" * bool(self.counted)

    @classmethod
    def headed(cls, heading: str) -> Fitted:
        if not (found := _NAME.fullmatch(heading)):
            raise InputError(f"posterior.draws: {heading!r} is not the name of a key.")
        key, column, label, counted = found.groups()
        path = tuple(key.split(".")) if "." in key else ("parameters", key)
        return cls(path, None if column is None else (column, label), counted)


def range_of(path: KeyPath, settings: Settings, model: Model, field: str) -> tuple[float, float]:
    """The values that a key can be fitted within. One that cannot be fitted is refused."""
    if path[0] == "parameters" and path[1:] in [(name,) for name in model.defaults]:
        return model.parameter(path[1]).low, model.parameter(path[1]).high
    dotted = ".".join(path)
    kind = next((k for k in _RANGES if re.fullmatch(k.replace("*", "[^.]+"), dotted)), None)
    if kind is None:
        allowed = ", ".join(name.replace("*", "NAME") for name in _RANGES)
        raise InputError(f"{field} is not allowed: only parameters can be fitted, and {allowed}.")
    if path[0] == "initial":
        known = path[1] in model.state_names
    else:
        known = bool(_at(settings, path if path[0] == "habitat" else path[:-1]))
    if not known:
        missing = f"{dotted} above 0" if path[0] == "habitat" else ".".join(path[:-1])
        missing = f"state {path[1]!r}" if path[0] == "initial" else missing
        raise InputError(f"{field} is not allowed: the scenario has no {missing}.")
    binomial = path[-1] == "share" and _at(settings, (*path[:-1], "distribution")) == "binomial"
    return _SHARE if binomial else _RANGES[kind]


def value_in(point: Point, fitted: Fitted) -> float | None:
    """The point's own value."""
    if fitted.path[0] != "initial":
        return _at(point.settings, fitted.path)
    return point.initial[fitted.path[1]] / _density_of_one(point.settings, fitted)


def point_with(point: Point, values: Mapping[Fitted, float]) -> Point:
    """The point with these values, which are checked only as its microcosm is built.

    What was given as a number of individuals stays that at any mass, and so does a density.
    """
    settings = point.settings
    for fitted, value in values.items():
        if fitted.path[0] not in ("initial", "data"):
            settings = _with(settings, fitted.path, value)
    counts = [Fitted(("initial", name), None, unit) for name, unit in point.counted_starts.items()]
    starts = {each: value_in(point, each) for each in counts} | dict(values)
    initial = {
        fitted.path[1]: (value or 0.0) * _density_of_one(settings, fitted)
        for fitted, value in starts.items()
        if fitted.path[0] == "initial"
    }
    if initial:
        settings = settings.model_copy(update={"initial": settings.initial | initial})
    tables = {fitted.path[0] for fitted in values}
    for path, text in point.counts.items() if "habitat" in tables else ():
        value, _ = Reader(point.model, settings).read(key_at(path), text, ".".join(path))
        settings = _with(settings, path, value)
    point = replace(point, settings=settings)
    if point.model.events and tables & {"habitat", "initial"}:
        point = replace(point, model=rescheduled(point.model, settings, point.habitat))
    return point


def checked_microcosm(point: Point) -> Microcosm:
    """An ``InputError`` says why the model rules the point's values out, if it does."""
    microcosm = point.microcosm
    _ = microcosm.start
    for noise in microcosm.environment.fluctuations:
        name = noise.parameter
        latent_for(point.model.parameter(name), microcosm.parameters[name], noise)
    return microcosm


def posterior_of(point: Point) -> dict[Fitted, tuple[float, ...]]:
    """The draws that bear on a new jar: those of its own groups, and none of a swept key."""
    settings = point.settings
    if settings.posterior is None:
        return {}
    every = {Fitted.headed(heading): row for heading, row in settings.posterior.draws.items()}
    labels: dict[str, dict[str, None]] = {}
    for fitted in every:
        range_of(fitted.path, settings, point.model, f"posterior.draws.{fitted.name}")
        if fitted.group:
            labels.setdefault(fitted.group[0], {})[fitted.group[1]] = None
    for column, label in settings.posterior.group.items():
        if label not in labels.get(column, ()):
            wrong = (label, labels[column]) if column in labels else (column, labels)
            raise unknown_name("posterior.group" + f".{column}" * (column in labels), *wrong)
    found = {}
    for fitted, row in every.items():
        if fitted.path[0] == "data" or fitted.key in settings.sweep:
            continue
        if fitted.group and (column := fitted.group[0]) not in settings.posterior.group:
            raise InputError(
                f"posterior.group.{column} is missing: {fitted.key} was fitted for each {column}, "
                f"so a new jar needs one of {', '.join(labels[column])}."
            )
        if not fitted.group or fitted.group in settings.posterior.group.items():
            found[fitted] = row
    return found


def posterior_per_litre(point: Point) -> PosteriorSettings | None:
    """The point's own posterior, with founders that grow with the volume."""
    if (posterior := point.settings.posterior) is None:
        return None
    draws = {}
    for fitted, row in posterior_of(point).items():
        if fitted.counted == INDIVIDUALS:
            fitted = replace(fitted, counted=PER_LITRE)
            row = tuple(value / point.habitat.volume for value in row)
        draws[replace(fitted, group=None).heading] = row
    return posterior.model_copy(update={"draws": draws, "group": {}})


def fit_warnings(point: Point) -> list[str]:
    """What a run should say about a scenario's censuses."""
    data, fitted = point.settings.data, point.settings.posterior is not None
    if data and not fitted:
        return ["The censuses play no part in this risk. To use them, fit or forecast."]
    if data and data.treatments and not set(data.treatments) <= set(point.swept):
        return [
            f"The fitted jars each had their own {', '.join(data.treatments)}. The new one has the "
            "scenario's: check that it is the treatment that you mean."
        ]
    return []


def _density_of_one(settings: Settings, start: Fitted) -> float:
    if start.counted is None:
        return 1.0
    habitat = settings.habitat
    return habitat.mass[start.path[1]] / (habitat.volume if start.counted == INDIVIDUALS else 1.0)


def _at(within: Any, path: KeyPath) -> Any:
    for part in path:
        if isinstance(within, tuple):
            within = within[int(part)] if part.isdecimal() and int(part) < len(within) else None
        else:
            within = within.get(part) if isinstance(within, dict) else getattr(within, part, None)
    return within


def _with(within: Any, path: KeyPath, value: float) -> Any:
    if not path:
        return value
    inner = _with(_at(within, path[:1]), path[1:], value)
    if isinstance(within, tuple):
        return tuple(inner if str(i) == path[0] else item for i, item in enumerate(within))
    if isinstance(within, dict):
        return within | {path[0]: inner}
    return within.model_copy(update={path[0]: inner})
