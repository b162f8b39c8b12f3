"""A table as CSV text that R's ``read.csv`` and spreadsheets read alike."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.tables.cells import number

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8, with a byte-order mark only where Excel needs one to show a letter such as µ."""
    if any(table.index.names):
        table = table.reset_index(allow_duplicates=True)
    columns = [part for name, column in table.items() for part in _plain(str(name), column)]
    flat = pd.DataFrame({i: column.to_numpy() for i, (_, column) in enumerate(columns)})
    header = [_as_text(name) for name, _ in columns]
    text = flat.to_csv(index=False, header=header, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def _plain(name: str, column: pd.Series) -> Iterator[tuple[str, pd.Series]]:
    """A list of numbers takes a column for each, and a complex number two."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        yield name, column.astype(object).map(_cell) if np.isinf(column).any() else column
        return
    cells = column.astype(object).tolist()
    lists = [list(cell) if isinstance(cell, tuple | list | np.ndarray) else [] for cell in cells]
    if any(isinstance(item, float | complex) for items in lists for item in items):
        for i in range(max(map(len, lists))):
            items = [items[i] if i < len(items) else None for items in lists]
            yield from _plain(f"{name}_{i + 1}", pd.Series(items, dtype=object))
    elif any(isinstance(cell, complex) for cell in cells):
        values = np.array([complex(math.nan, math.nan) if c is None else c for c in cells], complex)
        yield f"{name}_real", pd.Series(values.real)
        yield f"{name}_imaginary", pd.Series(values.imag)
    else:
        yield name, pd.Series([_cell(cell) for cell in cells], dtype=object)


def _cell(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, float) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    if isinstance(value, tuple | list | np.ndarray):
        value = "; ".join(map(str, value))
    return _as_text(value) if isinstance(value, str) else value


def _as_text(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would otherwise take it for a formula."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    risky = text.lstrip().startswith(_FORMULA_STARTS) and number(text, ".") is None
    return f"'{text}" if risky else text
