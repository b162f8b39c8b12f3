"""A whole run: check the scenario, open its folder, fill it, and read it back."""

from __future__ import annotations

import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stoichrisk.ensemble.runner import check_scenario, run_points, seeded
from stoichrisk.ensemble.scenario.scenario import Scenario
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import Store, same_run
from stoichrisk.ensemble.workers import hired


@contextmanager
def progress_bar(total: float, shown: bool) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal, and the function that advances it."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, force_jupyter=False)
    hidden = not (shown and console.is_terminal and sys.stderr.isatty())
    with Progress(console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("Simulating", total=total)
        yield lambda amount: bar.advance(task, amount)


def settled(scenario: Scenario, folder: Path | None, overwrite: bool = False) -> Scenario:
    """The checked scenario with its seed: its own, that of the run it resumes, or a new one."""
    check_scenario(scenario)
    resumed = folder is not None and not overwrite and same_run(folder, scenario)
    return resumed or seeded(scenario)


def run_settled(
    scenario: Scenario,
    folder: Path | None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Without a folder, the results live in a temporary one for as long as the ``Result`` does."""
    place = folder or Path(tempfile.mkdtemp(prefix="stoichrisk-"))
    try:
        with hired(workers, scheduler) as crew, progress_bar(len(scenario), progress) as advance:
            store = Store(place, scenario, overwrite=overwrite)
            reused = store.complete
            run_points(scenario, store, crew, advance)
        result = Result(place)
    except BaseException:
        if folder is None:
            shutil.rmtree(place, ignore_errors=True)
        raise
    if folder is None:
        weakref.finalize(result, shutil.rmtree, place, ignore_errors=True)
    if reused:
        for point in result.points:
            point["timing"] |= {"compile_s": 0.0, "reused": True}
    return result
