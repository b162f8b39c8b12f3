"""Commands that take a user's censuses to a fit and a forecast."""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.common import AsJson, Assignments, FigurePath, Scheduler, Source, Threads, say
from stoichrisk.cli.csv_output import CsvFolder, save_csv
from stoichrisk.cli.figure_output import FigureFolder, FigureFormat, Format, save_figures

_QUIET_SECONDS = 5.0  # between two lines of progress
Particles = Annotated[
    int | None, typer.Option(metavar="N", help="Particles in each filter. [default: tuned]")
]


def likelihood(
    source: Source,
    assignments: Assignments = None,
    particles: Particles = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Find the log-likelihood of the censuses at the scenario's values, by a particle filter."""
    scenario = common.scenario_from(source, assignments)
    found = sr.likelihood(scenario, particles=particles, workers=workers, scheduler=scheduler)
    common.show(found, repr(found), as_json, found.notes)
    save_csv(found, csv)


def fit(
    source: Source,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Folder for the fit. [default: results/NAME-fit]"),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Effective draws to reach.")] = 600,
    particles: Particles = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the fit that DIR holds.")
    ] = False,
    figures: FigureFolder = None,
    form: FigureFormat = Format.png,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Fit a scenario's unknowns to its censuses, and forecast. Repeat the command to resume."""
    scenario = common.scenario_from(source, assignments)
    out = (out or _default_folder(Path(source).stem, scenario, particles, overwrite)).expanduser()
    try:
        found = sr.fit(
            scenario,
            out=out,
            draws=draws,
            particles=particles,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            on_progress=_now_and_then(),
        )
    except KeyboardInterrupt:
        say(f"Interrupted. The work so far is kept in {out}: repeat the command to go on.")
        raise
    report_fit(found, as_json, csv, figures, form)
    say(f"Results: {out}")
    if not no_report:
        say(f"Report: {sr.report(found, out / 'report.html')}")


def forecast(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A fit's folder, or a scenario with censuses.")
    ],
    days: Annotated[
        str | None,
        typer.Option(metavar="T", help="After each jar's last census. [default: the scenario's]"),
    ] = None,
    assignments: Assignments = None,
    particles: Particles = None,
    workers: Threads = None,
    scheduler: Scheduler = None,
    figure: FigurePath = None,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Find each jar's risk of being extinct so many days after its last census."""
    from stoichrisk.ensemble.scenario.sources import parse_assignments
    from stoichrisk.inference.folder import read_manifest
    from stoichrisk.reporting import fit_sentences

    options: dict[str, Any] = {} if days is None else {"days": common.quantity(days)}
    given: Any = source
    if read_manifest(Path(source).expanduser()):
        options = parse_assignments(assignments or []) | options
    else:
        given = common.scenario_from(source, assignments)
    found = sr.forecast(given, particles=particles, workers=workers, scheduler=scheduler, **options)
    lines = [fit_sentences.outlook(found), "", common.table(*fit_sentences.forecast_rows(found))]
    lines += ["", *fit_sentences.forecast_key(found)]
    common.show(found, "\n".join(lines), as_json, found.notes)
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.forecast(found), figure)


def compare_fits(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders of fits.")],
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Rank fits of different models to the same censuses, by their marginal likelihood."""
    from stoichrisk.reporting import fit_sentences

    table = sr.compare_fits(folders)
    warnings = table.attrs["warnings"]
    document = {"fits": table.reset_index().to_dict("records"), "warnings": warnings}
    lines = [fit_sentences.best(table), "", common.table(*fit_sentences.ranking_rows(table))]
    lines += ["", *fit_sentences.RANKING_KEY]
    common.show(document, "\n".join(lines), as_json, (), warnings)
    save_csv(table, csv, "fits")


def report_fit(
    found: sr.Fit, as_json: bool, csv: Path | None, figures: Path | None, form: Format
) -> None:
    from stoichrisk.reporting import fit_sentences

    lines = [fit_sentences.verdict(found), "", common.table(*fit_sentences.posterior_rows(found))]
    lines += ["", *fit_sentences.POSTERIOR_KEY]
    if outlook := found.forecast:
        rows = fit_sentences.forecast_rows(outlook)
        lines += ["", fit_sentences.outlook(outlook), "", common.table(*rows)]
        lines += ["", *fit_sentences.forecast_key(outlook)]
    common.show(found, "\n".join(lines), as_json, found.notes)
    save_csv(found, csv)
    if figures:
        from stoichrisk.reporting.figures.fits import every_figure

        save_figures(every_figure(found), figures, form)


def _now_and_then() -> Callable[[str], None]:
    """Prints each new stage, and its progress every few seconds."""
    last, stage = 0.0, ""

    def tell(words: str) -> None:
        nonlocal last, stage
        if words.split()[0] != stage or time.monotonic() - last > _QUIET_SECONDS:
            last, stage = time.monotonic(), words.split()[0]
            say(words)

    return tell


def _default_folder(
    name: str, scenario: sr.Scenario, particles: int | None, overwrite: bool
) -> Path:
    """The first of results/NAME-fit, results/NAME-fit-2, ... that is unused or holds this fit."""
    from stoichrisk.inference.folder import is_unused, same_fit

    for number in count(1):
        folder = Path("results") / (f"{name}-fit" + f"-{number}" * (number > 1))
        if overwrite or is_unused(folder) or same_fit(folder, scenario, particles):
            return folder
    raise AssertionError
