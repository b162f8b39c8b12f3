"""Chooses the box of states, and widens it wherever too much of the chance gets out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stoichrisk.errors import ComputationError
from stoichrisk.stochastic.master.first_passage import LongRun, long_run, stays_within
from stoichrisk.stochastic.master.lattice import Box, Lattice, Problem
from stoichrisk.stochastic.master.transient import NEGLIGIBLE, Transient, seconds, uniformised
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.propensities import rates_at

MOST_SECTION = 2500
_SAMPLES = 400
_WORTH_FITTING = 0.3  # seconds
_WIDER, _FASTER = 1.25, 1.4
_LONG = 20  # times the horizon: how far the ODE is followed for the long run


@dataclass(frozen=True)
class Limits:
    tolerance: float
    states: int
    hours: float

    def excess(self, problem: Problem, box: Box) -> str | None:
        """What makes a box too large, if anything. One of unlimited pace is for the long run."""
        size, microcosm = box.size(problem), problem.microcosm
        sides = zip(box.sides(problem), microcosm.process.pools, strict=True)
        shape = " x ".join(f"{_count(side)} of {name}" for side, name in sides)
        space = f"{_count(size)} states ({shape})"
        if size > self.states:
            return f"{space}, and master.max_states is {self.states:,}"
        if box.pace == math.inf:
            wide = box.section(problem) > MOST_SECTION
            return f"{space}, too many to factorise" if wide else None
        hours = seconds(problem, box) / 3600
        if hours > self.hours:
            return f"{space} and up to {hours:.2g} hours, and ensemble.max_hours is {self.hours:g}"
        return None


def _count(number: int) -> str:
    return f"{number:,}" if number < 1e15 else f"about 1e{len(str(number)) - 1}"


def first_box(problem: Problem) -> Box:
    """A box that holds the ODE solution, and several Poisson standard deviations more."""
    microcosm = problem.microcosm
    counts = np.hstack([_ode_counts(microcosm, microcosm.days), problem.starts])
    watched = np.isin(microcosm.process.pools, microcosm.watched.pools)
    most = np.maximum(_with_margin(counts.max(axis=1)), watched * problem.alive + 1.0)
    around = np.hstack([counts, _with_margin(counts)])
    totals = rates_at(microcosm, around).guarded.sum(axis=0).reshape(2, -1)
    usual = np.nan_to_num(totals[0], posinf=0.0).max()
    pace = max(np.fmin(totals[1].max(), 3 * usual), 1.5 * usual, 1 / microcosm.days)
    return Box(tuple(map(int, most)), float(pace))


def solve_transient(
    problem: Problem, times: Floats, limits: Limits
) -> tuple[Transient, Box, str | None]:
    """The risk over time, its box, and what stood in the way if the tolerance was not met."""
    box = first_box(problem)
    if seconds(problem, box) > _WORTH_FITTING:
        box = _fitted(problem, box, limits) or box
    while True:
        lattice = Lattice(problem, box)
        found = uniformised(lattice, times)
        possible = found.risk[-1] > 0 or lattice.moves()[:, lattice.lost].nnz
        allowed = max(limits.tolerance * (found.risk[-1] if possible else 1e-6), NEGLIGIBLE)
        if found.exits.sum() <= allowed:
            return found, box, None
        wider, obstacle = _widened(problem, box, found.exits / allowed, limits)
        if obstacle:
            return found, box, obstacle
        box = wider


def solve_long_run(problem: Problem, box: Box, limits: Limits) -> tuple[LongRun, Lattice]:
    """The long run, in a box grown from this one. ``ComputationError`` says why there is none."""
    box = Box(tuple(max(a, int(b)) for a, b in zip(box.most, _long_reach(problem), strict=True)))
    if excess := limits.excess(problem, box):
        raise ComputationError(f"it needs {excess}")
    while True:
        lattice = Lattice(problem, box)
        found = long_run(lattice)
        if found.errors.sum() <= limits.tolerance:
            return found, lattice
        box, obstacle = _widened(problem, box, found.errors / limits.tolerance, limits)
        if obstacle:
            raise ComputationError(obstacle)


def _fitted(problem: Problem, box: Box, limits: Limits) -> Box | None:
    """A close guess at the least box that will do, from a random horizon, which is cheap."""
    box, days = Box(box.most), problem.microcosm.days
    while not limits.excess(problem, box) and box.section(problem) <= MOST_SECTION / 3:
        lattice = Lattice(problem, box)
        stays = stays_within(lattice, days)
        flow = stays @ lattice.moves()
        allowed = limits.tolerance * flow[lattice.lost].sum() / 10
        if allowed < NEGLIGIBLE:
            break
        errors = lattice.by_face(flow[lattice.beyond]) / allowed
        if errors.sum() > 1:
            box, obstacle = _widened(problem, box, errors, limits)
            if obstacle:
                break
            continue
        total = lattice.rates.sum(axis=0)
        *most, pace = (
            _seldom_passed(sizes, stays * (total + 1 / days), allowed)
            for sizes in (*lattice.counts(lattice.live), total)
        )
        box = Box(tuple(map(int, most)), max(pace, 1 / days))
        return None if limits.excess(problem, box) else box
    return None


def _seldom_passed(sizes: Floats, visits: Floats, allowed: float) -> float:
    """The least size such that larger ones have no more than the allowed visits."""
    order = np.argsort(-sizes)
    return float(sizes[order][np.searchsorted(np.cumsum(visits[order]), allowed)])


def _widened(problem: Problem, box: Box, errors: Floats, limits: Limits) -> tuple[Box, str | None]:
    """Move each face that takes more than its share of the allowed error, which is 1."""
    *pools, pace, broken = errors > 1 / len(errors)
    if broken and not (pace or any(pools)):
        return box, "the system can reach states in which a rate is negative or undefined"
    most = (math.ceil(n * _WIDER) + 2 if out else n for n, out in zip(box.most, pools, strict=True))
    wider = Box(tuple(most), box.pace * (_FASTER if pace else _WIDER if any(pools) else 1))
    excess = limits.excess(problem, wider)
    return wider, excess and f"a wider truncation needs {excess}"


def _long_reach(problem: Problem) -> Floats:
    """How far the counts go in the end, also once another population has died out."""
    microcosm = problem.microcosm
    others = [name for name in microcosm.process.pools if name not in microcosm.thresholds]
    starts = [{}, *({name: 0.0} for name in others if name in microcosm.model.absorbing)]
    days = _LONG * max(microcosm.days, 50.0) if microcosm.days < 500 else microcosm.days
    try:
        paths = [
            _ode_counts(replace(microcosm, initial={**microcosm.initial, **start}), days)
            for start in starts
        ]
    except ComputationError:
        raise ComputationError("the ODE cannot be followed into the long run") from None
    # Where the pool is lost anyway, it does not matter what becomes of the others.
    alive = [np.minimum.accumulate(problem.watched(path)) >= 0.01 for path in paths]
    counts = np.hstack([path[:, kept] for path, kept in zip(paths, alive, strict=True)])
    return _with_margin(np.minimum(counts.max(axis=1, initial=0.0), 1e30))


def _ode_counts(microcosm: Microcosm, days: float) -> Floats:
    times = np.union1d(np.linspace(0, days, _SAMPLES), np.geomspace(days / 1e4, days, _SAMPLES))
    return microcosm.solved_amounts(times)


def _with_margin(counts: Floats) -> Floats:
    return np.ceil(counts + 7 * np.sqrt(counts) + 8)
