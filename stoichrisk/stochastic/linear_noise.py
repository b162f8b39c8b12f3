"""The linear-noise approximation (van Kampen): the covariance about the ODE in a large volume.

It solves ``C' = J C + C J' + B`` from ``C = 0``, with ``J`` the Jacobian and ``B`` the variance
that events add. Both are frozen over short stretches, each of which is solved exactly, so stiff
pools do no harm. Stretches are cut finer at kinks, and all are halved until the answer stands.
"""

import math
from collections import deque
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stoichrisk.errors import ComputationError
from stoichrisk.model.acting import act, calendar, expected
from stoichrisk.model.breaks import breaks
from stoichrisk.model.schedule import SAME_TIME, Action
from stoichrisk.model.symbolic import TIME
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.propensities import jacobians, mean_derivatives, rates_at

_FIRST_STRETCHES, _MOST_STRETCHES, _AT_ONCE, _CLOSER = 2048, 2**18, 4096, 128
_DIFFERENCE = 1e-5  # of an amount, or of a standard deviation
_AGREEMENT = 0.01  # of each state's largest variance
_BEND = 0.2  # the second difference of a rate of change, as a share of its first

Passage = tuple[Floats, Floats]  # over some time: how deviations are carried, and the noise added


def covariances(microcosm: Microcosm, times: Floats) -> Floats:
    """The covariance of the states, by time, state and state. ``times`` ascend from 0."""
    with np.errstate(all="ignore"):
        if microcosm.model.discrete:
            days = np.arange(math.floor(times[-1]) + 1.0)
            return _accumulated(microcosm, days, _generations(microcosm, days))[times.astype(int)]
        stops = breaks(
            microcosm.model, microcosm.parameters, 0.0, times[-1], times[-1] / _FIRST_STRETCHES
        )
        events = calendar(microcosm.model, microcosm.parameters, 0.0, times[-1])
        edges, before = np.union1d(times, [*stops, *(t for t, _ in events)]), np.array(np.nan)
        jumps = _jumps(microcosm, events) if events else {}
        pieces = 2 ** max(math.ceil(math.log2(_FIRST_STRETCHES / len(edges))), 0)
        while pieces * (len(edges) - 1) <= _MOST_STRETCHES:
            passages = _passages(microcosm, edges[:-1], np.diff(edges), pieces)
            found = _accumulated(microcosm, edges, _with_jumps(passages, edges, jumps))
            variances = np.diagonal(found, axis1=1, axis2=2)
            if not np.isfinite(variances).all():
                break
            if (np.abs(variances - before) <= _AGREEMENT * variances.max(axis=0) + 1e-300).all():
                return found[np.searchsorted(edges, times)]
            before, pieces = variances, 2 * pieces
    raise ComputationError(
        f"the linear-noise approximation could not be followed to day {times[-1]:g}."
    )


def bends(microcosm: Microcosm, times: Floats, covariance: Floats) -> NDArray[np.bool_]:
    """At each time, whether the flow is far from linear within one standard deviation of the ODE.

    Crossing a kink takes a moment and does no harm. Running along one voids the approximation.
    """
    states = microcosm.solution(times).T
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-280))[:, :, None]
    sizes, axes = np.linalg.eigh(covariance / scale / scale.mT)
    moves = scale * axes * np.sqrt(np.maximum(sizes, 0.0))[:, None, :]  # by time, state and axis
    moves /= np.maximum(2 * np.abs(moves) / (states[:, :, None] + 1e-130), 1).max(1, keepdims=True)

    def flow(sign: int) -> Floats:
        moved = np.maximum(states[:, :, None] + sign * moves, 0.0).transpose(1, 0, 2)
        amounts = microcosm.process.amounts(moved.reshape(len(moved), -1), microcosm.habitat)
        rates = rates_at(microcosm, amounts, np.repeat(times, len(moved)))
        return mean_derivatives(microcosm, rates).reshape(-1, len(times), len(moved))

    below, middle, above = flow(-1), flow(0), flow(1)
    bend, change = np.abs(above + below - 2 * middle).sum(2), np.abs(above - below).sum(2)
    return np.any(bend > _BEND * change + 1e-12 * np.abs(middle[:, :, 0]) + 1e-60, axis=0)


def _generations(microcosm: Microcosm, days: Floats) -> Passage:
    """A map multiplies each amount by the exponential of its rate; counts are then Poisson."""
    process, path = microcosm.process, microcosm.solved_amounts(days)
    amounts, identity = np.maximum(path[:, :-1], 1e-80), np.eye(len(path))
    rates = rates_at(microcosm, amounts, days[:-1])
    growth = (mean_derivatives(microcosm, rates) / amounts).T[:, :, None]
    carried = np.exp(growth) * (jacobians(microcosm, amounts, days[:-1]) + (1 - growth) * identity)
    counted = np.isin(process.pools, process.counted)
    return carried, (path[:, 1:].T * counted)[:, :, None] * identity


