"""The command that sets methods side by side."""

from typing import Annotated

import typer

from stoichrisk.cli import common
from stoichrisk.errors import InputError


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
    as_json: common.AsJson = False,
) -> None:
    """Find the risk by several methods, with their intervals and costs."""
    common.check_figure(figure)
    scenario = common.scenario_from(source, assignments)
    from stoichrisk.api import compare as api

    with common.warnings_withheld():
        names = ",".join(methods) if methods else None
        found = api.compare(
            scenario, methods=names, seconds=seconds, workers=workers, scheduler=scheduler
        )
    rows = found.to_json()["methods"]
    reasons = [f"Not run, {row['method']}: {row['reason']}" for row in rows if row["reason"]]
    if len(reasons) == len(rows):
        raise InputError("\n".join(["no method gave a risk.", *reasons]))
    if as_json:
        common.print_json(found.to_json())
    else:
        headings = ["method", "replicates", "risk", "95% interval", "seconds", "seconds for 1%"]
        common.print_table(headings, [_cells(row) for row in rows if not row["reason"]])
        print("\n".join(["", *reasons, f"Seed {found.seed}."]), flush=True)
    common.warn(found.warnings)
    if figure is not None:
        from stoichrisk.reporting.figures.methods import comparison

        common.save_figure(comparison(found), figure)


def _cells(row: dict) -> list[str]:
    needed = row["seconds_for_1_percent"]
    return [
        row["method"],
        f"{row['replicates']:,}" if row["replicates"] else "",
        "unknown" if row["risk"] is None else f"{row['risk']:.4g}",
        f"{row['risk_low']:.3g} to {row['risk_high']:.3g}",
        f"{row['seconds']:.3g}",
        "" if needed is None else f"{needed:.3g}",
    ]
