"""Evaluates formulas at many seeded points, to learn where they are negative or undefined.

What a search finds is real, but it can miss a narrow region.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.compiler.expressions import TRACE, compared_with_zero
from stoichrisk.model.model import Balance, Model
from stoichrisk.model.schedule import assignments
from stoichrisk.model.symbolic import TIME, Least
from stoichrisk.model.values import pool_values, values_of

SAMPLES = 4000
USUAL = np.arange(SAMPLES) < SAMPLES // 2  # the points that keep the given parameters

Floats = NDArray[np.float64]
Values = dict[str, Floats]

_FUNCTIONS: dict[type, Callable[..., Floats]] = {
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: np.power,
    Least: lambda *values: reduce(np.minimum, values),
    sp.exp: lambda value: np.exp(np.minimum(value, 700.0)),
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.floor: np.floor,
    sp.ceiling: np.ceil,
    sp.Abs: np.abs,
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
    sp.Not: np.logical_not,
    sp.And: lambda *masks: reduce(np.logical_and, masks),
    sp.Or: lambda *masks: reduce(np.logical_or, masks),
    sp.ITE: np.where,
}


class Points:
    """Values of the symbols at many points. Calling it evaluates an expression at all of them."""

    def __init__(self, values: Mapping[str, Floats]) -> None:
        self.values = dict(values)
        self._known = {sp.Symbol(name): value for name, value in values.items()}

    def __call__(self, node: sp.Basic | float) -> Floats:
        node = sp.S(node)
        if node not in self._known:
            with np.errstate(all="ignore"):
                self._known[node] = self._evaluate(node)
        return self._known[node]

    def _evaluate(self, node: sp.Basic) -> Floats:
        if node.is_Atom:
            constant = bool(node) if node in (sp.true, sp.false) else float(node)
            return np.full(len(self.values[TIME.name]), constant)
        if isinstance(node, sp.Piecewise):
            values, conditions = ([self(pair[i]) for pair in node.args] for i in (0, 1))
            return np.select([c.astype(bool) for c in conditions], values, np.nan)
        if not (node.is_Add or type(node) in _FUNCTIONS):  # a forcing table or a smooth minimum
            return np.asarray(values_of(node, self.values), float)
        parts = [self(argument) for argument in node.args]
        if compared_with_zero(node):
            parts = [np.where(abs(part) < TRACE, 0.0, part) for part in parts]
        return rounded_sum(parts) if node.is_Add else _FUNCTIONS[type(node)](*parts)


def rounded_sum(parts: list[Floats]) -> Floats:
    """A sum in which what cancels to within rounding is 0."""
    total = np.sum(parts, axis=0)
    return np.where(abs(total) < 1e-13 * np.abs(parts).sum(axis=0), 0.0, total)


def scales(model: Model, parameters: Mapping[str, float], start: Mapping[str, float]) -> dict:
    """The size of each pool at the start, or 1 if it is empty."""
    return {name: abs(x) or 1.0 for name, x in pool_values(model, parameters, start).items()}


@np.errstate(all="ignore")
def scattered(
    model: Model,
    parameters: Mapping[str, float],
    start: Mapping[str, float],
    decades: float = 3,
    *,
    varied: bool = True,
) -> Values:
    """Times, and positive pools within the totals and so many powers of ten of the start.

    The nearest come first. If ``varied``, the points that are not ``USUAL`` have other parameters.
    """
    rng = np.random.default_rng(0)
    values = {TIME.name: 10 ** rng.uniform(-2, 3, SAMPLES)}
    values |= _parameters(model, parameters, rng, ~USUAL & varied)
    reach = decades * np.tile(np.linspace(0, 1, SAMPLES // 2), 2)
    for name, scale in scales(model, parameters, start).items():
        values[name] = scale * 10 ** (reach * rng.uniform(-1, 1, SAMPLES))
    for balance in model.balances:
        if balance.remainder:
            values = filled(values, balance, rng.uniform(0, 1, SAMPLES), only_down=True)
    return values | _levels(model, values, start)


def _levels(model: Model, values: Values, start: Mapping[str, float]) -> Values:
    """A constant that events switch, as a lockdown does a contact rate, has only those values."""
    assigned, found = assignments(model.events, model.triggered), {}
    pools, points = [sp.Symbol(pool.name) for pool in model.pools], Points(values)
    for name in {name for name, _ in assigned}.difference(*(f.changes for f in model.flows)):
        formulas = [value for target, value in assigned if target == name]
        if not (model.pool(name).living or sp.Tuple(*formulas).has(*pools)):
            levels, places = np.array([*map(points, [start[name], *formulas])]), np.arange(SAMPLES)
            found[name] = np.maximum(abs(levels[places % len(levels), places]), TRACE / 10)
    return found


def _parameters(
    model: Model, usual: Mapping[str, float], rng: np.random.Generator, varied: NDArray[np.bool_]
) -> Values:
    """Where ``varied``, values up to 30 times larger or smaller that the model allows."""
    values = {TIME.name: np.zeros(SAMPLES)}
    for parameter in model.parameters:
        drawn = (usual[parameter.name] or 1.0) * 30 ** rng.uniform(-1, 1, SAMPLES)
        if parameter.low < 0:
            drawn *= rng.choice([-1, 1], SAMPLES)
        used = varied & (rng.random(SAMPLES) < 0.5)
        used &= (drawn > parameter.low) & (drawn <= parameter.high)
        values[parameter.name] = np.where(used, drawn, usual[parameter.name])
    points, allowed = Points(values), np.full(SAMPLES, True)
    for rule in model.constraints:
        allowed &= points(rule.lesser) < points(rule.greater)
    return {name: np.where(allowed, values[name], usual[name]) for name in model.defaults}


def filled(
    values: Values, balance: Balance, share: Floats | float, *, only_down: bool = False
) -> Values:
    """The pools of a closed balance, scaled to hold this share of its total."""
    points = Points(values)
    members = [name for name in balance.content if name != balance.remainder]
    held = sum(points(balance.content[name]) * values[name] for name in members)
    room = points(balance.total) / held
    factor = np.where(room > 1, 1.0, room * share) if only_down else room * share
    return values | {name: values[name] * factor for name in members}


def completed(model: Model, values: Values) -> Points:
    """The points with their remainders. Every pool is NaN where a total is overdrawn."""
    points = Points(values)
    values = values | {name: points(rest) for name, rest in model.remainders.items()}
    feasible = np.all([values[pool.name] > 0 for pool in model.pools], axis=0)
    return Points(
        values | {p.name: np.where(feasible, values[p.name], np.nan) for p in model.pools}
    )
