"""What a column of readings measures of the simulated state."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from stoichrisk.ensemble.scenario.keys import KeyPath
from stoichrisk.ensemble.scenario.names import summed_pools
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.quantities import PER_LITRE
from stoichrisk.ensemble.scenario.settings.censuses import ObserveSettings
from stoichrisk.errors import InputError
from stoichrisk.inference.distributions import Law
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic.batch import Batch
from stoichrisk.stochastic.process import Floats, Process
from stoichrisk.units import INDIVIDUALS, convert, convertible, split_quantity

_NUMBERS = ("share", "size", "sd", "false_zeros")


@dataclass(frozen=True)
class Quantity:
    """The sum of some ``parts`` of the model, each a pool or a state.

    It is simulated in the unit ``basis``, and one of those is ``scale`` of the column's ``unit``.
    """

    name: str
    settings: ObserveSettings
    parts: tuple[str, ...]
    basis: str
    unit: str
    scale: float
    by_head: bool

    @property
    def is_count(self) -> bool:
        return self.settings.distribution != "lognormal"

    @property
    def is_density(self) -> bool:
        return self.basis != INDIVIDUALS or not self.by_head

    @property
    def held_unit(self) -> str:
        """That of the readings as a series holds them."""
        sampled = self.settings.sample or self.settings.sample_column
        return self.unit if not self.is_count else INDIVIDUALS + " in the sample" * bool(sampled)

    def present(self, batch: Batch, shape: tuple[int, int]) -> Floats:
        """The head count in the habitat for a count, and otherwise the true reading."""
        if self.by_head:
            first, *others = (batch["amount", name] for name in self.parts)
            total = sum(others, first).reshape(shape)
            if self.is_count:
                return total
            return total * self.scale / (batch.microcosm.habitat.volume if self.is_density else 1)
        rows, formula = _formula(batch.microcosm.process, self.parts)
        with np.errstate(all="ignore"):
            density = formula(batch.time, *(batch[row] for row in rows))
        return np.maximum(density, 0.0).reshape(shape) * self.scale

    def law(self, settings: ObserveSettings, numbers: Mapping[KeyPath, Any], part: float) -> Law:
        """With the ``numbers`` that are fitted, for a census of this ``part`` of the habitat."""
        own = {
            key: numbers.get(("data", "observe", self.name, key), getattr(settings, key))
            for key in _NUMBERS
        }
        own["share"] = own["share"] * part
        return Law(settings.distribution, **own, detection_limit=settings.detection_limit)


@lru_cache(maxsize=128)
def _formula(process: Process, parts: tuple[str, ...]) -> tuple[list[Any], Callable[..., Floats]]:
    """The rows of a batch that the sum of these densities depends on, and its function of them."""
    model = process.model
    quotas = {
        state.name: sp.Symbol(state.quota) / sp.Symbol(str(model.pool(state.quota).carrier))
        for state in model.states
        if state.quota
    }
    total = sp.Add(*(quotas.get(name, sp.Symbol(name)) for name in parts))
    total = total.xreplace({sp.Symbol(name): rest for name, rest in model.remainders.items()})
    total = total.xreplace({sp.Symbol(n): sp.Symbol(n) * process.unit(n) for n in process.counted})
    symbols = sorted(total.free_symbols - {TIME}, key=str)
    rows = [("amount" if s.name in process.pools else "argument", s.name) for s in symbols]
    return rows, sp.lambdify([TIME, *symbols], total, "numpy", dummify=True)


def quantity_of(point: Point, name: str, heading_unit: str | None) -> Quantity:
    """``heading_unit`` stands in the table. It may be no unit at all, as in "Daphnia (adults)"."""
    assert point.settings.data is not None
    model, settings, field = point.model, point.settings.data.observe[name], f"data.observe.{name}"
    sums = summed_pools(model)
    parts = tuple(pool for part in name.split("+") for pool in sums.get(part, (part,)))
    units = {
        (model.describe(n)[1] if n in model.state_names else model.pool(n).unit) for n in parts
    }
    if len(units) > 1 or len(set(parts)) < len(parts):
        raise InputError(f"{field} is not allowed: a sum needs different pools of one unit.")
    own, counted = units.pop(), set(parts) <= set(point.habitat.counted)
    count = settings.distribution != "lognormal"
    if count and not counted:
        raise InputError(
            f"{field}.distribution = {settings.distribution!r} is not allowed: {name} is not "
            'counted in individuals. Give a living pool a habitat.mass above 0, or use "lognormal".'
        )
    bases = [*[INDIVIDUALS, PER_LITRE] * counted, *[own] * (not count)]
    unit = settings.unit
    if unit is None and heading_unit and _could_be_unit(heading_unit, bases):
        unit = heading_unit
    if unit is None:
        return Quantity(name, settings, parts, bases[0], bases[0], 1.0, counted)
    factor, bare = _factor(unit)
    basis = next((each for each in bases if convertible(bare, each)), None)
    if basis is None:
        source = f"{field}.unit = {unit!r}" if settings.unit else f"{field}: its column's {unit!r}"
        raise InputError(
            f"{source} is not allowed: a {settings.distribution} reading of {name} must be in "
            f"{' or '.join(map(repr, bases))}, or in a unit that converts to that. Give unit."
        )
    scale = 1 / convert(factor, bare, basis, field=f"{field}.unit")
    by_head = counted and basis in (INDIVIDUALS, PER_LITRE)
    return Quantity(name, settings, parts, basis, unit, scale, by_head)


def _factor(unit: str) -> tuple[float, str]:
    """A unit such as "10^6 cells/mL", as its number and the rest."""
    return split_quantity(re.sub(r"^\s*[x\u00d7]?\s*(?=10(\^|[⁰¹²³⁴-⁹]))", "1x", unit)) or (
        1.0,
        unit,
    )


def _could_be_unit(text: str, bases: list[str]) -> bool:
    return bool(re.search(r"[/\d%]|\bper\b", text)) or any(convertible(text, b) for b in bases)
