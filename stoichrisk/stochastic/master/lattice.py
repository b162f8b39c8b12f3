"""A box of head counts, and the rates between those of its states that can be reached."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.propensities import rates_at

Integers = NDArray[np.int64]
_STATES_AT_ONCE = 50_000


@dataclass(frozen=True)
class Problem:
    """The watched loss, from one of the equally likely ``starts`` (by pool and start)."""

    microcosm: Microcosm
    starts: Floats

    @property
    def alive(self) -> int:
        """The least watched head count that is no loss."""
        return math.floor(max(self.microcosm.thresholds.values())) + 1

    def watched(self, counts: NDArray) -> NDArray:
        """The watched head count at each column of counts."""
        named = dict(zip(self.microcosm.process.pools, counts, strict=True))
        return self.microcosm.watched.count(named)

    @property
    def least(self) -> list[int]:
        """The least count of each pool while the loss has not happened."""
        microcosm = self.microcosm
        return [self.alive * (name in microcosm.thresholds) for name in microcosm.process.pools]


@dataclass(frozen=True)
class Box:
    """The states with up to ``most`` of each pool and up to ``pace`` events a day.

    These are the box's faces, in this order. One further face cannot be moved: the states in which
    a rate is negative or undefined.
    """

    most: tuple[int, ...]
    pace: float = math.inf

    def sides(self, problem: Problem) -> list[int]:
        return [most - least + 1 for most, least in zip(self.most, problem.least, strict=True)]

    def size(self, problem: Problem) -> int:
        return math.prod(self.sides(problem))

    def section(self, problem: Problem) -> int:
        """The states across the longest side. Factorising costs about the cube of this."""
        return self.size(problem) // max(self.sides(problem))


class Lattice:
    """The box with a margin as wide as one event, as a flat array of cells.

    An event of a channel moves a state by that channel's entry in ``offsets``. The cells ``live``
    hold the states inside the box that can be reached, and ``rates`` is by channel and live cell.
    The cells ``lost`` are those of a loss. A path that reaches one of the cells ``beyond``
    has left the box, by the corresponding one of ``faces``.
    """

    def __init__(self, problem: Problem, box: Box) -> None:
        steps = problem.microcosm.process.steps
        least, most = np.array(problem.least), np.array(box.most)
        self._corner = least + np.minimum(steps.min(axis=1), -1)
        self._shape = most + np.maximum(steps.max(axis=1), 0) - self._corner + 1
        # A lone watched pool changes slowest, so that the cells of a loss come first.
        order = np.argsort(least, kind="stable")
        self._strides = np.empty_like(most)
        self._strides[order] = np.cumprod([1, *self._shape[order][:-1]])
        self.size, self.offsets = int(self._shape.prod()), self._strides @ steps

        counts = self.counts(np.arange(self.size))
        lost = problem.watched(counts) < problem.alive
        self.lost = np.flatnonzero(lost)
        face = np.full(self.size, len(most) + 1)
        for axis, over in enumerate(counts > most[:, None]):
            face[over] = axis
        inside = ((counts >= least[:, None]) & (counts <= most[:, None])).all(axis=0)
        cells = np.flatnonzero(inside & ~lost)
        rates = _rates(problem.microcosm, counts[:, cells])
        total = rates.sum(axis=0)
        sound = (rates.min(axis=0) > -1e-9) & np.isfinite(total)
        face[cells[sound & (total > box.pace)]] = len(most)
        kept = sound & (total <= box.pace)
        cells, rates = cells[kept], np.maximum(rates[:, kept], 0.0)

        starts = np.maximum(problem.starts.astype(int) - self._corner[:, None], 0)
        self.start = np.bincount(self._strides @ starts, minlength=self.size) / starts.shape[1]
        moves = self._moves(cells, rates)
        reached = reachable(moves, np.flatnonzero(self.start))
        self.live, self.rates = cells[reached[cells]], rates[:, reached[cells]]
        reached[self.live] = reached[self.lost] = False
        self.beyond = np.flatnonzero(reached)
        self.faces, self._face_count = face[self.beyond], len(most) + 2

    def counts(self, cells: Integers) -> Integers:
        """The head counts of these cells, by pool and cell."""
        return cells // self._strides[:, None] % self._shape[:, None] + self._corner[:, None]

    def by_face(self, amounts: Floats) -> Floats:
        """Sum, for each face, what is given for each of the cells ``beyond``."""
        return np.bincount(self.faces, amounts, self._face_count).astype(float)

    def moves(self) -> sparse.csr_array:
        """The rate from each live cell to each cell."""
        return self._moves(self.live, self.rates)[self.live]

    def _moves(self, cells: Integers, rates: Floats) -> sparse.csr_array:
        channel, source = np.nonzero(rates)
        places = cells[source], cells[source] + self.offsets[channel]
        return sparse.csr_array((rates[channel, source], places), shape=(self.size, self.size))


def reachable(moves: sparse.sparray, sources: Integers) -> NDArray[np.bool_]:
    """Which nodes of a graph can be reached from any of these."""
    size = moves.shape[0]
    root = sparse.csr_array((np.ones(len(sources)), (sources * 0, sources)), shape=(1, size))
    graph = sparse.vstack([moves, root], format="csr")
    graph.resize(size + 1, size + 1)
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def _rates(microcosm: Microcosm, counts: Integers) -> Floats:
    parts = np.array_split(counts.astype(float), -(-counts.shape[1] // _STATES_AT_ONCE), axis=1)
    return np.concatenate([rates_at(microcosm, part).guarded for part in parts], axis=1)
