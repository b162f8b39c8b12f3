"""Writes the tables of any result as CSV files."""

import re
from collections.abc import Iterator
from functools import cached_property, singledispatch
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.attractors.coexistence import Basins
from stoichrisk.deterministic.bifurcation import Curves, Event
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.storage.store import replacing
from stoichrisk.errors import InputError
from stoichrisk.tables.writing import csv_bytes

Named = Iterator[tuple[str, pd.DataFrame]]


def to_csv(found: object, folder: str | Path, /, *, name: str | None = None) -> list[Path]:
    """Write every table of a result as a CSV file, for R and spreadsheets.

    Parameters
    ----------
    found
        What ``run``, ``load``, ``solve``, ``observed`` or any other function returned.
    folder
        Where the files go. It is made if need be, and files of the same names are replaced.
    name
        The start of each file's name. By default the kind of result, such as "solution".

    Returns
    -------
    list of pathlib.Path
        The files, each named ``NAME-TABLE.csv``.

    Examples
    --------
    >>> [path.name for path in sr.to_csv(sr.solve("lke", days=5), "tables")]
    ['solution-table.csv', 'solution-attractor.csv']
    """
    kind, target = type(found).__name__, Path(folder).expanduser()
    if name is None:
        name = "table" if isinstance(found, pd.DataFrame) else kind.lower()
    if not re.fullmatch(r"\w[\w. -]{0,99}", str(name)):
        raise InputError(f"name = {name!r} is not allowed: use letters, digits and hyphens.")
    written = []
    with locked(target):
        for part, table in _tables(found):
            if len(table.columns):
                written.append(target / f"{_joined(name, part)}.csv")
                with replacing(written[-1]) as temporary:
                    temporary.write_bytes(csv_bytes(table))
    if not written:
        raise InputError(
            f"this {kind} holds no table. Give what a function of stoichrisk returned."
        )
    return written


def _joined(whole: str, part: str) -> str:
    return f"{whole}-{part}" if part else whole


@singledispatch
def _tables(found: Any) -> Named:
    """Those among its public attributes, so that a new kind of result needs no code here."""
    computed = [
        key
        for key in dir(type(found))
        if isinstance(member := getattr(type(found), key, None), property | cached_property)
        and "DataFrame" in str(_getter(member).__annotations__.get("return"))
    ]
    for key in dict.fromkeys([*getattr(found, "__dict__", ()), *computed]):
        value = None if key.startswith("_") else getattr(found, key)
        if isinstance(value, pd.DataFrame | Curves | Attractor):
            yield from ((_joined(key, part), table) for part, table in _tables(value))
        elif isinstance(value, tuple) and value and isinstance(value[0], Event | Attractor):
            yield key, _records(value)


def _getter(member: Any) -> Any:
    return member.fget if isinstance(member, property) else member.func


def _records(items: tuple[Event | Attractor, ...]) -> pd.DataFrame:
    return pd.json_normalize([item.to_json() for item in items], sep="_")


@_tables.register
def _frame(found: pd.DataFrame) -> Named:
    yield "", found


@_tables.register
def _result(found: Result) -> Named:
    yield "summary", found.summary
    yield from ((name, found.table(name)) for name in found.tables)


@_tables.register
def _orbit(found: Attractor) -> Named:
    states = list(found.min)
    orbit = np.reshape(found.orbit, (len(found.times), len(states)))
    yield "", pd.DataFrame(orbit, pd.Index(found.times, name="time"), states)


@_tables.register
def _basins(found: Basins) -> Named:
    starts = pd.MultiIndex.from_product([found.up, found.across], names=found.names[::-1])
    yield "labels", pd.DataFrame({"attractor": found.labels.ravel()}, starts.swaplevel())
    yield "attractors", _records(found.attractors).rename_axis("attractor")
