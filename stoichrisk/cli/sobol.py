"""The command that shares the risk's variance among the uncertain parameters."""

from typing import Annotated

import typer

from stoichrisk.cli import common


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
    as_json: common.AsJson = False,
) -> None:
    """Find which of the uncertain parameters the risk depends on: its Sobol indices."""
    common.check_figure(figure)
    scenario = common.scenario_from(source, assignments)
    from stoichrisk.api import sobol as api

    with common.warnings_withheld():
        found = api.sobol(
            scenario, samples=samples, repeats=repeats, workers=workers, scheduler=scheduler
        )
    if as_json:
        common.print_json(found.to_json())
    else:
        print(found)
        common.say(f"Seed: {found.seed}")
    common.warn(found.warnings)
    if figure is not None:
        from stoichrisk.reporting.figures.sobol import sobol_indices

        common.save_figure(sobol_indices(found), figure)
