"""The command that reads observed extinction times."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.csv_output import CsvFolder, save_csv


def _column(meaning: str) -> Any:
    return typer.Option(metavar="COLUMN", help=meaning)


def observed(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A text file or a workbook.")],
    time: Annotated[str | None, _column("Day or date of extinction, or of the look.")] = None,
    extinct: Annotated[str | None, _column("1, true or yes if it died out.")] = None,
    censored: Annotated[str | None, _column("1, true or yes if it did not.")] = None,
    group: Annotated[str | None, _column("One curve for each value.")] = None,
    start: Annotated[str | None, _column("Day or date of founding, if not 0.")] = None,
    last_alive: Annotated[str | None, _column("Last day seen alive.")] = None,
    population: Annotated[str | None, _column("The jar of each census; or 'row'.")] = None,
    count: Annotated[str | None, _column("Animals at each census: 0 is extinct.")] = None,
    jars: Annotated[str | None, _column("Number of jars that the row stands for.")] = None,
    surviving: Annotated[str | None, _column("Number of jars still alive.")] = None,
    extinct_code: Annotated[
        str | None, typer.Option(metavar="VALUE", help="The one fate that means extinct.")
    ] = None,
    origin: Annotated[str | None, typer.Option(metavar="DATE", help="Time 0.")] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="For dates such as 01/03/2024.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")] = None,
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Results of a run, to draw underneath.")
    ] = None,
    point: Annotated[int | None, typer.Option(metavar="N", help="One point of its sweep.")] = None,
    figure: common.FigurePath = None,
    csv: CsvFolder = None,
    as_json: common.AsJson = False,
) -> None:
    """Estimate survival from observed extinction times, and lay it over a simulated curve."""
    if (results and not figure) or (point is not None and not results):
        raise sr.InputError("--point needs --results, and --results needs --figure FILE.")
    found = sr.observed(
        file,
        time=time,
        extinct=extinct,
        censored=censored,
        group=group,
        start=start,
        last_alive=last_alive,
        population=population,
        count=count,
        jars=jars,
        surviving=surviving,
        extinct_code=extinct_code,
        origin=origin,
        date_order=date_order,
        sheet=sheet,
    )
    if figure:
        simulated = None if results is None else sr.load(results)
        common.save_figure(sr.plot.observed(found, simulated, point=point), figure)
    headings = ["group", "populations", "extinct", "censored", "median time", "last survival"]
    rows = [_cells(row, found.time_unit or "day") for row in found.to_json()["groups"]]
    key = {
        "censored": "still alive when last seen",
        "median time": "by which half have died out",
        "last survival": "the share alive at the end, allowing for the censored",
    }
    groups = found.to_json()["groups"]
    lost, total = (sum(row[name] for row in groups) for name in ("extinct", "populations"))
    text = f"{lost:,} of {total:,} populations died out.\n\n{common.table(headings, rows, key)}"
    common.show(found, text, as_json, found.notes)
    save_csv(found, csv)


def _cells(row: dict[str, Any], unit: str) -> list[str]:
    curve, median = row["survival"], row["median_time"]
    return [
        *(str(row[key]) for key in ("group", "populations", "extinct", "censored")),
        "not reached" if median is None else f"{median:g}",
        f"{curve['survival'][-1]:.3f} on {unit} {curve['time'][-1]:g}",
    ]
