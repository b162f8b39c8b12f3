"""Commands that take many runs of one scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.csv_output import CsvFolder, save_csv


def viable(
    source: common.Source,
    risk: Annotated[float, typer.Option(help="The greatest risk to accept.")] = 0.05,
    max_volume: Annotated[
        Any, typer.Option(metavar="LITRES", parser=common.quantity, help="Look no further.")
    ] = 1e9,
    assignments: common.Assignments = None,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    figure: common.FigurePath = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the minimum viable population: the smallest volume that keeps the risk low."""
    given = common.scenario_from(source, assignments)
    found = sr.viable(given, risk=risk, max_volume=max_volume, workers=workers, scheduler=scheduler)
    if len(found.table) > 1 and not as_json:
        shown = found.table.loc[:, :"individuals"].astype(float)
        rows = [[f"{value:.6g}".replace("nan", "none") for value in row] for row in shown.values]
        print(
            common.table(list(shown.columns), rows),
            "\nThe point that needs the most water:",
            sep="\n",
        )
    common.show(found, repr(found), as_json, [] if as_json else [f"Seed: {found.seed}"])
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.viable(found), figure)


def sobol(
    source: common.Source,
    samples: Annotated[int, typer.Option(help="Rows of the design: a power of 2.")] = 1024,
    repeats: Annotated[
        int | None, typer.Option(help="Replicates at each set of values. [default: as needed]")
    ] = None,
    assignments: common.Assignments = None,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    figure: common.FigurePath = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Find which of the uncertain parameters the risk depends on: its Sobol indices."""
    given = common.scenario_from(source, assignments)
    found = sr.sobol(given, samples=samples, repeats=repeats, workers=workers, scheduler=scheduler)
    common.show(found, repr(found), as_json, [] if as_json else [f"Seed: {found.seed}"])
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.sobol(found), figure)


def compare(
    source: common.Source,
    assignments: common.Assignments = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Between commas, or repeated. [default: all but auto]"),
    ] = None,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="Leave out a method that needs more CPU time.")
    ] = 60.0,
    figure: common.FigurePath = None,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the risk by several methods, with their intervals and costs."""
    given, names = common.scenario_from(source, assignments), ",".join(methods) if methods else None
    found = sr.compare(given, methods=names, seconds=seconds, workers=workers, scheduler=scheduler)
    rows = found.to_json()["methods"]
    reasons = [f"Not run, {row['method']}: {row['reason']}" for row in rows if row["reason"]]
    if len(reasons) == len(rows):
        raise sr.InputError("\n".join(["no method gave a risk.", *reasons]))
    headings = ["method", "replicates", "risk", "95% interval", "seconds", "seconds for 1%"]
    table = common.table(headings, [_method_cells(row) for row in rows if not row["reason"]])
    common.show(found, "\n".join([table, "", *reasons, f"Seed {found.seed}."]), as_json)
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.comparison(found), figure)


def _method_cells(row: dict[str, Any]) -> list[str]:
    needed = row["seconds_for_1_percent"]
    return [
        row["method"],
        f"{row['replicates']:,}" if row["replicates"] else "",
        "unknown" if row["risk"] is None else f"{row['risk']:.4g}",
        f"{row['risk_low']:.3g} to {row['risk_high']:.3g}",
        f"{row['seconds']:.3g}",
        "" if needed is None else f"{needed:.3g}",
    ]


def limit(
    source: common.Source,
    assignments: common.Assignments = None,
    volumes: Annotated[
        str | None, typer.Option(metavar="V,V,V", help="Litres, between commas. [default: chosen]")
    ] = None,
    horizon: Annotated[
        Any,
        typer.Option(
            metavar="DAYS", parser=common.quantity, help="[default: chosen, at most days]"
        ),
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="In each volume. [default: chosen]")
    ] = None,
    seconds: Annotated[
        float, typer.Option(metavar="S", help="CPU time that the choices should fit into.")
    ] = 30.0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for report.html.")] = None,
    figure: common.FigurePath = None,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Check that the paths converge to the ODE as the volume grows."""
    from stoichrisk.analysis.limit.convergence import check_rows, volume_rows

    litres: Any = None if volumes is None else list(map(common.quantity, volumes.split(",")))
    found = sr.limit(
        common.scenario_from(source, assignments),
        volumes=litres,
        horizon=horizon,
        replicates=replicates,
        seconds=seconds,
        out=out,
        workers=workers,
        scheduler=scheduler,
    )
    tables = [common.table(*rows(found)) for rows in (volume_rows, check_rows)]
    verdict = f"{found.answer} Horizon {found.horizon:g}, seed {found.seed}."
    common.show(found, "\n\n".join([*tables, verdict]), as_json, found.notes)
    if out:
        common.say(f"Report: {out / 'report.html'}")
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.limit(found), figure)
