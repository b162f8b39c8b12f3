"""The results of a run, read from their folder as they are asked for."""

from __future__ import annotations

import json
import shutil
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from stoichrisk.ensemble.methods import statistics
from stoichrisk.ensemble.scenario.scenario import Scenario, settings_of, watched_of
from stoichrisk.ensemble.storage.lock import locked
from stoichrisk.ensemble.storage.store import (
    DERIVED,
    MANIFEST,
    POINTS,
    is_free,
    read_manifest,
    stored_scenario,
)
from stoichrisk.ensemble.storage.summary import summary_table
from stoichrisk.errors import InputError, unknown_name

_SHOWN = ("volume", "method", "replicates", "risk", "risk_low", "risk_high", "attractor_kind")


class Result:
    """What ``run`` found. Every table has a column ``point``, which is a row of ``summary``.

    Risks are probabilities, with 95% intervals. Times are in days, volumes in litres, head counts
    in individuals, and states in the units of the model.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each point: the risk, its interval and the attractor.
    points : list of dict
        Each point's JSON, with its warnings.
    survival : pandas.DataFrame
        The risk over time.
    replicates : pandas.DataFrame
        Each replicate's outcome, time of loss or censoring, and least head counts.
    bands, paths : pandas.DataFrame
        Means and quantiles of the states over time, and the first few replicates.
    tables : list of str
        The names that ``table`` takes. They depend on the method.
    scenario : Scenario
        What was run, with its seed.
    seed : int
        The seed, whether given or drawn.
    folder : pathlib.Path
        Where the results are: a temporary folder, unless ``out`` was given.
    versions : dict
        The releases of stoichrisk, Python and the libraries that made the results.
    warnings : list of str
        What needs care in the run as a whole, such as a folder reused from another release.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> result = sr.run("knife_edge_full", days=20, replicates=100, seed=1)
    >>> point = result.points[0]
    >>> point["risk_low"] <= point["risk"] <= point["risk_high"]
    True
    >>> len(result.replicates)
    100
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        manifest = read_manifest(self.folder)
        if manifest is None:
            raise InputError(f"{folder} holds no results: it has no readable {MANIFEST}.")
        if not manifest.get("complete"):
            raise InputError(f"{folder} holds an unfinished run. Repeat its command to finish it.")
        self._manifest = manifest
        self.warnings: list[str] = []
        self.scenario: Scenario = stored_scenario(self.folder, manifest)
        try:
            self.points: list[dict[str, Any]] = json.loads((self.folder / POINTS).read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / POINTS} cannot be read: {error}") from None

    @property
    def seed(self) -> int:
        return int(settings_of(self.scenario).ensemble.seed or 0)

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._manifest["versions"])

    @property
    def tables(self) -> list[str]:
        """The names that ``table`` takes. They depend on the method."""
        return list(self._manifest["tables"])

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each point: the risk, its interval and the attractor."""
        return summary_table(self.scenario, self.points)

    def table(self, name: str, point: int | None = None) -> pd.DataFrame:
        """A table of all the points, or of one."""
        if name not in self.tables:
            raise unknown_name("table", name, self.tables)
        if point is not None and point not in range(len(self.points)):
            raise InputError(
                f"point = {point!r} is not allowed: it must be 0 to {len(self.points) - 1}."
            )
        self._check_unchanged()
        path = self.folder / f"{name}.parquet"
        try:
            return pd.read_parquet(
                path, filters=None if point is None else [("point", "==", point)]
            )
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} cannot be read: {error}") from None

    @property
    def replicates(self) -> pd.DataFrame:
        """Each replicate's outcome, its time of loss or of censoring, and its least abundances."""
        return self.table("replicates")

    @property
    def survival(self) -> pd.DataFrame:
        """The risk over time, with its interval."""
        return self.table("survival")

    @property
    def bands(self) -> pd.DataFrame:
        """Means and quantiles of each state over time, over all and over surviving replicates."""
        return self.table("bands")

    @property
    def paths(self) -> pd.DataFrame:
        """The states of the first few replicates over time."""
        return self.table("paths")

    def risk_below(self, thresholds: ArrayLike) -> pd.DataFrame:
        """The risk of falling to these numbers of individuals or fewer, at each point."""
        levels = np.asarray(thresholds, float)
        if not (np.isfinite(levels) & (levels >= 0)).all():
            raise InputError(f"thresholds = {thresholds!r} is not allowed: each must be 0 or more.")
        watched, found = watched_of(self.scenario), {}
        for point, rows in self.replicates.groupby("point"):
            lowest, stopped = (
                rows[f"min_{watched.name}"].to_numpy(),
                rows[f"final_{watched.pools[0]}"].isna(),
            )
            found[point] = statistics.risk_below(lowest, stopped.to_numpy(), levels)
        return pd.concat(found, names=["point"]).reset_index("point").reset_index(drop=True)

    def to_json(self) -> dict[str, Any]:
        settings = settings_of(self.scenario)
        return {
            "model": settings.model,
            "days": settings.days,
            "extinction": settings.plain()["extinction"],
            "seed": self.seed,
            "points": self.points,
        }

    def save(self, folder: str | Path) -> None:
        """Copy the results to a folder that holds none yet."""
        target = Path(folder).expanduser()
        with locked(target):
            if not is_free(target):
                raise InputError(
                    f"{target} already holds results, or is a file. Choose another folder."
                )
            self._check_unchanged()
            target.mkdir(parents=True, exist_ok=True)
            tables = [f"{name}.parquet" for name in self.tables]
            derived = [name for name in DERIVED if (self.folder / name).exists()]
            for name in ("scenario.toml", "summary.csv", POINTS, *tables, *derived, MANIFEST):
                shutil.copyfile(self.folder / name, target / name)

    def _check_unchanged(self) -> None:
        if read_manifest(self.folder) != self._manifest:
            raise InputError(f"the results in {self.folder} have been replaced or removed.")

    def _brief(self) -> pd.DataFrame:
        columns = list(self.summary.columns)
        return self.summary[[*columns[1 : columns.index("volume")], *_SHOWN]]

    def __repr__(self) -> str:
        return self._brief().to_string(max_rows=60)

    def _repr_html_(self) -> str:
        return self._brief().to_html(max_rows=60, float_format="{:.4g}".format)
