"""The options ``--figures`` and ``--format``, which save all the figures of a report."""

from __future__ import annotations

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stoichrisk.cli.common import save_figure
from stoichrisk.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


def _checked(folder: Path | None) -> Path | None:
    """Refuse a folder that could not be made, before the work that would fill it."""
    if folder is None:
        return None
    folder = folder.expanduser()
    if folder.suffix[1:].lower() in list(Format) or any(
        p.is_file() for p in (folder, *folder.parents)
    ):
        raise InputError(
            f"--figures {folder} is not allowed: name a folder, or use --figure for one file."
        )
    return folder


FigureFolder = Annotated[
    Path | None,
    typer.Option("--figures", metavar="DIR", callback=_checked, help="Save every figure here."),
]
FigureFormat = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="The format of --figures.")
]


def save_figures(figures: Iterable[tuple[str, Figure]], folder: Path, form: Format) -> None:
    """Each file is named after its figure, and replaces one of that name."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--figures {folder} cannot be made: {error.strerror}.") from None
    for name, figure in figures:
        save_figure(figure, folder / f"{name}.{form}")
