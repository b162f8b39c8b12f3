"""Reads, in a user's flows, what happens to the individuals of a consumer with a variable quota.

The ODE stays as it was written.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from stoichrisk.model.channels import net_growth
from stoichrisk.model.model import Flow, Model
from stoichrisk.model.values import value_of

_TRIALS = 32  # random points at which two formulas must agree


def with_stores(model: Model) -> Model:
    """Losses take their share of the stored nutrients, and Droop growth is one net rate."""
    for pool in model.living:
        stores = [p.name for p in model.pools if p.carrier == pool.name]
        stores = [name for name in stores if name not in model.remainders]
        if stores and pool.role != "producer":
            model = _netted(_sharing(model, pool.name, stores), pool.name, stores)
    return model


def _sharing(model: Model, pool: str, stores: list[str]) -> Model:
    """A drain of a store at the rate of a loss times the quota becomes a part of that loss."""
    living = {p.name for p in model.living}
    drains = {
        flow.name: _terms(flow)
        for flow in model.flows
        if not living & set(flow.changes) and any(_loses(model, flow, name) for name in stores)
    }
    flows = []
    for flow in model.flows:
        terms = _terms(flow) if _loses(model, flow, pool) else []
        parts = [part for term in terms for part in _taking(model, term, stores, drains)]
        if not any(part.takes for part in parts):
            flows.append(flow)
        elif all(part.takes == parts[0].takes for part in parts):
            flows.append(replace(flow, takes=parts[0].takes))
        else:
            flows += [replace(p, name=f"{p.name} ({i})") for i, p in enumerate(parts, 1)]
    left = {name: sp.Add(*(term.rate for term in terms)) for name, terms in drains.items()}
    flows = [replace(flow, rate=left.get(flow.name, flow.rate)) for flow in flows]
    return replace(model, flows=tuple(flow for flow in flows if left.get(flow.name) != 0))


def _taking(
    model: Model, loss: Flow, stores: list[str], drains: dict[str, list[Flow]]
) -> Iterator[Flow]:
    """The loss, in a part for each way that the stores can go. Those ways leave ``drains``."""
    choices = []
    for store in stores:
        (whole,) = model.taken(replace(loss, takes={store: {}}))
        ways = [
            (way, -way.changes[store] * way.rate / whole.rate)
            for terms in drains.values()
            for way in terms
            if _loses(model, way, store) and way.rate.free_symbols >= whole.rate.free_symbols
        ]
        for group in (*([way] for way in ways), ways):
            if group and _is_one(sp.Add(*(share for _, share in group))):
                choices.append([(store, way, share if group[1:] else 1) for way, share in group])
                for way, _ in group:
                    drains[way.name].remove(way)
                break
    for choice in itertools.product(*choices):
        takes = {
            store: {n: -c / way.changes[store] for n, c in way.changes.items() if n != store}
            for store, way, _ in choice
        }
        rate = loss.rate * sp.Mul(*(share for *_, share in choice))
        yield replace(loss, rate=rate, takes={**loss.takes, **takes})


def _netted(model: Model, pool: str, stores: list[str]) -> Model:
    """A loss at the birth rate times a function of the quota is the other half of Droop growth."""
    size = sp.Symbol(pool)
    births = [f for f in model.flows if f.changes == {pool: 1} and f.kind == "birth"]
    losses = [f for f in model.flows if f.changes == {pool: -1}]
    for birth, loss in itertools.product(births, losses):
        own, ratio = birth.rate.free_symbols - {size}, loss.rate / birth.rate
        if own and not (loss.takes or ratio.has(*own)) and ratio.has(*map(sp.Symbol, stores)):
            others = [flow for flow in model.flows if flow not in (birth, loss)]
            net = net_growth(f"net {pool}", size, birth.rate / size - loss.rate / size)
            return replace(model, flows=(*others, *net))
    return model


def _loses(model: Model, flow: Flow, pool: str) -> bool:
    return value_of(flow.changes.get(pool, 0), model.defaults) < 0


def _terms(flow: Flow) -> list[Flow]:
    """A flow for each term, if the rate has just one factor that is a sum of positive terms."""
    sums = [factor for factor in sp.Mul.make_args(flow.rate) if factor.is_Add]
    if len(sums) != 1 or any(term.could_extract_minus_sign() for term in sums[0].args):
        return [flow]
    return [replace(flow, rate=flow.rate / sums[0] * term) for term in sums[0].args]


def _is_one(expression: sp.Expr) -> bool:
    names = sorted(map(str, expression.free_symbols))
    points = 10 ** np.random.default_rng(0).uniform(-2, 2, (_TRIALS, len(names)))
    values = [value_of(expression, dict(zip(names, point, strict=True))) for point in points]
    defined = [value for value in values if math.isfinite(value)]
    return bool(defined) and all(math.isclose(value, 1) for value in defined)
