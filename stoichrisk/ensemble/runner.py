"""A whole run: check the scenario, open its folder, fill it point by point, and read it back."""

from __future__ import annotations

import secrets
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from stoichrisk._version import __version__
from stoichrisk.compiler.machine import compile_seconds
from stoichrisk.ensemble.cluster import ClusterError
from stoichrisk.ensemble.diagnostics.ode_prediction import ode_prediction
from stoichrisk.ensemble.diagnostics.replicates import replicate_diagnostics
from stoichrisk.ensemble.diagnostics.troughs.agreement import compared
from stoichrisk.ensemble.diagnostics.troughs.formula import trough_formula
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.methods.monte_carlo import SampledEstimate
from stoichrisk.ensemble.point_result import PointResult
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, point_of, points_of, settings_of
from stoichrisk.ensemble.storage.checkpoints import Checkpoint
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import Store, same_run
from stoichrisk.ensemble.support import METHODS
from stoichrisk.ensemble.workers import Workers, in_order, open_workers, threads
from stoichrisk.errors import ComputationError, InputError, StoichriskError

_MOST_POINTS_AT_ONCE = 64  # each has a thread that hands its chunks to the workers
_REPLICATES_AT_ONCE = 2_000_000  # whose outcomes are held in memory together
_SMALL_POINT = 500  # replicates: fewer take less time than the Python around them
_LARGE_POINT = 20_000  # replicates: with more, the Python around them hardly counts
_POINTS_A_WORKER = 4  # with fewer, workers would wait for the last whole point
_PYTHON_A_POINT = 0.035  # CPU seconds: the ODE's analysis, the tables and their checkpoint


def run_scenario(
    scenario: Scenario,
    folder: Path | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    on_start: Callable[[Scenario], object] | None = None,
) -> Result:
    """Without a folder, the results live in a temporary one for as long as the ``Result`` does.

    ``on_start`` is given the scenario once it is checked and has a seed: its own, that of the run
    which it resumes, or a new one.
    """
    check_scenario(scenario)
    place = folder or Path(tempfile.mkdtemp(prefix="stoichrisk-"))
    try:
        with locked(folder) if folder else nullcontext():
            resumed = None if folder is None or overwrite else same_run(folder, scenario)
            scenario = resumed or seeded(scenario)
            if on_start:
                on_start(scenario)
            with open_workers(workers, scheduler, progress) as pool:
                store = Store(place, scenario, overwrite=overwrite, resume=resumed is not None)
                if not (reused := store.complete):
                    with closing(store):
                        _fill(store, pool)
            result = Result(place)
    except BaseException as error:
        if folder is None:
            shutil.rmtree(place, ignore_errors=True)
        elif isinstance(error, ClusterError):
            raise ComputationError(
                f"{error} Finished points are kept in {folder}: repeat the command to go on."
            ) from None
        raise
    if folder is None:
        weakref.finalize(result, shutil.rmtree, place, ignore_errors=True)
    if reused:
        for point in result.points:
            point["timing"] |= {"compile_s": 0.0, "reused": True}
        if (release := result.versions["stoichrisk"]) != __version__:
            result.warnings.append(
                f"{folder} holds this run as stoichrisk {release} wrote it, and nothing was "
                f"simulated. This is {__version__}, whose numbers may differ: ask for --overwrite "
                "to run it again."
            )
    return result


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


def run_point(point: Point, workers: Workers) -> PointResult:
    """Estimate the risk, and then explain it."""
    compiled = compile_seconds()
    try:
        estimate = method_named(point.settings.ensemble.method).estimate(point, workers)
        diagnostics = None
        if isinstance(estimate, SampledEstimate):
            diagnostics = replicate_diagnostics(point, estimate)
        ode, formula = ode_prediction(point), compared(point, trough_formula(point), estimate)
    except StoichriskError as error:
        raise _placed(error, point) from None
    return PointResult(point, estimate, diagnostics, ode, formula, compile_seconds() - compiled)


def _fill(store: Store, workers: Workers) -> None:
    """Run the points that the store lacks: each on one worker, if they are many and not large."""
    scenario, size = store.scenario, len(store.scenario)
    missing = [index for index in range(size) if not store.has(index)]
    workers.advance(1 - len(missing) / size)
    ensemble = settings_of(scenario).ensemble
    whole = (
        len(missing) >= _POINTS_A_WORKER * workers.count
        and ensemble.replicates <= _LARGE_POINT
        and settings_of(scenario).agents.agent is None  # only this process knows the class
    )
    if whole and workers.processes is None:
        tasks = [(scenario, index) for index in missing]
        finished = workers.map(_whole_point, tasks, len(missing) / size)
        for index, packed in zip(missing, finished, strict=True):
            store.put(index, packed)
    else:
        _coordinate(store, missing, workers, whole and ensemble.method != "agents")
    store.finish()


def _coordinate(store: Store, missing: list[int], workers: Workers, whole: bool) -> None:
    """Threads hand the chunks of their points to the workers, or ``whole`` points to processes."""
    scenario, size, processes = store.scenario, len(store.scenario), workers.processes
    if whole and processes and processes.expect(len(missing) * _PYTHON_A_POINT):
        each = replace(workers, count=1)
    else:
        each, processes = workers, None

    def work(index: int) -> None:
        done = 0.0

        def count(share: float) -> None:
            nonlocal done
            share = min(share, 1 - done)
            done += share
            workers.advance(share / size)

        def here() -> Checkpoint | bytes:
            return _checkpoint(point_of(scenario, index), replace(each, advance=count))

        elsewhere = partial(_whole_point, scenario, index)
        store.put(index, processes.call(elsewhere, here) if processes else here())
        count(1.0)

    # Some points are prepared and reduced while others simulate, as far as memory allows.
    # Small points are nearly all Python, in which threads only get in each other's way.
    ensemble = settings_of(scenario).ensemble
    fitting = _REPLICATES_AT_ONCE // ensemble.replicates
    method = METHODS[ensemble.method]
    at_once = max(1, min(workers.count, _MOST_POINTS_AT_ONCE, fitting))
    if method.samples and not method.per_event and ensemble.replicates < _SMALL_POINT:
        at_once = min(at_once, 1 + (processes.expect(0.0) if processes else 0))
    with threads(at_once) as coordinators:
        for _ in in_order(coordinators, work, ((index,) for index in missing), 4 * at_once):
            pass


def _checkpoint(point: Point, workers: Workers) -> Checkpoint:
    found = run_point(point, workers)
    return Checkpoint.of(point.index, found.to_json(), found.tables)


def _whole_point(scenario: Scenario, index: int) -> bytes:
    """All the work of a point on one core, up to the content of its file."""
    with threads(1) as executor:
        return _checkpoint(point_of(scenario, index), Workers(executor, 1)).packed()


def _placed(error: StoichriskError, point: Point) -> StoichriskError:
    local = point.swept and not isinstance(error, ClusterError)
    return type(error)(f"at {point.place}: {error}") if local else error
