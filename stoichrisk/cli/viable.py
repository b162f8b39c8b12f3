"""The command that finds the smallest safe volume."""

from typing import Annotated

import typer

from stoichrisk.cli import common


def viable(
    source: common.Source,
    risk: Annotated[float, typer.Option(help="The greatest risk to accept.")] = 0.05,
    max_volume: Annotated[float, typer.Option(metavar="LITRES", help="Look no further.")] = 1e9,
    assignments: common.Assignments = None,
    workers: common.Threads = None,
    scheduler: common.Scheduler = None,
    figure: common.FigurePath = None,
    as_json: common.AsJson = False,
) -> None:
    """Find the smallest volume that keeps the risk at or under a target."""
    common.check_figure(figure)
    scenario = common.scenario_from(source, assignments)
    from stoichrisk.api import viable as api

    with common.warnings_withheld():
        found = api.viable(
            scenario, risk=risk, max_volume=max_volume, workers=workers, scheduler=scheduler
        )
    if as_json:
        common.print_json(found.to_json())
    else:
        if len(found.table) > 1:
            shown = found.table.loc[:, :"individuals"].astype(float)
            rows = [
                [f"{value:.6g}".replace("nan", "none") for value in row] for row in shown.values
            ]
            common.print_table(list(shown.columns), rows)
            print("\nThe point that needs the most water:")
        print(found)
        common.say(f"Seed: {found.seed}")
    common.warn(found.warnings)
    if figure is not None:
        from stoichrisk.reporting.figures.viable import viable_volume

        common.save_figure(viable_volume(found), figure)
