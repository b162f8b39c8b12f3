"""Commands that take many runs of one scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.csv_output import CsvFolder, save_csv
from stoichrisk.cli.figure_output import FigureFolder, FigureFormat, Format, save_figures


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
    text = repr(found)
    if len(found.table) > 1:
        text = f"This point needs the most water. {text}\n\n{_volumes(found)}"
    common.show(found, text, as_json, [] if as_json else [f"Seed: {found.seed}"])
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.viable(found), figure)


def _volumes(found: sr.Viability) -> str:
    from stoichrisk.ensemble.scenario.scenario import settings_of
    from stoichrisk.reporting.naming import axis_of
    from stoichrisk.reporting.selection import evenly_spaced
    from stoichrisk.reporting.terminal import MOST_ROWS

    axes = [axis_of(found.scenario, key) for key in settings_of(found.scenario).sweep]
    points = found.to_json()["points"]

    def cells(point: dict[str, Any]) -> list[str]:
        swept = [axis.number(point["swept"][axis.key]) for axis in axes]
        if point["volume"] is None:
            return [*swept, "none", "", ""]
        ends = f"{point['volume_low']:.3g} to {point['volume_high']:.3g}"
        return [*swept, f"{point['volume']:.3g}", ends, f"{point['individuals']:,}"]

    rows = [cells(point) for point in evenly_spaced(points, MOST_ROWS)]
    headings = [*(axis.heading for axis in axes), "volume (L)", "95% interval", "individuals"]
    key = {axis.heading: axis.label for axis in axes}
    key |= {"volume": "the least that is safe enough", "individuals": "how many start in it"}
    rest = f"\nThese are {len(rows)} of the {len(points)} points; --csv and --json give them all."
    return common.table(headings, rows, key) + rest * (len(rows) < len(points))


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
    common.show(found, _indices(found), as_json, [] if as_json else [f"Seed: {found.seed}"])
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.sobol(found), figure)


def _indices(found: sr.SobolIndices) -> str:
    if found.note:
        return repr(found)
    headings = ["parameter", "first order", "95% interval", "total", "95% interval"]
    rows = [
        [name, *_index_cells(row, "first"), *_index_cells(row, "total")]
        for name, row in found.table.iterrows()
    ]
    key = {
        "first order": "the share of the risk's variance that the parameter explains alone",
        "total": "the same, with its interactions with the others",
    }
    spread = repr(found).partition("\n")[0]
    answer = f"The risk depends most on {found.table['total'].idxmax()}. {spread}"
    return f"{answer}\n\n{common.table(headings, rows, key)}"


def _index_cells(row: Any, name: str) -> list[str]:
    return [f"{row[name]:.2f}", f"{row[f'{name}_low']:.2f} to {row[f'{name}_high']:.2f}"]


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
    key = {"seconds for 1%": "the time that a standard error of 1% of the risk would take"}
    done = [row for row in rows if not row["reason"]]
    table = common.table(headings, [_method_cells(row) for row in done], key)
    lines = [_comparison(done), "", table, "", *reasons, f"Seed {found.seed}."]
    common.show(found, "\n".join(lines), as_json)
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.comparison(found), figure)


def _comparison(rows: list[dict[str, Any]]) -> str:
    from stoichrisk import digits

    known = [row for row in rows if row["risk"] is not None] or rows
    # The diffusion approximation can be precise and wrong.
    best = min(
        known, key=lambda row: (row["method"] == "langevin", row["risk_high"] - row["risk_low"])
    )
    text = f"The risk is {digits.risk(best)} ({digits.interval(best)}) by {best['method']}"
    if len(known) == 1:
        return f"{text}."
    apart = [
        row["method"]
        for row in known
        if row["risk_low"] > best["risk_high"] or row["risk_high"] < best["risk_low"]
    ]
    others = (
        f"The interval of {' and of '.join(apart)} misses this one."
        if apart
        else "All the other intervals overlap this one."
    )
    return f"{text}. {others}"


def _method_cells(row: dict[str, Any]) -> list[str]:
    from stoichrisk import digits

    needed = row["seconds_for_1_percent"]
    return [
        row["method"],
        f"{row['replicates']:,}" if row["replicates"] else "",
        digits.risk(row),
        digits.interval(row),
        digits.amount(float(f"{row['seconds']:.2g}")),
        "" if needed is None else digits.amount(float(f"{needed:.2g}")),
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
    figures: FigureFolder = None,
    form: FigureFormat = Format.png,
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
    key = {
        "error": "how far paths stray from the ODE, as a share of each state's peak",
        "theory": "the same by the linear-noise approximation",
        "distance": "that of paths that start on the attractor, from its nearest point",
    }
    tables = [common.table(*volume_rows(found), key), common.table(*check_rows(found))]
    verdict = f"{found.answer} Horizon {found.horizon:g}, seed {found.seed}."
    common.show(found, "\n\n".join([verdict, *tables]), as_json, found.notes)
    if out:
        common.say(f"Report: {out / 'report.html'}")
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.limit(found), figure)
    if figures:
        from stoichrisk.reporting.html.limit_report import named_figures

        save_figures(((name, own[0]) for name, own in named_figures(found).items()), figures, form)
