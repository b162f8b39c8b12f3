"""Finds the states that a user's ODE can take below 0."""

from collections.abc import Mapping

import numpy as np

from stoichrisk.model.model import Model
from stoichrisk.model.samples import SAMPLES, Points, scattered
from stoichrisk.model.schedule import assignments

_TRACES = 1e-70, 1e-100  # a rate of change that is alike at both does not fade with its state


def signed_states(
    model: Model, parameters: Mapping[str, float], start: Mapping[str, float], *, varied: bool
) -> frozenset[str]:
    """Those that start below 0, that an event can set so, or that can still fall at 0.

    If ``varied``, other parameter values are tried too. The pools of a map, and of a model that
    accounts for its elements, are amounts and never negative.
    """
    if model.discrete or model.balances or any(pool.carrier for pool in model.pools):
        return frozenset()
    positive = scattered(model, parameters, start, varied=varied)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(model.states), SAMPLES))
    flips = dict(zip(model.state_names, signs, strict=True))
    found = {name for name, value in start.items() if value < 0}
    assigned = assignments(model.events, model.triggered)
    while True:
        values = positive | {name: positive[name] * flips[name] for name in found}
        falling = {name for name in flips.keys() - found if _falls_at_zero(model, name, values)}
        points = Points(values)
        falling |= {name for name, value in assigned if (points(value) < 0).any()} - found
        if not falling:
            return frozenset(found)
        found |= falling


def _falls_at_zero(model: Model, name: str, values: dict) -> bool:
    near, nearer = (
        Points(values | {name: np.full(SAMPLES, trace)})(model.equations[name]) for trace in _TRACES
    )
    return bool(((near < 0) & (nearer < near / 2)).any())
