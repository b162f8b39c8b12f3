"""Searches a user's flows for broken balances, and for what no random event can do.

The search is numerical and seeded. What it reports is real; it can miss a narrow region.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.errors import InputError
from stoichrisk.model.formats.algebra import measure
from stoichrisk.model.model import Flow, Model
from stoichrisk.model.samples import (
    SAMPLES,
    USUAL,
    Points,
    Values,
    completed,
    filled,
    rounded_sum,
    scales,
    scattered,
)
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import value_of

REPLICATES = 64

Numbers = Mapping[str, float]

_NEGATIVE = (
    "A random event needs a rate of 0 or more. If these values are meant, make them the defaults "
    "of the model file, from which gains and losses are told apart."
)


def fault(check: Callable[..., None], *arguments: object, **options: bool) -> str:
    """What a check objects to, or nothing."""
    try:
        check(*arguments, **options)
    except InputError as error:
        return str(error)
    return ""


def _fail(
    points: Points, flow: Flow, problem: str, bad: NDArray[np.bool_], advice: str, *shown: sp.Expr
) -> None:
    """Raise at the first bad point, if there is one."""
    if bad.any():
        names = {str(symbol) for part in shown or [flow.rate] for symbol in part.free_symbols}
        at = ", ".join(f"{name} = {points.values[name][bad][0]:.3g}" for name in sorted(names))
        raise InputError(f"flow {flow.name!r} {problem}{at and f' at {at}'}. {advice}".strip())


def _while_present(pool: str) -> str:
    return (
        f"An event cannot take what is not there. If the loss lasts until {pool} is gone, say so "
        f"with the factor ({pool} > 0), which changes nothing before then."
    )


@np.errstate(all="ignore")
def check_balances(model: Model, start: Numbers) -> None:
    """No flow may change the total of a closed system."""
    points = completed(model, scattered(model, model.defaults, start))
    for flow in model.flows:
        for balance in model.balances:
            shared = [name for name in flow.changes if name in balance.content]
            if balance.remainder and shared:
                parts = [flow.changes[name] * balance.content[name] for name in shared]
                total, broken = sp.Add(*parts), rounded_sum([points(p) for p in parts]) != 0
                problem = f"breaks the balance of {balance.element}, changing it by {total}"
                advice = f"Put the difference into its changes, for example to {balance.remainder}."
                _fail(points, flow, problem, broken, advice, total)


@np.errstate(all="ignore")
def check_flows(
    model: Model, parameters: Numbers, start: Numbers, *, written: bool, varied: bool = False
) -> None:
    """Try the flows as random events, at states from 1/1000 to 1000 times the start.

    Those that were ``written`` as flows must also fade with the pools that they take from.
    """
    values = scattered(model, parameters, start, varied=varied)
    points = completed(model, values)
    defined = USUAL & ~np.isnan(points.values[model.pools[0].name])
    for flow in model.flows:
        _check_changes(model, flow, points)
        rate = points(flow.rate)
        _fail(points, flow, "has a rate that is not a number", np.isnan(rate) & defined, "")
        if any(model.pool(name).living for name in flow.changes):
            _fail(points, flow, "has a negative rate", rate < 0, _NEGATIVE)
    for name, scale in scales(model, parameters, start).items() if written else ():
        # A remainder is a difference, whose digits are lost when it is minute.
        shares = (1e-8, 1e-12) if name in model.remainders else (1e-70, 1e-100)
        _check_empty(model, name, *(_emptied(model, values, name, scale, f) for f in shares))


def _emptied(model: Model, values: Values, pool: str, scale: float, share: float) -> Points:
    for balance in model.balances:
        if balance.remainder == pool:
            return completed(model, filled(values, balance, 1 - share))
    return completed(model, values | {pool: np.full(SAMPLES, scale * share)})


def _check_changes(model: Model, flow: Flow, points: Points) -> None:
    for name, change in flow.changes.items():
        sizes, usual = points(change), value_of(change, model.defaults)
        turned = ~(sizes * usual > 0) if model.pool(name).living else ~np.isfinite(sizes)
        problem = f"has a change of {name} that is 0, undefined or of the other sign"
        advice = "Move that factor from its changes into its rate."
        _fail(points, flow, problem, turned, advice, sp.S(change))


def _check_empty(model: Model, pool: str, low: Points, lower: Points) -> None:
    """A loss must fade with its pool. Others may make up for the nutrient that a birth costs."""
    flows = [flow for flow in model.flows if pool in flow.changes]
    if not flows:
        return
    gains = [[at(f.changes[pool]) * at(f.rate) for f in flows] for at in (low, lower)]
    net = [rounded_sum(gain) for gain in gains]
    for flow, before, after in zip(flows, *gains, strict=True):
        lasting = (after < 0) & (before < 0) & (after < before / 2)
        if not model.pool(pool).living:
            lasting &= (net[1] < 0) & (net[1] < net[0] / 2)
        problem = f"takes from {pool} when that pool is empty, as"
        _fail(lower, flow, problem, lasting, _while_present(pool))


@np.errstate(all="ignore")
def check_network(model: Model, parameters: Numbers, start: Numbers) -> None:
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
    constants = {name: np.full(REPLICATES, value) for name, value in parameters.items()}
    for event in range(min(500, math.ceil(50_000 / size)) if countable else 1):
        times = 10 ** rng.uniform(-2, 3, REPLICATES) * bool(event)
        points = Points({**constants, TIME.name: times, **dict(zip(names, state.T, strict=True))})
        rates = np.array([points(flow.rate) for flow in flows]).T
        for flow, rate in zip(flows, rates.T, strict=True):
            _fail(points, flow, "has a negative rate", rate < 0, _NEGATIVE)
            _fail(points, flow, "has a rate that is not a number", np.isnan(rate) & (not event), "")
            for name in (name for name, change in flow.changes.items() if change < 0):
                empty = points if event else Points(points.values | {name: np.zeros(REPLICATES)})
                lasting = (
                    (empty.values[name] == 0)
                    & (empty(flow.rate) > 0)
                    & (bool(event) or not countable)
                )
                problem = f"takes from {name} when that pool is empty"
                _fail(empty, flow, problem, lasting, _while_present(name))
        possible = (rates > 0) & (state[:, None] + steps >= 0).all(axis=2)
        chosen = np.argmax(possible * weights / rng.exponential(size=weights.shape), axis=1)
        state = state + steps[chosen] * possible.any(axis=1)[:, None]
