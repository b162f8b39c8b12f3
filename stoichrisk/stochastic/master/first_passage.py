"""The long run: the mean time to the loss, and the quasi-stationary distribution.

Both need the inverse of the generator, which is singular to rounding once losses are rare. So the
most visited state of each long-lived region is set aside as an anchor. What is left is well
conditioned, and the small chain between anchors is solved without a subtraction.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from stoichrisk.errors import ComputationError
from stoichrisk.stochastic.master.lattice import Lattice, reachable
from stoichrisk.stochastic.process import Floats

_MOST_EVENTS = 1e8  # between anchors; times the rounding unit, this bounds the relative error
_MOST_ANCHORS, _MOST_ROUNDS = 12, 500
_LONGEST = 1e250


@dataclass(frozen=True)
class LongRun:
    """``distribution`` is over the live cells, and ``decay`` is its rate of loss, or both are None
    if they did not converge. ``errors`` estimates the relative error that each face causes."""

    mean_time: float
    distribution: Floats | None
    decay: float | None
    errors: Floats


def long_run(lattice: Lattice) -> LongRun:
    moves = lattice.moves()
    inner, outward = moves[:, lattice.live], moves[:, lattice.beyond]
    losses = moves[:, lattice.lost].sum(axis=1)
    ends = losses + outward.sum(axis=1)
    if not losses.any() or not reachable(inner.T, np.flatnonzero(ends)).all():
        raise ComputationError("the loss may never happen, so the mean time is infinite")
    with np.errstate(all="ignore"):
        inverse = _Inverse(inner, ends)
        start = lattice.start[lattice.live]
        stays, waits = inverse.left(start), inverse.right(np.ones(len(start)))
    if not waits.max() < _LONGEST:
        raise ComputationError(f"from some states the mean time is over {_LONGEST:g} days")
    mean_time = float(stays.sum())
    distribution, converged = _quasi_stationary(inverse, stays / mean_time)
    decay = float(distribution @ ends)
    # A path that leaves might have lasted as long as any inside; and the longest-lived region,
    # however seldom it is reached, must be left by a loss and not through a face.
    errors = np.maximum(
        lattice.by_face(stays @ outward) * (waits.max() / mean_time),
        lattice.by_face(distribution @ outward) / decay,
    )
    if not converged:
        return LongRun(mean_time, None, None, errors)
    return LongRun(mean_time, distribution, decay, errors)


def stays_within(lattice: Lattice, days: float) -> Floats:
    """The mean time in each live cell, up to an exponential horizon with this mean."""
    leaving = sparse.diags_array(lattice.rates.sum(axis=0) + 1 / days)
    factors = _factors(leaving - lattice.moves()[:, lattice.live])
    return factors.solve(lattice.start[lattice.live], "T")


def _factors(matrix: sparse.sparray) -> SuperLU:
    """Pivots on the diagonal keep all the signs, so that small results keep their digits."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _quasi_stationary(inverse: _Inverse, shares: Floats) -> tuple[Floats, bool]:
    """Inverse iteration, until the time to the loss and every share have stopped changing."""
    for _ in range(_MOST_ROUNDS):
        following = inverse.left(shares)
        following /= following.sum()
        change, shares = np.abs(following - shares), following
        if change.sum() < 1e-9 and (change <= 1e-3 * shares + 1e-30).all():
            return shares, True
    return shares, False


class _Inverse:
    """The mean time spent in each state from each, as a product with vectors on either side."""

    def __init__(self, inner: sparse.csr_array, ends: Floats) -> None:
        total = inner.sum(axis=1) + ends
        generator = (sparse.diags_array(total) - inner).tocsr()
        anchors = np.zeros(0, int)
        for _ in range(_MOST_ANCHORS):
            free = np.setdiff1d(np.arange(len(total)), anchors)
            # With so slight a leak the factors always exist, and still show where paths linger.
            factors = _factors(generator[free][:, free] + sparse.diags_array(total[free] * 1e-15))
            if np.abs(factors.solve(total[free])).max(initial=0.0) < _MOST_EVENTS:
                break
            visits = np.abs(factors.solve(np.ones(len(free)), "T")) * total[free]
            anchors = np.append(anchors, free[visits.argmax()])
        else:
            raise ComputationError(
                "the system wanders too widely, or has too many long-lived regions"
            )
        self.anchors, self.free, self.factors = anchors, free, factors
        self.leaving = inner[anchors][:, free]
        self.arriving = factors.solve(inner[free][:, anchors].toarray())
        rates = inner[anchors][:, anchors].toarray() + self.leaving @ self.arriving
        self.stays = _stays(rates, ends[anchors] + self.leaving @ factors.solve(ends[free]))

    def right(self, vector: Floats) -> Floats:
        found, direct = np.empty_like(vector), self.factors.solve(vector[self.free])
        found[self.anchors] = self.stays @ (vector[self.anchors] + self.leaving @ direct)
        found[self.free] = direct + self.arriving @ found[self.anchors]
        return found

    def left(self, vector: Floats) -> Floats:
        found, given = np.empty_like(vector), vector[self.free]
        found[self.anchors] = (vector[self.anchors] + given @ self.arriving) @ self.stays
        found[self.free] = self.factors.solve(given + found[self.anchors] @ self.leaving, "T")
        return found


def _stays(rates: Floats, ends: Floats) -> Floats:
    """The same inverse for a small chain, by removing one state at a time."""
    stays = np.zeros_like(rates)
    if len(ends):
        total = ends[0] + rates[0, 1:].sum()
        onward, inward = rates[0, 1:] / total, rates[1:, 0]
        rest = _stays(rates[1:, 1:] + np.outer(inward, onward), ends[1:] + inward * ends[0] / total)
        stays[1:, 1:], stays[1:, 0] = rest, rest @ inward / total
        stays[0] = onward @ stays[1:]
        stays[0, 0] += 1 / total
    return stays
