"""The folder that holds a run's results, filled point by point so that a run can be resumed.

Every file is written under a temporary name and then renamed. Finished points wait in ``.parts``
until all are there, and are then merged into one Parquet file for each table. A lone point has
nothing to wait for, and goes there from memory.
"""

from __future__ import annotations

import errno
import json
import os
import platform
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from stoichrisk._version import __version__
from stoichrisk.ensemble.scenario.scenario import Scenario, has_head_counts, settings_of
from stoichrisk.ensemble.storage.checkpoints import Checkpoint, is_whole
from stoichrisk.ensemble.storage.summary import summary_table
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.files import parse_toml

FORMAT = 1
MANIFEST, POINTS = "manifest.json", "points.json"
_FILES = ("scenario.toml", "summary.csv", POINTS, "report.html")
ASSUMPTIONS, METHODS, BIBTEX = "assumptions.json", "methods-paragraph.txt", "methods-references.bib"
BIFURCATIONS = "bifurcations.json"
DERIVED = (ASSUMPTIONS, METHODS, BIBTEX, BIFURCATIONS)  # made from the results, and go with them
_LIBRARIES = ("numpy", "scipy", "sympy", "llvmlite", "pandas", "pyarrow", "mesa")
_ROW_GROUP = 100_000  # rows: one point is read without the rest, and groups still compress well
_MOST_WAITING = 250  # tables in a row group: even a short one takes some kilobytes of memory


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` if the block ends well.

    Unless it is ``durable``, a power cut may leave it damaged.
    """
    temporary = path.with_name(f".{path.name}.{uuid4().hex[:8]}.tmp")
    try:
        yield temporary
        if durable:
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None)):
            raise ComputationError(
                f"there is no room to write {path}. Free some space and repeat the command: "
                "finished points are kept."
            ) from None
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None if the folder holds no results of ours."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or not {"format", "scenario", "tables"} <= set(manifest):
        return None
    if not isinstance(manifest["format"], int) or manifest["format"] > FORMAT:
        raise InputError(
            f"{folder} has format {manifest['format']!r}, and this release reads up to {FORMAT}. "
            "Upgrade stoichrisk."
        )
    return manifest


def stored_scenario(folder: Path, manifest: dict[str, Any]) -> Scenario:
    return Scenario(parse_toml(manifest["scenario"], str(folder / MANIFEST)))


def same_run(folder: Path, scenario: Scenario) -> Scenario | None:
    """The stored scenario if it is this one; a missing seed matches the seed that was drawn."""
    if (manifest := read_manifest(folder)) is None:
        return None
    stored = stored_scenario(folder, manifest)
    if settings_of(scenario).ensemble.seed is None:
        scenario = scenario.replace(ensemble={"seed": settings_of(stored).ensemble.seed})
    return stored if scenario.to_toml() == stored.to_toml() else None


@cache
def _library_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def is_free(folder: Path) -> bool:
    """Whether results could be written there without replacing a file."""
    taken = any((folder / name).exists() for name in (MANIFEST, *_FILES))
    return not (folder.is_file() or taken or any(folder.glob("*.parquet")))


class Store:
    """Opens a ``locked`` folder for ``scenario``. To ``resume``, it must hold the ``same_run``."""

    def __init__(self, folder: Path, scenario: Scenario, *, overwrite: bool, resume: bool) -> None:
        self.folder, self.scenario, self._parts = folder, scenario, folder / ".parts"
        self._only: Checkpoint | None = None
        self._open, self._writing = True, threading.Lock()
        manifest = read_manifest(folder)
        # The stored scenario has densities only.
        given = scenario._as_given() if has_head_counts(scenario) else None
        self._given = manifest.get("as_given") if resume and manifest else given
        if not (resume or overwrite or is_free(folder)):
            held = "the results of another scenario" if manifest else "files with our names"
            raise InputError(
                f"out: {folder} {'is a file' if folder.is_file() else 'already holds ' + held}. "
                "Choose another folder, or ask for --overwrite."
            )
        self.complete = resume and manifest is not None and bool(manifest.get("complete"))
        if self.complete:
            shutil.rmtree(self._parts, ignore_errors=True)
            return
        if resume and manifest and manifest["versions"]["stoichrisk"] != __version__:
            raise InputError(
                f"out: {folder} was begun by stoichrisk {manifest['versions']['stoichrisk']}, and "
                f"this is {__version__}. Finish it with that release, or ask for --overwrite."
            )
        try:
            self._clear(manifest, resume)
        except OSError as error:
            raise InputError(f"out: cannot write in {folder}: {error.strerror}.") from None
        write_text(folder / "scenario.toml", scenario.to_toml())

    def has(self, index: int) -> bool:
        return is_whole(self._path(index))

    def put(self, index: int, checkpoint: Checkpoint | bytes) -> None:
        """A checkpoint need not be durable: a damaged one is noticed, and its point run again."""
        if len(self.scenario) == 1 and isinstance(checkpoint, Checkpoint):
            self._only = checkpoint
            return
        with self._writing:
            if self._open:
                with replacing(self._path(index), durable=False) as temporary:
                    if isinstance(checkpoint, Checkpoint):
                        checkpoint.save(temporary)
                    else:
                        temporary.write_bytes(checkpoint)

    def close(self) -> None:
        """Take no more points. A thread may outlive an interrupted run, and by then the folder
        may belong to another."""
        with self._writing:
            self._open = False

    def finish(self) -> None:
        """Merge the checkpoints. They remain, to resume from, until the manifest is complete."""
        points, schemas = [], dict[str, pa.Schema]()
        for summary, tables in self._finished():
            points.append(summary)
            for name, table in tables.items():
                if not (known := schemas.setdefault(name, table.schema)).equals(table.schema):
                    both = [known, table.schema]
                    schemas[name] = pa.unify_schemas(both, promote_options="permissive")
        with ExitStack() as stack:
            append = {
                name: stack.enter_context(_parquet(self.folder / f"{name}.parquet", schema))
                for name, schema in schemas.items()
            }
            for _, tables in self._finished():
                for name, table in tables.items():
                    append[name](table)
        write_text(self.folder / POINTS, json.dumps(points))
        table = summary_table(self.scenario, points)
        write_text(self.folder / "summary.csv", table.to_csv(index=False, lineterminator="\n"))
        self._write_manifest(list(schemas), complete=True)
        shutil.rmtree(self._parts, ignore_errors=True)
        self.complete, self._only = True, None

    def _clear(self, manifest: dict[str, Any] | None, resume: bool) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        for leftover in self.folder.glob(".*.*.????????.tmp"):
            leftover.unlink()
        if not resume:
            if self._parts.exists():
                shutil.rmtree(self._parts)
            self._write_manifest([], complete=False)
            tables = [f"{Path(name).name}.parquet" for name in (manifest or {}).get("tables", [])]
            for name in (*_FILES, *DERIVED, *tables):
                (self.folder / name).unlink(missing_ok=True)
        self._parts.mkdir(exist_ok=True)

    def _write_manifest(self, tables: list[str], *, complete: bool) -> None:
        manifest = {
            "format": FORMAT,
            "complete": complete,
            "versions": {"stoichrisk": __version__, **_library_versions()},
            "tables": tables,
            "scenario": self.scenario.to_toml(),
            "as_given": self._given,
        }
        write_text(self.folder / MANIFEST, json.dumps(manifest, indent=2))

    def _path(self, index: int) -> Path:
        return self._parts / f"{index:06}.zip"

    def _finished(self) -> Iterator[Checkpoint]:
        for index in range(len(self.scenario)):
            yield self._only or Checkpoint.read(self._path(index))


@contextmanager
def _parquet(path: Path, schema: pa.Schema) -> Iterator[Callable[[pa.Table], None]]:
    """Gives what appends a table to the file, in row groups of a good size."""
    numbers = pa.types.is_floating, pa.types.is_integer
    words = [field.name for field in schema if not any(kind(field.type) for kind in numbers)]
    waiting, rows = [schema.empty_table()], 0

    def flush() -> None:
        nonlocal waiting, rows
        writer.write_table(pa.concat_tables(waiting, promote_options="permissive"))
        waiting, rows = [schema.empty_table()], 0

    def append(table: pa.Table) -> None:
        nonlocal rows
        waiting.append(table)
        rows += len(table)
        if rows >= _ROW_GROUP or len(waiting) > _MOST_WAITING:
            flush()

    with (
        replacing(path) as temporary,
        open(temporary, "wb") as file,
        pq.ParquetWriter(
            file,
            schema,
            use_dictionary=["point", *words],
            write_statistics=["point"],
            write_batch_size=2**16,
        ) as writer,
    ):
        yield append
        flush()
