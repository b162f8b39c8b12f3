"""Closed orbits of an ODE by multiple shooting, stable or not.

An orbit is cut into segments. Each has a duration of its own, so a longer wait near a saddle
lengthens one and leaves the others alone. A cut could slide along the orbit and change nothing, so
every correction is made at right angles to those slides.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.deterministic.newton import Converged, newton
from stoichrisk.errors import ComputationError

_SAMPLES = 1024
_NOISE = 2e-5  # the error of integration may keep a correction as large as this


@dataclass(frozen=True)
class Loop:
    """The starting points of the segments, one a row, and their durations."""

    nodes: Floats
    durations: Floats

    @property
    def period(self) -> float:
        return float(self.durations.sum())

    @property
    def present(self) -> NDArray[np.bool_]:
        return np.isfinite(self.nodes[0])

    def moved(self, change: Floats) -> "Loop":
        """The loop after a change of its unknowns: the nodes, then the log durations."""
        nodes, count = self.nodes.copy(), len(self.nodes)
        nodes[:, self.present] += change[:-count].reshape(count, -1)
        return Loop(nodes, self.durations * np.exp(change[-count:]))

    def at(self, system: System, times: Floats, start: float = 0.0) -> Floats:
        """The points at ascending times within one period, each reached from its own node."""
        begins = np.cumsum(self.durations) - self.durations
        pieces, paths = np.split(times, times.searchsorted(begins[1:])), []
        for node, begin, piece in zip(self.nodes, begins, pieces, strict=True):
            if len(piece):
                paths.append(system.trajectory(node, start + (piece - begin), start))
        return np.vstack(paths)

    def sampled(self, system: System, start: float = 0.0) -> tuple[Floats, Floats]:
        """Times and points of one turn, ends included, as many on every segment."""
        edges = np.append(0.0, np.cumsum(self.durations))
        places = np.linspace(0, len(self.nodes), _SAMPLES + 1)
        times = np.interp(places, np.arange(len(edges)), edges)
        points = self.at(system, times, start)
        steps = np.linalg.norm(np.diff(points[:, self.present], axis=0), axis=1)
        if steps.max() > steps.sum() / 100:  # a segment holds both a long wait and a dash
            share = np.append(0.0, np.cumsum(steps / steps.sum() + 1 / _SAMPLES))
            times = np.interp(np.linspace(0, share[-1], 2 * _SAMPLES + 1), share, times)
            points = self.at(system, times, start)
        return times, points

    def extremes(
        self, system: System, times: Floats, points: Floats, start: float = 0.0
    ) -> tuple[Floats, Floats]:
        """The least and greatest logarithm of each state, by a closer look around the samples'."""
        places = np.unique([points[:-1].argmin(axis=0), points[:-1].argmax(axis=0)])
        intervals = np.unique([places, (places - 1) % (len(times) - 1)])
        closer = np.linspace(times[intervals], times[intervals + 1], 32, endpoint=False).T.ravel()
        points = np.vstack([points, self.at(system, closer, start)])
        return points.min(axis=0), points.max(axis=0)


@dataclass(frozen=True)
class Shot:
    """The gaps between the segments of a loop, and the derivatives that Newton's method needs.

    The last rows of ``matrix`` keep the nodes from sliding. ``blocks`` are the derivatives of the
    segments, and ``headings`` the directions of the flow at the nodes.
    """

    gaps: Floats
    matrix: Floats
    blocks: list[Floats]
    headings: Floats

    def multipliers(self) -> NDArray[np.complex128]:
        """The Floquet multipliers, largest first, without the 1 that lies along the orbit."""
        across = [np.linalg.svd(heading[None])[2][1:] for heading in self.headings]
        product = np.eye(len(across[0]))
        for j, block in enumerate(self.blocks):
            product = across[(j + 1) % len(across)] @ block @ across[j].T @ product
        return largest_first(np.linalg.eigvals(product))


def largest_first(multipliers: NDArray[np.inexact]) -> NDArray[np.complex128]:
    return multipliers.astype(complex)[np.argsort(-np.abs(multipliers))]


def shoot(
    system: System, loop: Loop, start: float = 0.0, parameter: tuple[str, float] | None = None
) -> Shot:
    """Integrate every segment. A ``parameter``, as in ``System.linearised``, adds a last column."""
    present, count = loop.present, len(loop.nodes)
    size = int(present.sum())
    segments = [
        system.linearised(node, duration, start, parameter)
        for node, duration in zip(loop.nodes, loop.durations, strict=True)
    ]
    ends = np.array([end for end, _ in segments])
    flow = system.velocities(np.vstack([loop.nodes, ends]), start)[:, present]
    speeds = np.linalg.norm(flow[:count], axis=1, keepdims=True)
    if not (np.isfinite(flow).all() and speeds.all()):
        raise ComputationError("the orbit passes through an equilibrium or a singularity.")
    headings, unknowns = flow[:count] / speeds, count * (size + 1)
    matrix, gaps = np.zeros((unknowns, unknowns + (parameter is not None))), np.zeros(unknowns)
    for j, (end, derivative) in enumerate(segments):
        following = (j + 1) % count
        rows = slice(j * size, (j + 1) * size)
        gaps[rows] = end[present] - loop.nodes[following, present]
        matrix[rows, rows] = derivative[:, :size]
        matrix[rows, following * size : (following + 1) * size] -= np.eye(size)
        matrix[rows, count * size + j] = flow[count + j] * loop.durations[j]
        matrix[rows, unknowns:] = derivative[:, size:]
        slide = matrix[count * size + j]  # what moving node j along the flow does to the unknowns
        slide[rows] = flow[j]
        slide[count * size + j] -= 1 / loop.durations[j]
        slide[count * size + (j - 1) % count] += 1 / loop.durations[j - 1]
        slide /= np.linalg.norm(slide)
    return Shot(gaps, matrix, [derivative[:, :size] for _, derivative in segments], headings)


def close(system: System, loop: Loop, start: float = 0.0) -> Converged | None:
    """Newton's iterates from a guess to a closed orbit, with the last shot. None if they fail."""

    def solve(guess: Loop) -> tuple[Floats, Shot]:
        shot = shoot(system, guess, start)
        return np.linalg.solve(shot.matrix, -shot.gaps), shot

    def bound(previous: float) -> float:
        return min(1.0, max(2 * previous, _NOISE))

    return newton(
        solve, loop, iterations=12, tolerance=1e-7, noise=_NOISE, bound=bound, move=Loop.moved
    )


def cut(times: Floats, points: Floats, count: int) -> Loop:
    """Cut the samples of one turn, ends included, into segments of like length and duration."""
    present = np.isfinite(points[0])
    length = np.linalg.norm(np.diff(points[:, present], axis=0), axis=1)
    share = np.cumsum(2 * length / length.sum() + np.diff(times) / (times[-1] - times[0])) / 3
    chosen = np.unique(np.append(0.0, share).searchsorted(np.arange(count) / count))
    chosen = chosen[chosen < len(times) - 1]
    return Loop(points[chosen], np.diff(times[chosen], append=times[-1]))
