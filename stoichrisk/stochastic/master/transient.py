"""The risk over time, by uniformisation.

Events are proposed at one constant rate, so the state at a time is a Poisson mixture of the states
of a chain after whole numbers of steps. Nothing is subtracted, so tiny risks keep their digits.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, xlogy

from stoichrisk.compiler.lanes import INTEGER, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic.master.lattice import Box, Lattice, Problem
from stoichrisk.stochastic.process import Floats

NEGLIGIBLE = 1e-250  # smaller risks are not resolved
_DROPPED = 1e-290  # the chance of a state under which it is set to 0: subnormal numbers are slow
_LANES, _STEPS = 8, 256
_SETTLED = 1e-11
_SECONDS_A_TERM = 2e-10


@dataclass(frozen=True)
class Transient:
    """By each time, the chance of a loss inside the box and a bound on that of having left it.

    ``exits`` is the chance of leaving by each face in the whole time.
    """

    risk: Floats
    escape: Floats
    exits: Floats


def seconds(problem: Problem, box: Box) -> float:
    """A rough CPU time for ``uniformised``."""
    terms = box.size(problem) * (len(problem.microcosm.process.channels) + 1)
    return terms * _span(box.pace * problem.microcosm.days)[1] * _SECONDS_A_TERM


def uniformised(lattice: Lattice, times: Floats) -> Transient:
    pace = 1.02 * lattice.rates.sum(axis=0).max(initial=1 / times[-1])
    chain = _Chain(lattice, pace)
    lost, exits = [np.array([lattice.start[lattice.lost].sum()])], [chain.exits()]
    while (len(lost) - 1) * _STEPS < _span(pace * times[-1])[1] and not chain.settled:
        lost.append(chain.advance())
        exits.append(chain.exits())
    by_step, by_round = np.concatenate(lost), np.array(exits)
    last, (alive, loss_rate, exit_rates) = len(by_step) - 1, chain.outflow()
    decay = max(loss_rate + exit_rates.sum(), _DROPPED)

    risk, left = np.empty(len(times)), np.empty((len(times), len(exit_rates)))
    for index, mean in enumerate(pace * times):
        steps, weights = _poisson(mean)
        # A settled chain keeps its shape, and so loses the same share at every further step.
        further = weights @ -np.expm1(np.maximum(steps - last, 0) * math.log1p(-decay))
        further *= alive / decay
        steps = np.minimum(steps, last)
        risk[index] = weights @ by_step[steps] + further * loss_rate
        left[index] = weights @ by_round[-(-steps // _STEPS)] + further * exit_rates
    risk = np.minimum(np.maximum.accumulate(risk), 1.0)
    return Transient(risk, np.minimum(left.sum(axis=1), 1 - risk), left[-1])


def _span(mean: float) -> tuple[int, int]:
    """Poisson counts outside this range have a chance under ``NEGLIGIBLE``."""
    spread = 35 * math.sqrt(mean)
    return max(math.floor(mean - spread), 0), math.ceil(mean + spread + 200)


def _poisson(mean: float) -> tuple[np.ndarray, Floats]:
    """Counts and their probabilities. A very wide law is sampled evenly."""
    steps = np.arange(*_span(mean), max(int(math.sqrt(mean) / 200), 1))
    logs = xlogy(steps, mean) - gammaln(steps + 1.0)
    weights = np.exp(logs - logs.max())
    return steps, weights / weights.sum()


class _Chain:
    """The chance of each cell after whole steps. Cells that are not live keep what they get."""

    def __init__(self, lattice: Lattice, pace: float) -> None:
        self.lattice, self.pace, self.settled = lattice, pace, False
        blocks, margin = -(-lattice.size // _LANES), int(np.abs(lattice.offsets).max())
        arrivals = np.zeros((len(lattice.offsets) + 1, blocks * _LANES))
        arrivals[0] = 1.0
        arrivals[0, lattice.live] -= lattice.rates.sum(axis=0) / pace
        for row, offset, rates in zip(arrivals[1:], lattice.offsets, lattice.rates, strict=True):
            row[lattice.live + offset] = rates / pace
        self._arrivals = np.ascontiguousarray(arrivals.reshape(-1, blocks, _LANES).swapaxes(0, 1))
        self._halves = np.zeros((2, blocks * _LANES + 2 * margin))
        self.distribution = self._halves[0, margin : margin + lattice.size]
        self.distribution[:] = lattice.start
        self._is_lost = np.zeros((lattice.lost[-1] // _LANES + 1) * _LANES)
        self._is_lost[lattice.lost] = 1.0
        sizes = blocks, len(self._is_lost) // _LANES, margin, self._halves.shape[1]
        self._numbers = np.array([*sizes, *lattice.offsets], float)

    def advance(self) -> Floats:
        """Take a round of steps, and return the chance of a loss by each."""
        before, lost = self.distribution[self.lattice.live], np.empty((_STEPS, _LANES))
        arrays = self._halves, self._arrivals, self._is_lost, lost, self._numbers
        _kernel(len(self.lattice.offsets)).call("advance", *arrays)
        after = self.distribution[self.lattice.live]
        seen = np.maximum(before, after) > NEGLIGIBLE
        with np.errstate(divide="ignore"):
            self.settled = not seen.any() or np.ptp(after[seen] / before[seen]) < _SETTLED
        return lost.sum(axis=1)

    def exits(self) -> Floats:
        return self.lattice.by_face(self.distribution[self.lattice.beyond])

    def outflow(self) -> tuple[float, float, Floats]:
        """The chance that is still live, and the shares of it that a step loses and lets out."""
        lattice, live = self.lattice, self.distribution[self.lattice.live]
        flow = (live / max(live.sum(), _DROPPED)) @ lattice.moves() / self.pace
        return live.sum(), flow[lattice.lost].sum(), lattice.by_face(flow[lattice.beyond])


@lru_cache(maxsize=32)
def _kernel(channels: int) -> Library:
    """An even number of steps, back and forth between the two halves of an array."""
    program = Program(_LANES)
    with program.function("advance", 5) as (halves, arrivals, is_lost, lost, numbers):
        blocks, lost_blocks, margin, half, *offsets = (
            numbers[index].to(INTEGER) for index in range(4 + channels)
        )
        with program.repeat(_STEPS) as step:
            source, target = margin + (step & 1) * half, margin + (~step & 1) * half
            with program.repeat(blocks) as block:
                cell, row = block * _LANES, block * (_LANES * (channels + 1))
                chance = arrivals.lanes(row) * halves.lanes(source + cell)
                for index, offset in enumerate(offsets, 1):
                    share = arrivals.lanes(row + index * _LANES)
                    chance += share * halves.lanes(source + cell - offset)
                halves[target + cell] = where(chance < _DROPPED, 0.0, chance)
            total = program.variable(0.0, wide=True)
            with program.repeat(lost_blocks) as block:
                cell = block * _LANES
                total.set(total + is_lost.lanes(cell) * halves.lanes(target + cell))
            lost[step * _LANES] = total
    return Library(program)
