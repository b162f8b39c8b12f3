"""The deterministic limit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stoichrisk.analysis.limit.result import Limit
from stoichrisk.analysis.options import LimitOptions
from stoichrisk.api.scenarios import Source, scenario
from stoichrisk.api.warn import warn_caller
from stoichrisk.ensemble.storage.store import MANIFEST, write_text
from stoichrisk.ensemble.workers import open_workers
from stoichrisk.errors import InputError


def limit(
    source: Source,
    /,
    *,
    volumes: Sequence[float] | None = None,
    horizon: float | None = None,
    replicates: int | None = None,
    seconds: float = 30.0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Limit:
    """Check that the paths of a scenario's method converge to the ODE as the volume grows.

    ``volumes`` (litres), ``horizon`` (days) and ``replicates`` in each volume are chosen, unless
    given, to take at most about ``seconds`` of CPU time. The scenario's own volume and replicates
    play no part, and its ``days`` is the longest horizon tried. ``out`` is a folder for
    report.html. For ``options`` see ``scenario``.
    """
    chosen = LimitOptions.checked(
        volumes=volumes, horizon=horizon, replicates=replicates, seconds=seconds
    )
    checked = scenario(source, **options)
    folder = None if out is None else _report_folder(Path(out).expanduser())
    with open_workers(workers, scheduler) as pool:
        found = Limit(checked, chosen, pool)
    warn_caller(found.warnings)
    if folder is not None:
        from stoichrisk.reporting.html.limit import report_html

        write_text(folder / "report.html", report_html(found))
    return found


def _report_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"out = {str(folder)!r} cannot be made: {error.strerror}.") from None
    if (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds the results of a run and their report. Choose another.")
    return folder
