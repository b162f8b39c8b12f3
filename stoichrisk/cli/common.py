"""Options and printing that the commands share."""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stoichrisk.errors import InputError, StoichriskWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stoichrisk.ensemble.scenario.scenario import Scenario

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled name, or a model.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override, as parameters.P=0.06. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Threads = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Threads to use. [default: all cores]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
FigurePath = Annotated[
    Path | None, typer.Option("--figure", metavar="FILE", help="Save a figure: .png, .pdf or .svg.")
]


def scenario_from(source: str, assignments: list[str] | None) -> Scenario:
    from stoichrisk.ensemble.scenario.scenario import load_scenario
    from stoichrisk.ensemble.scenario.sources import parse_assignments

    return load_scenario(source, parse_assignments(assignments or []))


def say(text: str) -> None:
    """Progress and warnings go to standard error."""
    print(text, file=sys.stderr)


def warn(texts: Iterable[str]) -> None:
    for text in texts:
        say(f"Warning: {text}")


def warnings_withheld() -> AbstractContextManager[Any]:
    """For a verb whose warnings the command prints itself, after the result."""
    return warnings.catch_warnings(action="ignore", category=StoichriskWarning)


def print_json(document: Any) -> None:
    from stoichrisk.ensemble.strict_json import plain

    print(json.dumps(plain(document), indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Plain columns, so that no number is ever cut to fit the terminal."""
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, ["-" * width for width in widths], *rows):
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def check_figure(path: Path | None) -> None:
    """Refuse a figure that could not be saved, before the work that it shows."""
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--figure {path} is not allowed: it must end in .png, .pdf or .svg.")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"--figure {path} is not allowed: there is no folder {path.parent}.")


def save_figure(figure: Figure, path: Path) -> None:
    from stoichrisk.ensemble.storage.store import replacing

    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
    say(f"Figure: {path}")