def _passages(
    microcosm: Microcosm, starts: Floats, lengths: Floats, pieces: int, *, closer: bool = True
) -> Passage:
    """Over each of these spans, in so many stretches: a power of two.

    A stretch in which the Jacobian jumps is looked at ``closer``.
    """
    length = np.repeat(lengths / pieces, pieces)
    middles = (starts[:, None] + lengths[:, None] * (np.arange(pieces) + 0.5) / pieces).ravel()
    amounts = microcosm.solved_amounts(middles)
    scale = np.maximum(amounts.max(axis=1), 1e-80)[:, None]
    present = (amounts.max(axis=1) > 0)[:, None]
    parts, size = [], max(_AT_ONCE, pieces)
    for first in range(0, len(middles), size):
        here = slice(first, first + size)
        derivatives = jacobians(microcosm, amounts[:, here], middles[here]) * scale.T / scale
        derivatives = np.where(present & present.T, derivatives, 0.0)
        rates = rates_at(microcosm, amounts[:, here], middles[here])
        changes = rates.effects / scale * present
        noise, span = (changes * np.abs(rates.free).T[:, None, :]) @ changes.mT, length[here]
        carried, added = _frozen(derivatives * span[:, None, None], noise * span[:, None, None])
        carried, added = carried * scale / scale.T, added * scale * scale.T
        if closer and len(kinked := _kinked(derivatives, span)):
            began = middles[here][kinked] - span[kinked] / 2
            finer = _passages(microcosm, began, span[kinked], _CLOSER, closer=False)
            carried[kinked], added[kinked] = finer
        for _ in range(pieces.bit_length() - 1):
            carried, added = _then((carried[::2], added[::2]), (carried[1::2], added[1::2]))
        parts.append((carried, added))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _jumps(microcosm: Microcosm, events: list[tuple[float, int]]) -> dict[float, Passage]:
    """Through the events of each time, by differences in the amounts and in each action's draw."""
    model, process, jumps = microcosm.model, microcosm.process, {}
    units = {name: microcosm.habitat.unit(name) for name in process.counted}
    times = list(dict.fromkeys(time for time, _ in events))
    states = microcosm.solution(np.array(times) / SAME_TIME**4)
    if times[:1] == [0.0]:
        states[:, 0] = [microcosm.initial[name] for name in model.state_names]
    for time, start in zip(times, process.amounts(states, microcosm.habitat).T, strict=True):
        due = [model.events[number] for at, number in events if at == time]
        size, draws = len(start), sum(len(event.actions) for event in due)
        shifts = np.eye(1 + size + draws)[1:] * _DIFFERENCE  # the first column is not shifted
        scale, pushes = np.maximum(start, 1e-80)[:, None], iter(shifts[size:])
        amounts = dict(zip(process.pools, start[:, None] + scale * shifts[:size], strict=True))
        draw = partial(_pushed, pushes, process.counted)
        for event in due:
            constants = {**microcosm.parameters, **event.numbers, TIME.name: time}
            deque(act(model, event.actions, constants, amounts, units, draw))
        after = np.array(list(amounts.values()))
        changes = (after[:, 1:] - after[:, :1]) / _DIFFERENCE
        jumps[time] = changes[:, :size] / scale.T, changes[:, size:] @ changes[:, size:].T
    return jumps


def _pushed(
    pushes: Iterator[Floats], counted: Collection[str], action: Action, size: float, held: Floats
) -> Floats:
    """The mean that an action moves, and the next of these multiples of its standard deviation."""
    binomial = action.verb != "add" and action.pool in counted
    spread = np.sqrt(size * (1 - size) * held) if binomial else 0.0
    return expected(action, size, held) + next(pushes) * spread


def _with_jumps(passages: Passage, edges: Floats, jumps: dict[float, Passage]) -> Passage:
    """A jump ends the span before it. One at time 0 begins the first."""
    carried, added = passages
    for time, jump in jumps.items():
        span = max(int(edges.searchsorted(time)) - 1, 0)
        own = carried[span], added[span]
        carried[span], added[span] = _then(own, jump) if time else _then(jump, own)
    return carried, added


def _kinked(derivatives: Floats, lengths: Floats) -> NDArray[np.intp]:
    """The stretches on either side of a sudden change in the Jacobian."""
    change = np.pad(np.abs(np.diff(derivatives, axis=0)).sum(axis=(1, 2)), 1)
    sudden = (change[1:-1] > change[:-2] + change[2:]) & (change[1:-1] * lengths[1:] > 1e-5)
    return np.union1d(np.flatnonzero(sudden), np.flatnonzero(sudden) + 1)


def _frozen(derivatives: Floats, noise: Floats) -> Passage:
    """Over unit time with constant coefficients, by scaling and squaring."""
    halvings = max(int(np.frexp(np.abs(derivatives).sum(axis=2).max())[1]) + 5, 0)
    derivatives, noise = derivatives / 2.0**halvings, noise / 2.0**halvings
    identity, spread = np.eye(derivatives.shape[1]), derivatives @ noise / 2
    carried = identity + derivatives @ (identity + derivatives @ (identity + derivatives / 3) / 2)
    passage = carried, noise + spread + spread.mT
    for _ in range(halvings):
        passage = _then(passage, passage)
    return passage


def _then(first: Passage, second: Passage) -> Passage:
    return second[0] @ first[0], second[0] @ first[1] @ second[0].mT + second[1]


def _accumulated(microcosm: Microcosm, edges: Floats, passages: Passage) -> Floats:
    """The covariance at each edge, turned from amounts into states."""
    process, habitat = microcosm.process, microcosm.habitat
    amounts = microcosm.solved_amounts(edges)
    found = [np.zeros((len(amounts), len(amounts)))]
    for carried, added in zip(*passages, strict=True):
        found.append(carried @ found[-1] @ carried.T + added)
    differences = np.maximum(amounts * 1e-6, 1e-90)
    perturbed = amounts[:, None, :] + np.eye(len(amounts))[:, :, None] * differences
    moved = process.states(perturbed, habitat) - process.states(amounts, habitat)[:, None, :]
    turn = np.nan_to_num(moved / differences).transpose(2, 0, 1)
    return turn @ np.array(found) @ turn.mT
