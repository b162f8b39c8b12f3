"""Lets the solvers, which work with positive states, follow states of either sign.

A signed state u is written as ``scale * sinh(log(w))``, and the model as one in the positive w.
Errors in u are then relative above the scale, and absolute below it. Equilibria, eigenvalues,
periods and multipliers are the same in both.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import sympy as sp

from stoichrisk.model.model import Flow, Model, State
from stoichrisk.model.signs import signed_states
from stoichrisk.model.transforms.events import scheduled
from stoichrisk.model.values import initial_state

Orbit = TypeVar("Orbit")
Numbers = Mapping[str, float]


@dataclass(frozen=True)
class PositiveForm:
    """The ``model`` in w, and its ``start``. Its events stay written in the signed states."""

    model: Model
    start: dict[str, float]

    @property
    def scales(self) -> Mapping[str, float]:
        return self.model.never_empty

    def positive(self, name: str, values: Any) -> Any:
        return np.exp(np.arcsinh(values / self.scales[name])) if name in self.scales else values

    def signed(self, name: str, values: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.scales[name] * np.sinh(np.log(values)) if name in self.scales else values

    def state(self, state: Numbers) -> dict[str, float]:
        return {name: float(self.signed(name, value)) for name, value in state.items()}

    def rows(self, rows: np.ndarray) -> np.ndarray:
        columns = zip(self.model.state_names, rows.T, strict=True)
        return np.array([self.signed(name, column) for name, column in columns]).T

    def orbit(self, found: Orbit) -> Orbit:
        """An attractor or a cycle, in the signed states."""
        given: Any = found
        ends = {"min": self.state(given.min), "max": self.state(given.max)}
        return replace(given, **ends, orbit=self.rows(given.orbit))

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table whose columns are states or their extremes, in the signed states."""
        columns = {name + end: name for name in self.scales for end in ("", "_min", "_max")}
        return table.assign(
            **{c: self.signed(n, table[c].astype(float)) for c, n in columns.items() if c in table}
        )


def positive_form(
    model: Model,
    parameters: Numbers | None,
    initial: Numbers | None,
    *,
    ranges: Sequence[tuple[str, float, float]] = (),
    resolution: float = 1.0,
) -> PositiveForm | None:
    """None if no state can be negative at these parameters, or at the corners of any ``ranges``.

    A state's scale is its default start, or else the least of the others, times ``resolution``.
    """
    if not model.signed or model.balances:  # as when it is held to the totals of its start
        return None
    values = {**model.defaults, **(parameters or {})}
    start = initial_state(model, values, initial)
    negative = frozenset(name for name, value in start.items() if value < 0)
    corners = product(*([(name, low), (name, high)] for name, low, high in ranges))
    names = frozenset[str]().union(
        *(_signed(model, tuple((values | dict(corner)).items()), negative) for corner in corners)
    )
    if not names:
        return None
    rewritten = _rewritten(model.between_events, names, resolution)
    form = PositiveForm(scheduled(rewritten, model.events), start)
    return replace(form, start={name: float(form.positive(name, x)) for name, x in start.items()})


@lru_cache(maxsize=256)
def _signed(
    model: Model, parameters: tuple[tuple[str, float], ...], negative: frozenset[str]
) -> frozenset[str]:
    sizes = {n: -size if n in negative else size for n, size in _sizes(model).items()}
    return signed_states(model, dict(parameters), sizes, varied=False)


def _sizes(model: Model) -> dict[str, float]:
    start = initial_state(model, model.defaults)
    least = min((abs(value) for value in start.values() if value), default=1.0)
    return {name: abs(value) or least for name, value in start.items()}


@lru_cache(maxsize=32)
def _rewritten(model: Model, names: frozenset[str], resolution: float) -> Model:
    sizes = _sizes(model)
    scales = {name: sizes[name] * resolution for name in model.state_names if name in names}
    symbols = {name: sp.Symbol(name) for name in scales}
    values = {w: scales[name] / 2 * (w - 1 / w) for name, w in symbols.items()}
    slopes = {name: scales[name] / 2 * (1 + w**-2) for name, w in symbols.items()}
    flows = [
        Flow(name, term.xreplace(values) / slopes.get(name, 1), {name: 1}, kind="other")
        for name, rate in model.equations.items()
        for term in sp.Add.make_args(rate)
    ]
    return replace(
        model,
        pools=tuple(replace(p, role="nutrient") if p.name in names else p for p in model.pools),
        flows=tuple(flows),
        states=tuple(State(n, 1.0 if n in names else sizes[n]) for n in model.state_names),
        limits=tuple(
            replace(limit, factors={n: sp.S(f).xreplace(values) for n, f in limit.factors.items()})
            for limit in model.limits
        ),
        signed=frozenset(),
        never_empty=scales,
    )
