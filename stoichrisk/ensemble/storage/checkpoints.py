"""The results of one finished point, while they wait for the rest of the sweep."""

import io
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
            # Column by column is quicker than Table.from_pandas, which describes each.
            columns = {n: pa.array(column.values, from_pandas=True) for n, column in frame.items()}
            tables[name] = pa.table({"point": pa.repeat(index, len(frame)), **columns})
        return cls(summary, tables)

    def save(self, target: Path | io.BytesIO) -> None:
        """As a ZIP archive, for the sake of its checksums."""
        with zipfile.ZipFile(target, "w") as archive:
            archive.writestr("summary", json.dumps(self.summary))
            for name, table in self.tables.items():
                with (
                    archive.open(name, "w", force_zip64=True) as entry,
                    pa.BufferedOutputStream(pa.PythonFile(entry, "w"), 2**16) as sink,
                    pa.ipc.new_stream(sink, table.schema) as writer,
                ):
                    writer.write_table(table)

    def packed(self) -> bytes:
        """The content of its file, which travels faster than its many columns."""
        self.save(content := io.BytesIO())
        return content.getvalue()

    @classmethod
    def read(cls, path: Path) -> Self:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()[1:]
            tables = {name: pa.ipc.open_stream(archive.read(name)).read_all() for name in names}
            return cls(json.loads(archive.read("summary")), tables)


def is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False
