"""Commands that contrast two risks, and that find the mean time to extinction."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.csv_output import CsvFolder, save_csv


def contrast(
    first: Annotated[
        str, typer.Argument(metavar="FIRST", help="The baseline: a scenario, or results.")
    ],
    second: Annotated[
        str | None, typer.Argument(metavar="[SECOND]", help="[default: the first again]")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--change", metavar="KEY=VALUE", help="For the second only. Repeatable."),
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="N,N", help="Two points of a sweep, counted from 0.")
    ] = None,
    assignments: common.Assignments = None,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the difference and the ratio of two risks, with their intervals."""
    from stoichrisk.api.contrasts import side_from
    from stoichrisk.ensemble.scenario.sources import parse_assignments

    def side(source: str) -> Any:
        found = side_from(source, bool(assignments))
        return common.scenario_from(source, assignments) if found is source else found

    try:
        numbers = None if points is None else [int(text) for text in points.split(",")]
    except ValueError:
        raise sr.InputError(f"--points {points!r} is not allowed: write it as 0,3.") from None
    try:
        change = parse_assignments(changes) if changes else None
    except sr.InputError as error:
        raise sr.InputError(str(error).replace("--set", "--change", 1)) from None
    sides = side(first), None if second is None else side(second)
    found = sr.contrast(*sides, change=change, points=numbers, workers=workers, scheduler=scheduler)
    common.show(found, repr(found), as_json)
    save_csv(found, csv)


def mean_time(
    source: common.Source,
    assignments: common.Assignments = None,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="CPU time that one point may take.")
    ] = 300.0,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    figure: common.FigurePath = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the mean time to extinction, with its interval."""
    given = common.scenario_from(source, assignments)
    found = sr.mean_time(given, seconds=seconds, workers=workers, scheduler=scheduler)
    common.show(found, repr(found), as_json)
    save_csv(found, csv, "mean-time")
    if figure:
        common.save_figure(sr.plot.mean_time(found), figure)
