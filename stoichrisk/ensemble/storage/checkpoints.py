"""The results of one finished point, while they wait for the rest of the sweep."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple, Self

import pyarrow as pa

from stoichrisk.ensemble.record import Tables


class Checkpoint(NamedTuple):
    """A point's JSON and its tables, each of which begins with the column ``point``."""

    summary: dict[str, Any]
    tables: dict[str, pa.Table]

    @classmethod
    def of(cls, index: int, summary: dict[str, Any], frames: Tables) -> Self:
        tables = {}
        for name, frame in frames.items():
            table = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)
            point = pa.repeat(pa.scalar(index), len(table))
            tables[name] = table.replace_schema_metadata().add_column(0, "point", point)
        return cls(summary, tables)

    def save(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("summary", json.dumps(self.summary))
            for name, table in self.tables.items():
                with (
                    archive.open(name, "w", force_zip64=True) as sink,
                    pa.ipc.new_stream(sink, table.schema) as writer,
                ):
                    writer.write_table(table)

    @classmethod
    def read(cls, path: Path, only: str | None = None) -> Self:
        """With every table, or with ``only`` one."""
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist()[1:] if only in (None, name)]
            tables = {name: pa.ipc.open_stream(archive.read(name)).read_all() for name in names}
            return cls(json.loads(archive.read("summary")), tables)


def is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False
