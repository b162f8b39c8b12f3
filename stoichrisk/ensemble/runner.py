"""Runs every point of a scenario."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import replace

from stoichrisk.compiler.machine import compile_seconds
from stoichrisk.ensemble.diagnostics.comparison import deterministic_findings
from stoichrisk.ensemble.diagnostics.troughs.agreement import checked_note
from stoichrisk.ensemble.findings import Findings, plain
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, point_of, points_of, settings_of
from stoichrisk.ensemble.storage.store import Store
from stoichrisk.ensemble.workers import Workers, in_order, threads
from stoichrisk.errors import InputError, StoichriskError

_MOST_POINTS_AT_ONCE = 64
_REPLICATES_AT_ONCE = 2_000_000
_SMALL_POINT = 500  # replicates


def seeded(scenario: Scenario) -> Scenario:
    """The scenario with a seed: its own, or one drawn now."""
    if settings_of(scenario).ensemble.seed is not None:
        return scenario
    return scenario.replace(ensemble={"seed": secrets.randbelow(2**32)})


def check_scenario(scenario: Scenario) -> None:
    """Refuse a scenario that cannot be run, before anything is written or simulated."""
    for point in points_of(scenario):
        try:
            point.check()
        except InputError as error:
            raise _placed(error, point) from None
    method_named(settings_of(scenario).ensemble.method).check(points_of(scenario))


def run_point(point: Point, workers: Workers) -> Findings:
    """Everything about one point: its risk, and what the ODE has to say."""
    compiled = compile_seconds()
    findings = Findings({"parameters": point.parameters, "volume": point.habitat.volume})
    try:
        findings.add(method_named(point.settings.ensemble.method).estimate(point, workers))
        findings.add(deterministic_findings(point))
        findings.summary["risk_estimate_note"] = checked_note(point, findings)
    except StoichriskError as error:
        raise _placed(error, point) from None
    for name, course in point.settings.forcing.items():
        if course.times and course.times[-1] < point.settings.days:
            findings.warnings.append(
                f"The table of {name} ends on day {course.times[-1]:g}; its last value then holds."
            )
    findings.summary["timing"]["compile_s"] = compile_seconds() - compiled
    findings.summary = plain(findings.summary | {"warnings": findings.warnings})
    return findings


def run_points(
    scenario: Scenario, store: Store, workers: Workers, advance: Callable[[float], None]
) -> None:
    """Fill the store with the points that it lacks. ``advance`` is told of progress, in points."""
    missing = [index for index in range(len(scenario)) if not store.has(index)]
    advance(len(scenario) - len(missing))

    def work(index: int) -> None:
        done = 0.0

        def count(share: float) -> None:
            nonlocal done
            share = min(share, 1 - done)
            done += share
            advance(share)

        store.put(index, run_point(point_of(scenario, index), replace(workers, advance=count)))
        count(1.0)

    # Some points are prepared and reduced while others simulate, as far as memory allows.
    # Small points are nearly all Python, in which threads only get in each other's way.
    ensemble = settings_of(scenario).ensemble
    fitting = _REPLICATES_AT_ONCE // ensemble.replicates
    small = ensemble.method in ("auto", "leap") and ensemble.replicates < _SMALL_POINT
    at_once = 1 if small else max(1, min(workers.count, _MOST_POINTS_AT_ONCE, fitting))
    with threads(at_once) as coordinators:
        for _ in in_order(coordinators, work, ((index,) for index in missing), 4 * at_once):
            pass
    store.finish()


def _placed(error: StoichriskError, point: Point) -> StoichriskError:
    where = ", ".join(f"{name} = {value:g}" for name, value in point.swept.items())
    return type(error)(f"at {where}: {error}") if where else error
