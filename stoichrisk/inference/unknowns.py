"""The numbers that a fit estimates, each with its prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from stoichrisk.ensemble.scenario.fitted import Fitted, range_of, value_in
from stoichrisk.ensemble.scenario.keys import Key, key_at
from stoichrisk.ensemble.scenario.marginals import Marginal, marginal_for
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.quantities import Reader
from stoichrisk.ensemble.scenario.settings.censuses import Prior
from stoichrisk.ensemble.scenario.settings.variation import Distribution
from stoichrisk.ensemble.scenario.sweeps import swept_key
from stoichrisk.errors import InputError
from stoichrisk.inference.series import Series
from stoichrisk.model.breaks import timing_parameters
from stoichrisk.model.transforms.options import RESPIRED
from stoichrisk.model.validation import validated

MOST_UNKNOWNS = 100


@dataclass(frozen=True)
class Unknown(Fitted):
    """It is ``movable`` if it can change while a replicate runs, and leave its state possible."""

    prior: Marginal = Marginal(False, 0.0, 1.0)  # noqa: RUF009
    unit: str = ""
    movable: bool = False

    @property
    def parameter(self) -> str | None:
        return self.path[1] if self.path[0] == "parameters" else None

    def applies_to(self, series: Series) -> bool:
        return self.group is None or series.groups[self.group[0]] == self.group[1]


def key_named(point: Point, table: str, name: str) -> Key:
    """The key that a name in the table ``fit`` or ``data.treatments`` means, as in a sweep."""
    try:
        key = swept_key(name, point.model)
    except InputError as error:
        raise InputError(
            str(error).replace("sweep", table).replace("swept", "named here")
        ) from None
    if key.path == ("options", RESPIRED.name) and RESPIRED.name in point.model.defaults:
        return key_at(("parameters", RESPIRED.name))
    return key


def unknowns_of(point: Point, series: Sequence[Series]) -> tuple[Unknown, ...]:
    found: list[Unknown] = []
    for name, prior in point.settings.fit.items():
        key, field = key_named(point, "fit", name), f"fit.{name}"
        if str(key) in series[0].treatment:
            raise InputError(f"{field} is not allowed: data.treatments sets it for each series.")
        if any(key.path == each.path for each in found):
            raise InputError(f"{field} is given twice, in different letter case or words.")
        shared = _unknown(point, key, prior, field)
        if prior.by is None:
            found.append(shared)
        else:
            labels = dict.fromkeys(each.groups[prior.by] for each in series)
            found += [replace(shared, group=(prior.by, label)) for label in labels]
    if len(found) > MOST_UNKNOWNS:
        raise InputError(f"fit has {len(found):,} unknowns; at most {MOST_UNKNOWNS} are allowed.")
    return tuple(found)


def _unknown(point: Point, key: Key, prior: Prior, field: str) -> Unknown:
    span = range_of(key.path, point.settings, point.model, field)
    if key.path[0] == "initial" and key.path[1] in point.model.followed:
        raise InputError(f"{field} is not allowed: the model's other values follow that start.")
    if key.path[0] == "parameters" and any(
        sp.S(at).has(sp.Symbol(key.path[1])) for event in point.model.events for at in event.at
    ):
        raise InputError(f"{field} is not allowed: it sets the time of an event.")
    reader = Reader(point.model, point.settings)
    own, units = reader.units(key)[0], set()
    given: dict[str, Any] = prior.model_dump(exclude_none=True, exclude={"by"})
    for part in ("low", "high", "mean", "sd"):
        if isinstance(value := given.get(part), str):
            measured = (
                replace(key, unit=replace(key.unit, difference=True)) if part == "sd" else key
            )
            given[part], unit = reader.measure(measured, value, f"{field}.{part}")
            units.add(unit)
        elif value:
            units.add(own)
    if len(units) > 1:
        raise InputError(f"{field} mixes {' with '.join(sorted(units))}. Give all values alike.")
    unit = units.pop() if units else own
    fitted = Fitted(key.path, None, None if unit == own else unit)
    if fitted.counted and not point.settings.habitat.mass[key.path[1]]:
        raise InputError(f"{field}: {key.path[1]} is continuous, so give its prior in {own}.")
    law = validated(Distribution, given, field)
    marginal = marginal_for(field, fitted.key, law, value_in(point, fitted), span)
    movable = key.path[0] == "data" or (key.path[0] == "parameters" and _free(point, key.path[1]))
    return Unknown(key.path, None, fitted.counted, marginal, unit, movable)


def _free(point: Point, parameter: str) -> bool:
    """Whether a parameter bears on nothing but rates."""
    model = point.model
    bearing = [*model.bookkeeping, *(state.start for state in model.states)]
    bearing += [pool.floor for pool in model.pools]
    bearing += [constraint.lesser - constraint.greater for constraint in model.constraints]
    if parameter in point.settings.noise or parameter in timing_parameters(model):
        return False
    return not any(sp.S(part).has(sp.Symbol(parameter)) for part in bearing)
