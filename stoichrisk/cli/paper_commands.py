"""Commands for what a paper must say beside a risk."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stoichrisk as sr
from stoichrisk.cli import common
from stoichrisk.cli.common import AsJson, Assignments, FigurePath, Threads
from stoichrisk.cli.csv_output import CsvFolder, save_csv


def assumptions(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A folder of results, or a scenario to run.")
    ],
    assignments: Assignments = None,
    point: Annotated[
        int | None,
        typer.Option(metavar="N", help="The point of the sweep, from 0. [default: the headline's]"),
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="Replicates for each assumption.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Make each a run of its own, with its bias controlled.")
    ] = False,
    workers: Threads = None,
    figure: FigurePath = None,
    csv: CsvFolder = None,
    as_json: AsJson = False,
) -> None:
    """Show how far the risk moves with body mass, respiration and the threshold."""
    from stoichrisk.api.assumptions import holds_results

    stored = holds_results(source) and not assignments
    given: Any = source if stored else common.scenario_from(source, assignments)
    found = sr.assumptions(given, point=point, replicates=replicates, full=full, workers=workers)
    common.show(found, repr(found), as_json)
    save_csv(found, csv)
    if figure:
        common.save_figure(sr.plot.assumptions(found), figure)


def methods(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of results.")],
    bibtex: Annotated[
        bool, typer.Option("--bibtex", help="Print only the references, as BibTeX.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print a methods paragraph for a paper, with its references."""
    found = sr.methods(sr.load(folder))
    if bibtex and not as_json:
        print(found.bibtex, end="")
    else:
        common.show(found, repr(found), as_json)
