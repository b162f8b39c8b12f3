"""The option ``--csv``, which every command with tables has."""

from pathlib import Path
from typing import Annotated

import typer

from stoichrisk.cli.common import say
from stoichrisk.errors import InputError


def _checked(folder: Path | None) -> Path | None:
    """Refuse a folder that could not be made, before the work that would fill it."""
    if folder is None:
        return None
    folder = folder.expanduser()
    if folder.suffix.lower() == ".csv" or any(p.is_file() for p in (folder, *folder.parents)):
        raise InputError(f"--csv {folder} is not allowed: name a folder, as each table is a file.")
    return folder


CsvFolder = Annotated[
    Path | None,
    typer.Option("--csv", metavar="DIR", callback=_checked, help="Write every table as CSV here."),
]


def save_csv(found: object, folder: Path | None, name: str | None = None) -> None:
    if folder is not None:
        from stoichrisk.api.csv_tables import to_csv

        names = [path.name for path in to_csv(found, folder, name=name)]
        say(f"Tables in {folder}: {', '.join(names)}")
