"""Commands that find extinction risk and report it."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.common import AsJson, Assignments, Scheduler, Source, Threads, say
from stoichrisk.cli.csv_output import CsvFolder, save_csv

_MOST_ROWS = 100


def run(
    source: Source,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the results. [default: results/NAME]"),
    ] = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the results that DIR holds.")
    ] = False,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Find the extinction risk beside the ODE's attractor. Repeat the command to resume."""
    scenario = common.scenario_from(source, assignments)
    if out is None:
        out, overwrite = _default_folder(Path(source).stem, scenario, overwrite)
    out = out.expanduser()  # a shell leaves the ~ of --out=~/pond as it is
    try:
        result = sr.run(
            scenario,
            out=out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            on_start=lambda seeded: say(f"{seeded!r}\n"),
        )
    except KeyboardInterrupt:
        say(f"Interrupted. Finished points are kept in {out}: repeat the command to go on.")
        raise
    if result.points[0]["timing"].get("reused"):
        say(f"{out} already held this run, so nothing was simulated.")
    _show(result, as_json)
    save_csv(result, csv)
    say(f"Results: {out}")
    if not no_report:
        say(f"Report: {sr.report(result, out / 'report.html')}")
    if any(point["risk"] is None for point in result.points):
        raise sr.ComputationError("too few replicates at a point were finished to give a risk.")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Print stored results and write their report.html again, without simulating."""
    result = sr.load(folder)
    _show(result, as_json)
    save_csv(result, csv)
    say(f"Report: {sr.report(result, folder / 'report.html')}")


def _default_folder(name: str, scenario: sr.Scenario, overwrite: bool) -> tuple[Path, bool]:
    """The first of results/NAME, results/NAME-2, ... that is free or holds this very run, and
    whether to start it afresh."""
    from stoichrisk.ensemble.scenario.scenario import settings_of
    from stoichrisk.ensemble.storage.store import is_free, read_manifest, same_run

    for number in count(1):
        folder = Path("results") / (name if number == 1 else f"{name}-{number}")
        if overwrite or is_free(folder):
            return folder, overwrite
        if same_run(folder, scenario):
            complete = bool((read_manifest(folder) or {}).get("complete"))
            if not complete or settings_of(scenario).ensemble.seed is not None:
                return folder, complete
    raise AssertionError


def _show(result: sr.Result, as_json: bool) -> None:
    from stoichrisk.model.description import CHOSEN
    from stoichrisk.reporting import sentences

    lines = [common.table(*sentences.summary_rows(result, _MOST_ROWS))]
    if len(result.points) > _MOST_ROWS:
        lines.append(f"... and {len(result.points) - _MOST_ROWS:,} more points in summary.csv")
    lines += ["", sentences.answer(result), sentences.start(result)]
    if len(result.points) == 1 and result.points[0].get("note"):
        lines.append(result.points[0]["note"])
    if events := result.points[0].get("events_chosen"):
        lines += ["", CHOSEN, *(f"  {line}" for line in events)]
    common.show(result, "\n".join(lines), as_json, warnings=sentences.warnings_of(result))
