"""The rates of the jump process at arrays of amounts, for the theory that stands beside it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.model.values import value_of
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.environment import Environment
from stoichrisk.stochastic.kernels.frame import NEVER, TINY
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats


@dataclass(frozen=True)
class Rates:
    """Events a day, by channel and state, and the continuous flows, by pool and state.

    ``guarded`` is zero where a consumed pool cannot afford the event. ``free`` is the rate without
    that rule, as in the ODE, and ``capacity`` the number of events that can be paid for.
    ``effects`` is what one event adds to the amounts, by state, pool and channel.
    """

    guarded: Floats
    free: Floats
    capacity: Floats
    drift: Floats
    effects: Floats


def rates_at(microcosm: Microcosm, amounts: Floats, times: ArrayLike = 0.0) -> Rates:
    """The rates at each column of ``amounts``, whose rows follow ``Process.pools``."""
    process = microcosm.process
    steady = replace(microcosm, environment=Environment())
    batch = Batch(steady, Plan("rates", 1.0), bytes(32), np.zeros(amounts.shape[1], int))
    batch.set_amounts(dict(zip(process.pools, amounts, strict=True)))
    batch["time", 0] = times
    batch.advance(0)
    guarded, free, capacity = (
        np.array([batch[row, index] for index in range(len(process.channels))])
        for row in ("rate", "free rate", "capacity")
    )
    guarded[np.abs(guarded) < NEVER] = 0.0
    drift = np.array([batch["drift", name] for name in process.pools])
    return Rates(guarded, free, capacity, drift, _effects(microcosm, amounts))


def _effects(microcosm: Microcosm, amounts: Floats) -> Floats:
    process = microcosm.process
    numbers = process.argument_values(microcosm.parameters, microcosm.habitat)
    known = {symbol.name: n for symbol, n in zip(process.arguments, numbers, strict=True)}
    changes = [{**channel.steps, **channel.shifts} for channel in process.channels]
    fixed = np.array([[value_of(c.get(n, 0), known) for c in changes] for n in process.pools])
    found = np.broadcast_to(fixed, (amounts.shape[1], *fixed.shape))
    named = dict(zip(process.pools, amounts, strict=True))
    for channel, column in zip(process.channels, np.eye(len(changes)), strict=True):
        for store, gains in channel.takes.items():
            carrier = str(microcosm.model.pool(store).carrier)
            share = -channel.steps[carrier] * named[store] / np.maximum(named[carrier], TINY)
            moved = [value_of({store: -1, **gains}.get(name, 0), known) for name in process.pools]
            found = found + share[:, None, None] * np.outer(moved, column)
    return found


def mean_derivatives(microcosm: Microcosm, rates: Rates) -> Floats:
    """The ODE's rates of change of the amounts, by pool and state."""
    return np.einsum("spc,cs->ps", rates.effects, rates.free) + rates.drift


def jacobians(microcosm: Microcosm, amounts: Floats, times: ArrayLike = 0.0) -> Floats:
    """The Jacobian of the mean rates of change of the amounts, by state, pool and pool.

    Differences are central: beside a kink, forward ones take some columns from each of its sides.
    """
    size, states = amounts.shape
    differences = np.eye(size)[:, :, None] * np.maximum(amounts * 1e-6, 1e-90)
    ends = np.stack(
        [amounts[:, None] + differences, amounts[:, None] - differences * (amounts > 1e-84)], 1
    )
    times = np.tile(np.broadcast_to(times, states), 2 * size)
    rates = rates_at(microcosm, ends.reshape(size, -1), times)
    derivatives = mean_derivatives(microcosm, rates).reshape(ends.shape)
    widths = (ends[:, 0] - ends[:, 1]).sum(axis=0)
    return ((derivatives[:, 0] - derivatives[:, 1]) / widths).transpose(2, 0, 1)
