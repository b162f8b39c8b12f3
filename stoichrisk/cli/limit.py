"""The command that checks the deterministic limit."""

from pathlib import Path
from typing import Annotated

import typer

from stoichrisk.cli import common


def limit(
    source: common.Source,
    assignments: common.Assignments = None,
    volumes: Annotated[
        str | None, typer.Option(metavar="V,V,V", help="Litres, between commas. [default: chosen]")
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="DAYS", help="[default: chosen, at most days]")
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
    as_json: common.AsJson = False,
) -> None:
    """Check that the paths converge to the ODE as the volume grows."""
    common.check_figure(figure)
    scenario = common.scenario_from(source, assignments)
    from stoichrisk.analysis.limit.result import check_rows, volume_rows
    from stoichrisk.api import limit as api

    with common.warnings_withheld():
        found = api.limit(
            scenario,
            volumes=None if volumes is None else list(map(_litres, volumes.split(","))),
            horizon=horizon,
            replicates=replicates,
            seconds=seconds,
            out=out,
            workers=workers,
            scheduler=scheduler,
        )
    if as_json:
        common.print_json(found.to_json())
    else:
        for rows in (volume_rows(found), check_rows(found)):
            common.print_table(*rows)
            print()
        print(f"{found.answer} Horizon {found.horizon:g}, seed {found.seed}.", flush=True)
    for note in found.notes:
        common.say(note)
    common.warn(found.warnings)
    if out is not None:
        common.say(f"Report: {out / 'report.html'}")
    if figure is not None:
        from stoichrisk.reporting.figures import limit as figures

        common.save_figure(figures.limit(found), figure)


def _litres(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number.", param_hint="--volumes") from None
