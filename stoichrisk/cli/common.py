"""Options and printing that the commands share."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stoichrisk.errors import InputError
from stoichrisk.text_layout import explained, fitted_table, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stoichrisk.ensemble.scenario.scenario import Scenario


def figure_path(path: Path | None) -> Path | None:
    """Refuse a figure that could not be saved, before the work that it shows."""
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--figure {path} is not allowed: it must end in .png, .pdf or .svg.")
    if path is not None and not path.parent.is_dir():
        raise InputError(f"--figure {path} is not allowed: there is no folder {path.parent}.")
    return path


Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled name, or a model.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override, as P=0.06 or volume=250mL. Repeatable."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Threads = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Cores to use. [default: all]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
FigurePath = Annotated[
    Path | None,
    typer.Option(
        "--figure", metavar="FILE", callback=figure_path, help="Save a figure: .png, .pdf or .svg."
    ),
]


_said: list[str] = []  # the warnings that this command has printed before its result
_labels: dict[str, str] = {}  # what its JSON must say of the scenario, whatever the result


def quantity(text: str) -> float | str:
    """A flag's value: a number, or else a text such as "250 mL", which the library reads."""
    try:
        return float(text)
    except ValueError:
        return text


def scenario_from(source: str, assignments: list[str] | None) -> Scenario:
    """Doubtful units are named at once, before a long run and before an error that they cause."""
    from stoichrisk.ensemble.scenario.scenario import (
        doubts_about,
        load_scenario,
        model_of,
        settings_of,
    )
    from stoichrisk.ensemble.scenario.sources import parse_assignments

    scenario = load_scenario(source, parse_assignments(assignments or []))
    _said[:] = doubts_about(scenario)
    _labels.clear()
    if settings_of(scenario).options.stages:
        _labels["approximation"] = model_of(scenario).notes
    for doubt in _said:
        say(f"Warning: {doubt}")
    return scenario


def say(text: str) -> None:
    """Progress and warnings go to standard error. In a log, each keeps to one line."""
    print(wrapped(text) if sys.stderr.isatty() else text, file=sys.stderr)


def show(
    found: Any, text: str, as_json: bool, notes: Iterable[str] = (), warnings: Iterable[str] = ()
) -> None:
    """Print a result, or a dictionary, as JSON or as ``text``; then notes and warnings."""
    from stoichrisk.ensemble.strict_json import plain

    if as_json:
        document = found if isinstance(found, dict) else found.to_json()
        document = document | _labels
        text = json.dumps(plain(document), indent=2, allow_nan=False)
    print(text if as_json else wrapped(text), flush=True)
    for note in notes:
        say(note)
    for warning in warnings or getattr(found, "warnings", ()):
        if warning not in _said:
            say(f"Warning: {warning}")
    _said.clear()
    _labels.clear()


def table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], key: Mapping[str, str] | None = None
) -> str:
    """Plain columns that fit a terminal, above the ``key`` to their meanings."""
    return "\n\n".join(filter(None, (fitted_table(headings, rows), explained(key or {}))))


def save_figure(figure: Figure, path: Path) -> None:
    from stoichrisk.ensemble.storage.store import replacing

    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
    say(f"Figure: {path}")
