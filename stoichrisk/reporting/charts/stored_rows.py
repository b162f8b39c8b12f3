"""Reads each table once for all the points that a report shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stoichrisk.ensemble.storage.results import Result
from stoichrisk.errors import InputError
from stoichrisk.reporting.timeline import MOST_PATHS

Rows = dict[str, np.ndarray]
_UNUSED = {"bands": ("over", "mean", "sd", "median"), "survival": ("risk_se",)}
_FILTERS: dict[str, list[tuple[str, str, Any]]] = {
    "bands": [("over", "==", "surviving")],
    "paths": [("replicate", "<", MOST_PATHS)],
}


class StoredRows:
    """A query for each point would take longer than a small point takes to simulate."""

    def __init__(self, result: Result, points: Sequence[int]) -> None:
        self._result, self._points = result, list(points)
        self._tables: dict[str, Any] = {}

    def __call__(self, name: str, point: int) -> Rows:
        """The columns of one point, or nothing if it has no rows."""
        if name not in self._result.tables:
            return {}
        if name not in self._tables:
            self._tables[name] = self._read(name)
        table, owners = self._tables[name]
        first, last = np.searchsorted(owners, [point, point + 1])
        rows = table.slice(first, last - first)
        return {n: np.asarray(rows[n]) for n in rows.column_names} if last > first else {}

    def _read(self, name: str) -> tuple[pa.Table, np.ndarray]:
        path = self._result.folder / f"{name}.parquet"
        filters = [("point", "in", self._points), *_FILTERS.get(name, [])]
        try:
            columns = [n for n in pq.read_schema(path).names if n not in _UNUSED.get(name, ())]
            table = pq.read_table(path, columns=columns, filters=filters, use_threads=False)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} cannot be read: {error}") from None
        return table, np.asarray(table["point"])  # points are stored in order
