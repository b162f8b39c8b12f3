"""Extinction risk: run a scenario, load its results, write its report."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.runner import run_scenario
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import write_text
from stoichrisk.errors import InputError
from stoichrisk.reporting.sentences import warnings_of


def run(
    source: Source,
    /,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Result:
    """The extinction risk at every point of a scenario, beside the ODE's attractor.

    With ``out``, results go to that folder as they come, and the same call resumes an interrupted
    run. ``workers`` is the number of threads; ``scheduler`` is a Dask address or ``Client`` to use
    instead. Neither changes the result. For ``options`` see ``scenario``.
    """
    folder = None if out is None else Path(out).expanduser()
    result = run_scenario(
        scenario(source, **options),
        folder,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=progress,
    )
    warn_caller([*result.warnings, *warnings_of(result)])
    return result


def load(folder: str | Path) -> Result:
    """The results stored in a folder."""
    return Result(folder)


def report(result: Result, path: str | Path = "report.html") -> Path:
    """Write the result's report, one HTML file that needs no other, and return its path."""
    from stoichrisk.reporting.html.risk import report_html

    if not isinstance(result, Result):
        raise InputError(f"result = {result!r} is not allowed: give what run or load returns.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"path = {str(path)!r} is a folder. Give a file, such as report.html.")
    write_text(target, report_html(result))
    return target
