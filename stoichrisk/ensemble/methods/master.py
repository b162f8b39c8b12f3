"""The master equation: the risk without sampling, for small systems with every pool counted."""

from __future__ import annotations

import time
from collections.abc import Iterable

import numpy as np
import pandas as pd

from stoichrisk.compiler.machine import compile_seconds
from stoichrisk.ensemble.findings import Findings
from stoichrisk.ensemble.methods.cautions import common_cautions
from stoichrisk.ensemble.scenario.draws import PHASES
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.starts import phase_states
from stoichrisk.ensemble.support import METHODS, require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.stochastic.master.lattice import Box, Problem
from stoichrisk.stochastic.master.transient import NEGLIGIBLE
from stoichrisk.stochastic.master.truncation import Limits, first_box, solve_course, solve_long_run

_INSTEAD = METHODS["master"].advice
_USELESS = 0.1  # a truncation error over this share of the risk leaves no answer
_LEAST_LISTED = 1e-15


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
            place = "".join(f" at {name} = {value:g}," for name, value in point.swept.items())
            raise InputError(
                f"ensemble.method = 'master'{place} needs at least {excess}. A smaller volume or "
                f"larger masses give fewer states. {_INSTEAD}"
            )


def _problem(point: Point) -> Problem:
    microcosm = point.microcosm
    starts = [microcosm.start]
    if point.random_phase:
        phases = np.arange(PHASES) / PHASES
        states = phase_states(
            point.model, point.parameters, point.attractor, point.pools[0], phases
        )
        starts = [microcosm.process.start(point.parameters, s, point.habitat) for s in states]
    counts = [[each[name] for each in starts] for name in microcosm.process.pools]
    return Problem(microcosm, np.array(counts))


def _limits(point: Point) -> Limits:
    master = point.settings.master
    return Limits(master.tolerance, master.max_states, point.settings.ensemble.max_hours)


def estimate(point: Point, workers: Workers) -> Findings:
    (findings,) = workers.map(_solved, [(point,)])
    return findings


def _solved(point: Point) -> Findings:
    began = time.perf_counter() - compile_seconds()
    problem, times = _problem(point), point.output_times(point.output_interval)
    course, box, obstacle = solve_course(problem, times, _limits(point))
    unresolved = course.risk < NEGLIGIBLE
    low = np.where(unresolved, 0.0, course.risk)
    errors = course.escape + np.where(unresolved & (times > 0), NEGLIGIBLE, 0.0)
    survival = {"risk": low, "risk_se": 0.0 * low, "risk_low": low, "risk_high": low + errors}
    findings = Findings(
        {
            "method": "master",
            "replicates": 0,
            **{name: column[-1] for name, column in survival.items()},
            "truncation_error": errors[-1],
            "states": box.size(problem),
        },
        {"survival": pd.DataFrame({"time": times, **survival})},
    )
    if obstacle:
        bounds = f"between {low[-1]:.6g} and {low[-1] + errors[-1]:.6g}, because {obstacle}."
        if errors[-1] > _USELESS * low[-1]:
            raise ComputationError(f"method 'master' can only place the risk {bounds} {_INSTEAD}")
        findings.warnings.append(f"master.tolerance was not met: the risk lies {bounds}")
    findings.warnings += common_cautions(point, findings.tables["survival"])
    findings.add(_long_run(point, problem, box))
    findings.summary["timing"] = {"simulate_s": time.perf_counter() - compile_seconds() - began}
    return findings


def _long_run(point: Point, problem: Problem, box: Box) -> Findings:
    findings = Findings({"mean_time": None, "mean_time_reason": None, "decay_rate": None})
    if not point.settings.master.long_run:
        findings.summary["mean_time_reason"] = "master.long_run is false"
        return findings
    if (problem.watched(problem.starts) < problem.alive).all():
        findings.summary["mean_time"] = 0.0
        return findings
    try:
        found, lattice = solve_long_run(problem, box, _limits(point))
    except ComputationError as reason:
        findings.summary["mean_time_reason"] = str(reason)
        findings.warnings.append(f"No mean time or quasi-stationary distribution: {reason}.")
        return findings
    findings.summary |= {"mean_time": found.mean_time, "decay_rate": found.decay}
    if found.distribution is None:
        findings.warnings.append("The quasi-stationary distribution did not converge.")
        return findings
    listed = found.distribution >= _LEAST_LISTED
    counts = zip(problem.microcosm.process.pools, lattice.counts(lattice.live[listed]), strict=True)
    findings.tables["quasi_stationary"] = pd.DataFrame(
        {
            **{f"count_{name}": row for name, row in counts},
            "probability": found.distribution[listed],
        }
    )
    return findings
