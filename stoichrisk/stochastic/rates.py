"""The rates of the jump process at arrays of amounts, for the theory that stands beside it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.values import value_of
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.environment import Environment
from stoichrisk.stochastic.kernels.frame import NEVER
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats


@dataclass(frozen=True)
class Rates:
    """Events a day, by channel and state, and the continuous flows, by pool and state.

    ``guarded`` is zero where a payer cannot afford the event. ``free`` is the rate without that
    rule, as in the ODE, and ``room`` the number of events that can be paid for.
    """

    guarded: Floats
    free: Floats
    room: Floats
    drift: Floats


def rates_at(microcosm: Microcosm, amounts: Floats, times: ArrayLike = 0.0) -> Rates:
    """The rates at each column of ``amounts``, whose rows follow ``Process.pools``."""
    process = microcosm.process
    steady = replace(microcosm, environment=Environment())
    batch = Batch(steady, Plan("rates", 1.0), bytes(32), np.zeros(amounts.shape[1], int))
    batch.amounts[:] = amounts
    batch["time", 0] = times
    batch.advance(0)
    guarded, free, room = (
        np.array([batch[row, index] for index in range(len(process.channels))])
        for row in ("rate", "free rate", "room")
    )
    guarded[np.abs(guarded) < NEVER] = 0.0
    return Rates(guarded, free, room, np.array([batch["drift", name] for name in process.pools]))


def effects(microcosm: Microcosm) -> Floats:
    """What one event adds to the amounts, by pool and channel."""
    process = microcosm.process
    numbers = process.argument_values(microcosm.parameters, microcosm.habitat)
    known = {symbol.name: n for symbol, n in zip(process.arguments, numbers, strict=True)}
    changes = [{**channel.steps, **channel.shifts} for channel in process.channels]
    return np.array([[value_of(c.get(name, 0), known) for c in changes] for name in process.pools])


def mean_slopes(microcosm: Microcosm, rates: Rates) -> Floats:
    """The ODE's rates of change of the amounts, by pool and state."""
    return effects(microcosm) @ rates.free + rates.drift


def jacobians(microcosm: Microcosm, amounts: Floats, times: ArrayLike = 0.0) -> Floats:
    """The Jacobian of the mean rates of change of the amounts, by state, pool and pool."""
    size, states = amounts.shape
    nudges = np.maximum(amounts * 1e-6, 1e-90)
    nudged = np.repeat(amounts[:, None, :], size + 1, axis=1)
    nudged[range(size), range(1, size + 1)] += nudges
    times = np.tile(np.broadcast_to(times, states), size + 1)
    rates = rates_at(microcosm, nudged.reshape(size, -1), times)
    slopes = mean_slopes(microcosm, rates).reshape(size, size + 1, states)
    return ((slopes[:, 1:] - slopes[:, :1]) / nudges).transpose(2, 0, 1)
