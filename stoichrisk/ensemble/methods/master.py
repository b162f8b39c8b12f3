"""The master equation: the risk without sampling, for small systems with every pool counted."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from stoichrisk.ensemble.methods.estimate import Estimate, clock, common_warnings, final_risk
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.draws import PHASES
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.support import METHODS, require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.stochastic.master.lattice import Box, Problem
from stoichrisk.stochastic.master.transient import NEGLIGIBLE
from stoichrisk.stochastic.master.truncation import (
    Limits,
    first_box,
    solve_long_run,
    solve_transient,
)

_INSTEAD = METHODS["master"].advice
_USELESS = 0.1  # a truncation error over this share of the risk leaves no answer
_LEAST_LISTED = 1e-15  # a smaller quasi-stationary probability is lost in rounding


class LongRun(Record):
    """The mean time to the loss, or the reason why there is none, and the asymptotic hazard."""

    mean_time: float | None
    mean_time_reason: str | None
    decay_rate: float | None


class MasterEstimate(Estimate):
    truncation_error: float
    states: int
    long_run: LongRun


def check(points: Iterable[Point]) -> None:
    """Refuse what has no master equation on whole numbers, and spaces that are too large."""
    for point in points:
        require("master", point)
        if not point.microcosm.process.channels:
            raise InputError(
                f"ensemble.method = 'master' is not allowed for {point.model.id}, in which no flow "
                f"changes a counted pool. {_INSTEAD}"
            )
        problem = _problem(point)
        if excess := _limits(point).excess(problem, first_box(problem)):
            place = f" at {point.place}," if point.swept else ""
            raise InputError(
                f"ensemble.method = 'master'{place} needs at least {excess}. A smaller volume or "
                f"larger masses give fewer states. {_INSTEAD}"
            )


def _problem(point: Point) -> Problem:
    microcosm = point.microcosm
    starts = (
        point.starts_at(np.arange(PHASES) / PHASES) if point.random_phase else [microcosm.start]
    )
    counts = [[each[name] for each in starts] for name in microcosm.process.pools]
    return Problem(microcosm, np.array(counts))


def _limits(point: Point) -> Limits:
    master = point.settings.master
    return Limits(master.tolerance, master.max_states, point.settings.ensemble.max_hours)


def estimate(point: Point, workers: Workers) -> MasterEstimate:
    return next(workers.map(_solved, [(point,)]))


def _solved(point: Point) -> MasterEstimate:
    began = clock()
    problem, times = _problem(point), point.output_times(point.output_interval)
    solved, box, obstacle = solve_transient(problem, times, _limits(point))
    unresolved = solved.risk < NEGLIGIBLE
    low = np.where(unresolved, 0.0, solved.risk)
    errors = solved.escape + np.where(unresolved & (times > 0), NEGLIGIBLE, 0.0)
    columns = {"risk": low, "risk_se": 0.0 * low, "risk_low": low, "risk_high": low + errors}
    survival, warnings = pd.DataFrame({"time": times, **columns}), []
    if obstacle:
        bounds = f"between {low[-1]:.6g} and {low[-1] + errors[-1]:.6g}, because {obstacle}."
        if errors[-1] > _USELESS * low[-1]:
            raise ComputationError(f"method 'master' can only place the risk {bounds} {_INSTEAD}")
        warnings.append(f"master.tolerance was not met: the risk lies {bounds}")
    long_run = _long_run(point, problem, box)
    return MasterEstimate(
        method="master",
        replicates=0,
        **final_risk(survival),
        truncation_error=errors[-1],
        states=box.size(problem),
        long_run=long_run,
        simulate_s=clock() - began,
        tables={"survival": survival, **long_run.tables},
        warnings=[*warnings, *common_warnings(point, survival), *long_run.warnings],
    )


def _long_run(point: Point, problem: Problem, box: Box) -> LongRun:
    long_run = partial(LongRun, mean_time=None, mean_time_reason=None, decay_rate=None)
    if not point.settings.master.long_run:
        return long_run(mean_time_reason="master.long_run is false")
    if (problem.watched(problem.starts) < problem.alive).all():
        return long_run(mean_time=0.0)
    try:
        found, lattice = solve_long_run(problem, box, _limits(point))
    except ComputationError as reason:
        warning = f"No mean time or quasi-stationary distribution: {reason}."
        return long_run(mean_time_reason=str(reason), warnings=[warning])
    long_run = partial(long_run, mean_time=found.mean_time, decay_rate=found.decay)
    if found.distribution is None:
        return long_run(warnings=["The quasi-stationary distribution did not converge."])
    listed = found.distribution >= _LEAST_LISTED
    counts = zip(problem.microcosm.process.pools, lattice.counts(lattice.live[listed]), strict=True)
    table = pd.DataFrame({f"count_{name}": row for name, row in counts})
    table["probability"] = found.distribution[listed]
    return long_run(tables={"quasi_stationary": table})
