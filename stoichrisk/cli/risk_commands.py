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
from stoichrisk.cli.figure_output import FigureFolder, FigureFormat, Format, save_figures
from stoichrisk.cli.inference_commands import report_fit
from stoichrisk.text_layout import wrapped

MainFigure = Annotated[
    Path | None,
    typer.Option(
        "--figure",
        metavar="FILE",
        callback=common.figure_path,
        help="Save the report's main figure: .png, .pdf or .svg.",
    ),
]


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
    figure: MainFigure = None,
    figures: FigureFolder = None,
    form: FigureFormat = Format.png,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Find the extinction risk beside the ODE's attractor. Repeat the command to resume."""
    from stoichrisk.ensemble.scenario.scenario import settings_of
    from stoichrisk.reporting.terminal import echo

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
            on_start=lambda seeded: say(f"{echo(seeded)}\n"),
        )
    except KeyboardInterrupt:
        say(f"Interrupted. Finished points are kept in {out}: repeat the command to go on.")
        raise
    if result.points[0]["timing"].get("reused"):
        say(f"{out} already held this run, so nothing was simulated.")
    _show(result, as_json)
    save_csv(result, csv)
    _save_figures(result, None, figure, figures, form)
    if not no_report and settings_of(scenario).analysis.assumptions:
        _say_assumptions(result, workers)
    say(f"Results: {out}")
    if not no_report:
        say(f"Report: {sr.report(result, out / 'report.html')}")
    if any(point["risk"] is None for point in result.points):
        raise sr.ComputationError("too few replicates at a point were finished to give a risk.")


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    point: Annotated[
        int | None, typer.Option(metavar="N", help="Print and draw this point of the sweep.")
    ] = None,
    figure: MainFigure = None,
    figures: FigureFolder = None,
    form: FigureFormat = Format.png,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Print stored results and write their report.html again, without simulating."""
    from stoichrisk.inference.folder import read_manifest

    if read_manifest(folder.expanduser()):
        if point is not None or figure:
            raise sr.InputError(f"{folder} holds a fit, which has --figures DIR and no points.")
        report_fit(sr.load_fit(folder), as_json, csv, figures, form)
        say(f"Report: {sr.report(sr.load_fit(folder), folder / 'report.html')}")
        return
    result = sr.load(folder)
    _show(result, as_json, point)
    save_csv(result, csv)
    _save_figures(result, point, figure, figures, form)
    say(f"Report: {sr.report(result, folder / 'report.html', simulate=False)}")


def _say_assumptions(result: sr.Result, workers: int | None) -> None:
    """Meanwhile, unless there is one worker, a thread follows the report's bifurcations."""
    from stoichrisk.ensemble.workers import awaited, threads
    from stoichrisk.reporting.overlays import find_ahead

    with threads(1) as spare:
        ahead = None if workers == 1 else spare.submit(find_ahead, result)
        say(f"\n{wrapped(sr.assumptions(result, workers=workers).answer)}\n")
        if ahead:
            awaited(ahead)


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


def _show(result: sr.Result, as_json: bool, point: int | None = None) -> None:
    from stoichrisk.reporting import sentences, terminal

    text = terminal.summary(result, point)
    common.show(result, text, as_json, warnings=sentences.warnings_of(result))


def _save_figures(
    result: sr.Result, point: int | None, main: Path | None, folder: Path | None, form: Format
) -> None:
    if main or folder:
        from stoichrisk.reporting.figures.gallery import figures

        if main:
            common.save_figure(next(figures(result, point)).figure, main)
        if folder:
            save_figures(
                ((each.name, each.figure) for each in figures(result, point)), folder, form
            )
