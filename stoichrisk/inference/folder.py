"""The folder of a fit. Every file is written under a temporary name, and then renamed."""

from __future__ import annotations

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from stoichrisk._version import __version__
from stoichrisk.ensemble.scenario.scenario import Scenario, settings_of, tables_as_given
from stoichrisk.ensemble.storage.store import is_free, replacing, write_text
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.errors import InputError
from stoichrisk.files import read_bytes
from stoichrisk.inference.sampling.state import State
from stoichrisk.tables.writing import csv_bytes

FORMAT = 1
MANIFEST, STATE, SCENARIO = "fit.json", "state.npz", "scenario.toml"
TABLES = ("draws", "priors", "censuses", "bands", "checks", "forecast", "forecast_curves")
_COPY = "fitted-censuses"
_RESULTS = (SCENARIO, "summary.csv", "draws.csv", "report.html", *(f"{t}.parquet" for t in TABLES))


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if the folder holds no fit."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or not {"format", "identity", "seed"} <= set(manifest):
        return None
    if not isinstance(manifest["format"], int) or manifest["format"] > FORMAT:
        raise InputError(
            f"{folder} has format {manifest['format']!r}, and this release reads up to {FORMAT}. "
            "Upgrade stoichrisk."
        )
    return manifest


def identity(scenario: Scenario, particles: int | None) -> str:
    """All that a fit depends on, but for its seed, its words and how long it goes on."""
    tables = tables_as_given(scenario)
    data = read_bytes(tables["data"].pop("file"))
    for key in ("seed", "max_hours"):
        tables["ensemble"].pop(key, None)
    for key in ("title", "days", "posterior"):
        tables.pop(key, None)
    return hashlib.sha256(json.dumps([tables, particles]).encode() + data).hexdigest()


def same_fit(folder: Path, scenario: Scenario, particles: int | None) -> dict[str, Any] | None:
    """The manifest if it is of this fit; a missing seed matches the seed that was drawn."""
    manifest, seed = read_manifest(folder), settings_of(scenario).ensemble.seed
    data = settings_of(scenario).data
    if manifest and data and data.file and manifest["identity"] == identity(scenario, particles):
        return manifest if seed in (None, manifest["seed"]) else None
    return None


def is_unused(folder: Path) -> bool:
    return is_free(folder) and not any((folder / n).exists() for n in (MANIFEST, STATE, *_RESULTS))


class FitFolder:
    """Opens a ``locked`` folder for a scenario with a seed. To ``resume``, it holds that fit."""

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        particles: int | None,
        *,
        overwrite: bool,
        resume: bool,
    ) -> None:
        self.path, settings, manifest = path, settings_of(scenario), read_manifest(path)
        assert settings.data and settings.data.file
        source = Path(settings.data.file)
        if not (resume or (overwrite and manifest) or is_unused(path)):
            held = "another fit" if manifest else "files with our names"
            raise InputError(
                f"out: {path} {'is a file' if path.is_file() else 'already holds ' + held}. Choose "
                f"another folder{', or ask for --overwrite' * bool(manifest)}."
            )
        if resume and manifest and manifest["version"] != __version__:
            raise InputError(
                f"out: {path} was fitted by stoichrisk {manifest['version']}, and this is "
                f"{__version__}. Ask for --overwrite to fit it again."
            )
        self.censuses = _COPY + source.suffix.lower()
        self._head = {
            "format": FORMAT,
            "version": __version__,
            "identity": identity(scenario, particles),
            "seed": settings.ensemble.seed,
        }
        copied = read_bytes(source)
        try:
            for name in () if resume else (STATE, *_RESULTS):
                (path / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"out: cannot write in {path}: {error.strerror}.") from None
        write_text(path / MANIFEST, json.dumps(self._head, indent=2))
        with replacing(path / self.censuses) as temporary:
            temporary.write_bytes(copied)

    def state(self) -> State | None:
        """What was stored last. A damaged file only costs the work that it held."""
        try:
            return State.read(self.path / STATE)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def keep(self, state: State) -> None:
        with replacing(self.path / STATE) as temporary:
            state.save(temporary)

    def finish(
        self, result: dict[str, Any], tables: dict[str, pd.DataFrame], scenario: dict[str, Any]
    ) -> None:
        for name, table in tables.items():
            with (
                replacing(self.path / f"{name}.parquet") as temporary,
                open(temporary, "wb") as file,
            ):
                table.to_parquet(file)
        summary = pd.DataFrame.from_dict(result["posterior"], orient="index").rename_axis("name")
        for name, table in (("summary", summary), ("draws", tables["draws"])):
            with replacing(self.path / f"{name}.csv") as temporary:
                temporary.write_bytes(csv_bytes(table))
        scenario["data"]["file"] = self.censuses
        write_text(self.path / SCENARIO, tomli_w.dumps(scenario, multiline_strings=True))
        write_text(
            self.path / MANIFEST, json.dumps(self._head | plain({"result": result}), indent=2)
        )
