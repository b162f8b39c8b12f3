"""Commands that find extinction risk and report it."""

from __future__ import annotations

import os
import sys
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stoichrisk.cli.common import (
    AsJson,
    Assignments,
    Scheduler,
    Source,
    Threads,
    print_json,
    print_table,
    say,
    scenario_from,
    warn,
)
from stoichrisk.errors import ComputationError

if TYPE_CHECKING:
    from stoichrisk.ensemble.scenario.scenario import Scenario
    from stoichrisk.ensemble.storage.results import Result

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
    as_json: AsJson = False,
) -> None:
    """Find the extinction risk beside the ODE's attractor. Repeat the command to resume."""
    scenario = scenario_from(source, assignments)
    from stoichrisk.ensemble.runner import run_scenario

    if out is None:
        out, overwrite = _default_folder(Path(source).stem, scenario, overwrite)
    out = out.expanduser()  # a shell leaves the ~ of --out=~/pond as it is
    try:
        result = run_scenario(
            scenario,
            out,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            on_start=lambda seeded: say(_described(seeded)),
        )
    except KeyboardInterrupt:
        say(f"Interrupted. Finished points are kept in {out}: repeat the command to go on.")
        sys.stderr.flush()
        os._exit(130)  # a worker thread cannot be stopped inside a kernel
    if result.points[0]["timing"].get("reused"):
        say(f"{out} already held this run, so nothing was simulated.")
    _show(result, as_json)
    say(f"Results: {out}")
    if not no_report:
        _write_report(result, out)
    if any(point["risk"] is None for point in result.points):
        raise ComputationError("too few replicates at a point were finished to give a risk.")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    as_json: AsJson = False,
) -> None:
    """Print stored results and write their report.html again, without simulating."""
    from stoichrisk.ensemble.storage.results import Result

    result = Result(folder)
    _show(result, as_json)
    _write_report(result, folder)


def _default_folder(name: str, scenario: Scenario, overwrite: bool) -> tuple[Path, bool]:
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


def _described(scenario: Scenario) -> str:
    """Every setting in force, one line for each table."""

    def brief(value: object) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {brief(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list):
            shown = value if len(value) <= 6 else [*value[:3], "...", value[-1]]
            return "[" + ", ".join(map(brief, shown)) + "]"
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    tables = scenario.to_dict()
    hidden = ("format", "model_text")
    lines = (f"{k:<12}{brief(v).removeprefix('{')}" for k, v in tables.items() if k not in hidden)
    return "\n".join(line.removesuffix("}") for line in lines) + "\n"


def _show(result: Result, as_json: bool) -> None:
    from stoichrisk.reporting import sentences

    if as_json:
        print_json(result.to_json())
    else:
        print_table(*sentences.summary_rows(result, _MOST_ROWS))
        if len(result.points) > _MOST_ROWS:
            print(f"... and {len(result.points) - _MOST_ROWS:,} more points in summary.csv")
        print(f"\n{sentences.answer(result)}")
        if len(result.points) == 1 and "note" in result.points[0]:
            print(result.points[0]["note"])
    sys.stdout.flush()
    warn([*result.warnings, *sentences.warnings_of(result)])


def _write_report(result: Result, folder: Path) -> None:
    from stoichrisk.api import risk

    say(f"Report: {risk.report(result, folder / 'report.html')}")
