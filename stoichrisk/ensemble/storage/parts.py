"""The results of one finished point, while they wait for the rest of the sweep."""

from __future__ import annotations

import json
import zipfile
from pathlib import Path
from typing import Any

import pyarrow as pa

from stoichrisk.ensemble.record import Tables


class Part:
    """A point's results in memory. Every table begins with the column ``point``."""

    def __init__(self, index: int, summary: dict[str, Any], tables: Tables) -> None:
        self._summary, self._tables = summary, {}
        for name, frame in tables.items():
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            point = pa.repeat(pa.scalar(index), len(table))
            self._tables[name] = table.replace_schema_metadata().add_column(0, "point", point)

    def outline(self) -> tuple[dict[str, Any], dict[str, pa.Schema]]:
        """The summary, and the schema of each table."""
        return self._summary, {name: table.schema for name, table in self._tables.items()}

    def table(self, name: str) -> pa.Table | None:
        return self._tables.get(name)

    def save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("summary", json.dumps(self._summary))
            for name, table in self._tables.items():
                archive.writestr(f"{name}.schema", table.schema.serialize().to_pybytes())
                with (
                    archive.open(f"{name}.arrow", "w", force_zip64=True) as sink,
                    pa.ipc.new_stream(sink, table.schema) as writer,
                ):
                    writer.write_table(table)


class SavedPart:
    """Reads a part as it is needed."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def is_whole(self) -> bool:
        try:
            with zipfile.ZipFile(self.path) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    def outline(self) -> tuple[dict[str, Any], dict[str, pa.Schema]]:
        with zipfile.ZipFile(self.path) as archive:
            return json.loads(archive.read("summary")), {
                entry.removesuffix(".schema"): pa.ipc.read_schema(pa.py_buffer(archive.read(entry)))
                for entry in archive.namelist()
                if entry.endswith(".schema")
            }

    def table(self, name: str) -> pa.Table | None:
        with zipfile.ZipFile(self.path) as archive:
            if f"{name}.arrow" not in archive.namelist():
                return None
            return pa.ipc.open_stream(archive.read(f"{name}.arrow")).read_all()
