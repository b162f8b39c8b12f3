"""Searches a user's flows for negative rates, losses from empty pools and broken balances.

The search is numerical and seeded. What it reports is real; it can miss a narrow region.
"""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from functools import reduce

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.errors import InputError
from stoichrisk.model.formats.algebra import measure
from stoichrisk.model.model import Balance, Flow, Model
from stoichrisk.model.symbolic import TIME, Least
from stoichrisk.model.values import pool_values

SAMPLES = 4000  # the first half keep the default parameters
REPLICATES = 64

Floats = NDArray[np.float64]

_FUNCTIONS: dict[type, Callable[..., Floats]] = {
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: np.power,
    Least: lambda *values: reduce(np.minimum, values),
    sp.exp: lambda value: np.exp(np.minimum(value, 700.0)),
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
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


class _Points:
    """Values of the symbols at many points. Calling it evaluates an expression at all of them."""

    def __init__(self, values: Mapping[str, Floats]) -> None:
        self.values = dict(values)
        self._known = {sp.Symbol(name): value for name, value in values.items()}

    def __call__(self, node: sp.Basic | float) -> Floats:
        node = sp.S(node)
        if node not in self._known:
            self._known[node] = self._evaluate(node)
        return self._known[node]

    def _evaluate(self, node: sp.Basic) -> Floats:
        if node.is_Atom:
            constant = bool(node) if node in (sp.true, sp.false) else float(node)
            return np.full(len(self.values[TIME.name]), constant)
        if isinstance(node, sp.Piecewise):
            values, conditions = ([self(pair[i]) for pair in node.args] for i in (0, 1))
            return np.select([c.astype(bool) for c in conditions], values, np.nan)
        parts = [self(argument) for argument in node.args]
        return _sum(parts) if node.is_Add else _FUNCTIONS[type(node)](*parts)

    def fail(
        self, flow: Flow, problem: str, bad: NDArray[np.bool_], advice: str, *shown: sp.Expr
    ) -> None:
        """Raise at the first bad point, if there is one."""
        if bad.any():
            names = {str(symbol) for part in shown or [flow.rate] for symbol in part.free_symbols}
            at = ", ".join(f"{name} = {self.values[name][bad][0]:.3g}" for name in sorted(names))
            raise InputError(f"flow {flow.name!r} {problem}{at and f' at {at}'}. {advice}".strip())


def _sum(parts: list[Floats]) -> Floats:
    """A sum in which what cancels to within rounding is 0."""
    total = np.sum(parts, axis=0)
    return np.where(abs(total) < 1e-13 * np.abs(parts).sum(axis=0), 0.0, total)


@np.errstate(all="ignore")
def check_flows(model: Model, start: Mapping[str, float], reversible: Collection[str]) -> None:
    """Try the flows at states from 1/1000 to 1000 times the start, and at other parameters."""
    rng = np.random.default_rng(0)
    values = _parameters(model, rng)
    scales = {n: value or 1.0 for n, value in pool_values(model, model.defaults, start).items()}
    reach = 3 * np.tile(np.linspace(0, 1, SAMPLES // 2), 2)  # the nearest fault is reported
    for name, scale in scales.items():
        values[name] = scale * 10 ** (reach * rng.uniform(-1, 1, SAMPLES))
    for balance in model.balances:
        if balance.remainder:
            values = _filled(values, balance, rng.uniform(0, 1, SAMPLES), only_down=True)
    points, usual = _completed(model, values), np.arange(SAMPLES) < SAMPLES // 2
    for flow in model.flows:
        _check_changes(model, flow, points)
        rate = points(flow.rate)
        points.fail(flow, "has a rate that is not a number", np.isnan(rate) & usual, "")
        if flow.name not in reversible:
            advice = "Give each direction a flow of its own, or write max(..., 0)."
            points.fail(flow, "has a negative rate", (rate < 0) & usual, advice)
            advice += " Or narrow the parameters with at_least, at_most or constraints."
            points.fail(flow, "has a negative rate", rate < 0, advice)
    for name, scale in scales.items():
        _check_empty(model, name, *(_emptied(model, values, name, scale, f) for f in (1e-8, 1e-12)))


def _parameters(model: Model, rng: np.random.Generator) -> dict[str, Floats]:
    """The defaults, then values up to 30 times larger or smaller that the model allows."""
    values = {TIME.name: 10 ** rng.uniform(-2, 3, SAMPLES)}
    for parameter in model.parameters:
        drawn = (parameter.default or 1.0) * 30 ** rng.uniform(-1, 1, SAMPLES)
        if parameter.low < 0:
            drawn *= rng.choice([-1, 1], SAMPLES)
        used = (np.arange(SAMPLES) >= SAMPLES // 2) & (rng.random(SAMPLES) < 0.5)
        used &= (drawn > parameter.low) & (drawn <= parameter.high)
        values[parameter.name] = np.where(used, drawn, parameter.default)
    points, allowed = _Points(values), np.full(SAMPLES, True)
    for rule in model.constraints:
        allowed &= points(rule.lesser) < points(rule.greater)
    return values | {n: np.where(allowed, values[n], usual) for n, usual in model.defaults.items()}


def _filled(
    values: dict[str, Floats], balance: Balance, share: Floats | float, *, only_down: bool = False
) -> dict[str, Floats]:
    """The pools of a closed balance, scaled to hold this share of its total."""
    points = _Points(values)
    members = [name for name in balance.content if name != balance.remainder]
    held = sum(points(balance.content[name]) * values[name] for name in members)
    room = points(balance.total) / held
    factor = np.where(room > 1, 1.0, room * share) if only_down else room * share
    return values | {name: values[name] * factor for name in members}


def _completed(model: Model, values: dict[str, Floats]) -> _Points:
    """The points with their remainders. Every pool is NaN where a total is overdrawn."""
    points = _Points(values)
    values = values | {name: points(rest) for name, rest in model.remainders.items()}
    feasible = np.all([values[pool.name] > 0 for pool in model.pools], axis=0)
    return _Points(
        values | {p.name: np.where(feasible, values[p.name], np.nan) for p in model.pools}
    )


def _emptied(
    model: Model, values: dict[str, Floats], pool: str, scale: float, share: float
) -> _Points:
    for balance in model.balances:
        if balance.remainder == pool:
            return _completed(model, _filled(values, balance, 1 - share))
    return _completed(model, values | {pool: np.full(SAMPLES, scale * share)})


def _check_changes(model: Model, flow: Flow, points: _Points) -> None:
    for name, change in flow.changes.items():
        sizes = points(change)
        turned = ~(sizes * sizes[0] > 0) if model.pool(name).living else ~np.isfinite(sizes)
        advice = "Narrow the parameters with above, at_most or constraints."
        points.fail(
            flow,
            f"has a change of {name} that is 0, undefined or of the other sign",
            turned,
            advice,
            change,
        )
    for balance in model.balances:
        shared = [name for name in flow.changes if name in balance.content]
        if balance.remainder and shared:
            parts = [flow.changes[name] * balance.content[name] for name in shared]
            problem = f"breaks the balance of {balance.element}, changing it by {sp.Add(*parts)}"
            advice = f"Put the difference into its changes, for example to {balance.remainder}."
            points.fail(
                flow, problem, _sum([points(p) for p in parts]) != 0, advice, sp.Add(*parts)
            )


def _check_empty(model: Model, pool: str, low: _Points, lower: _Points) -> None:
    """A loss must fade with its pool. Others may make up for the nutrient that a birth costs."""
    flows = [flow for flow in model.flows if pool in flow.changes]
    if not flows:
        return
    gains = [[at(f.changes[pool]) * at(f.rate) for f in flows] for at in (low, lower)]
    net = [_sum(gain) for gain in gains]
    for flow, before, after in zip(flows, *gains, strict=True):
        lasting = (after < 0) & (before < 0) & (after < before / 2)
        if not model.pool(pool).living and any(model.pool(n).living for n in flow.changes):
            lasting &= (net[1] < 0) & (net[1] < net[0] / 2)
        advice = f"Its rate must fall to 0 with {pool}."
        lower.fail(flow, f"takes from {pool} when that pool is empty, as", lasting, advice)


@np.errstate(all="ignore")
def check_network(model: Model, start: Mapping[str, float]) -> None:
    """Try the reactions at the start, and at states that random events reach from it.

    Laws like k X (X - 1) hold only for whole numbers, so no other state is tried.
    """
    rng = np.random.default_rng(0)
    flows = [flow for flow in model.flows if flow.reaction]
    if not flows:
        return
    names = list(start)
    steps = np.array([[float(flow.changes.get(name, 0)) for name in names] for flow in flows])
    state = np.tile(list(start.values()), (REPLICATES, 1))
    countable = len(flows) == len(model.flows) and (state == np.rint(state)).all()
    size = sum(measure(flow.rate)[0] for flow in flows)
    weights = 10 ** rng.uniform(-2, 2, (REPLICATES, len(flows)))
    constants = {name: np.full(REPLICATES, value) for name, value in model.defaults.items()}
    for event in range(min(500, math.ceil(50_000 / size)) if countable else 1):
        times = 10 ** rng.uniform(-2, 3, REPLICATES) * bool(event)
        points = _Points({**constants, TIME.name: times, **dict(zip(names, state.T, strict=True))})
        rates = np.array([points(flow.rate) for flow in flows]).T
        for flow, rate in zip(flows, rates.T, strict=True):
            advice = "A reaction that runs both ways needs a reaction for each direction."
            points.fail(flow, "has a negative rate", rate < 0, advice)
            points.fail(flow, "has a rate that is not a number", np.isnan(rate) & (not event), "")
            for name in (name for name, change in flow.changes.items() if change < 0):
                empty = points if event else _Points(points.values | {name: np.zeros(REPLICATES)})
                lasting = (
                    (empty.values[name] == 0)
                    & (empty(flow.rate) > 0)
                    & (bool(event) or not countable)
                )
                advice = f"Its rate must be 0 without {name}."
                empty.fail(flow, f"takes from {name} when that pool is empty", lasting, advice)
        possible = (rates > 0) & (state[:, None] + steps >= 0).all(axis=2)
        chosen = np.argmax(possible * weights / rng.exponential(size=weights.shape), axis=1)
        state = state + steps[chosen] * possible.any(axis=1)[:, None]
