"""A scenario with its censuses: the microcosm of each series, at any values of the unknowns."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from stoichrisk.ensemble.scenario.fitted import Fitted, checked_microcosm, point_with
from stoichrisk.ensemble.scenario.keys import KeyPath, with_value
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import (
    Scenario,
    model_of,
    point_of,
    settings_of,
    tables_as_given,
)
from stoichrisk.ensemble.scenario.settings import Settings
from stoichrisk.ensemble.support import require, require_paths
from stoichrisk.errors import InputError
from stoichrisk.inference.censuses import read_censuses
from stoichrisk.inference.quantities import Quantity
from stoichrisk.inference.series import Series
from stoichrisk.inference.unknowns import Unknown, unknowns_of
from stoichrisk.model.model import Model
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import generator, stream_key

_FARTHEST = 7.5  # normal scores: beyond this their probabilities round to 0 or 1
_TRIES = 200  # draws from the prior, among which one must be possible
# Keys of no one series.
_SHARED = ("days", "ensemble", "output", "uncertainty", "fit", "start", "patches", "options.stages")


@dataclass(frozen=True, eq=False)
class Experiment:
    """Values of the unknowns come as rows. The ``usual`` ones are possible, and central to the
    prior. Without unknowns, a row is empty."""

    scenario: Scenario
    series: tuple[Series, ...]
    quantities: dict[str, Quantity]
    unknowns: tuple[Unknown, ...]
    usual: Floats
    notes: list[str]
    warnings: list[str]

    @property
    def settings(self) -> Settings:
        return settings_of(self.scenario)

    @property
    def model(self) -> Model:
        return model_of(self.scenario)

    @cached_property
    def last_time(self) -> float:
        return max(float(series.times[-1]) for series in self.series)

    @cached_property
    def alike(self) -> list[list[int]]:
        """The places of the series, in sets that have the same treatment and groups."""
        sets: dict[object, list[int]] = {}
        for place, series in enumerate(self.series):
            sets.setdefault((*series.treatment.values(), *self.unknowns_of(series)), []).append(
                place
            )
        return list(sets.values())

    @cached_property
    def digest(self) -> str:
        """The same for the same readings, in whatever order and under whatever names."""
        parts = []
        for series in self.series:
            for name, readings in series.readings.items():
                seen, quantity = np.isfinite(readings), self.quantities[name]
                pairs = sorted(
                    zip(series.times[seen].tolist(), readings[seen].tolist(), strict=True)
                )
                kind = quantity.is_count, quantity.settings.detection_limit
                parts.append(repr((series.label, pairs, kind)))
        return hashlib.sha256(repr(sorted(parts)).encode()).hexdigest()

    def key(self, *purpose: object) -> bytes:
        return stream_key(self.settings.ensemble.seed, "censuses", *purpose)

    def values(self, scores: Floats) -> Floats:
        """The values whose places in their priors are those of these normal scores."""
        shares = ndtr(np.clip(scores, -_FARTHEST, _FARTHEST))
        columns = [u.prior.quantiles(shares[..., i]) for i, u in enumerate(self.unknowns)]
        return np.stack(columns, axis=-1)

    def unknowns_of(self, series: Series) -> list[int]:
        return [i for i, unknown in enumerate(self.unknowns) if unknown.applies_to(series)]

    def numbers(self, series: Series, columns: Any) -> dict[KeyPath, Any]:
        """Those of the columns, one for each unknown, that bear on a series."""
        return {self.unknowns[i].path: columns[i] for i in self.unknowns_of(series)}

    def treated(self, series: Series, beyond: float = 0.0) -> Point:
        """The series' own point, which runs until so long after the last census of all."""
        return _treated(self.scenario, (*series.treatment.items(),), self.last_time + beyond)

    def point(self, series: Series, values: Floats, beyond: float = 0.0) -> Point:
        """An ``InputError`` says why the model rules these values out, if it does."""
        point = self.treated(series, beyond)
        own: dict[Fitted, float] = {
            self.unknowns[i]: float(values[i]) for i in self.unknowns_of(series)
        }
        if any(unknown.path[0] != "data" for unknown in own):
            point = point_with(point, own)
        checked_microcosm(point)
        return point

    def microcosms(
        self, series: Series, values: Floats, beyond: float = 0.0
    ) -> list[Microcosm | None]:
        """For each row, or None if the model rules it out."""
        built: dict[bytes, Microcosm | None] = {}
        for row in values:
            if row.tobytes() not in built:
                built[row.tobytes()] = None
                with suppress(InputError):
                    built[row.tobytes()] = self.point(series, row, beyond).microcosm
        return [built[row.tobytes()] for row in values]

    def objection(self, values: Floats) -> InputError | None:
        """Why the model rules these values out in some series, if it does."""
        for places in self.alike:
            series = self.series[places[0]]
            try:
                self.point(series, values)
            except InputError as error:
                return _placed(series, error)
        return None


@lru_cache(maxsize=4096)
def _treated(
    scenario: Scenario, treatment: tuple[tuple[str, float | str], ...], days: float
) -> Point:
    """Checked as if it had been typed."""
    tables = tables_as_given(scenario) | {"days": days}
    tables.pop("posterior", None)
    for key, value in treatment:
        tables = with_value(tables, tuple(key.split(".")), value, any_case=False)
    return point_of(Scenario(tables), 0)


def _placed(series: Series, error: InputError) -> InputError:
    return InputError(f"series {series.label!r}: {error}") if series.treatment else error


def experiment_of(scenario: Scenario, command: str, *, fitting: bool) -> Experiment:
    """Read the censuses, and refuse what cannot be filtered. Unless it is ``fitting``, every key
    has the scenario's value."""
    settings, point = settings_of(scenario), point_of(scenario, 0)
    if settings.data is None or settings.data.file is None:
        raise InputError(
            f"data{'.file' * bool(settings.data)} is missing: {command} needs a table of censuses. "
            "The bundled scenario six-jars is an example."
        )
    if fitting and not settings.fit:
        raise InputError(
            "fit is empty, so there is nothing to estimate. Give each unknown a prior, as "
            'fit.d = { distribution = "uniform", low = 0.1, high = 0.45 }.'
        )
    require_paths(command, point, batched=True)
    if settings.start.on == "attractor":
        raise InputError(
            f'start.on = "attractor" is not allowed with {command}: the censuses follow from the '
            "state at time 0. Give it as initial, or fit it."
        )
    if not fitting:
        point = replace(point, settings=settings.model_copy(update={"fit": {}}))
    series, quantities, notes, warnings = read_censuses(point, Path(settings.data.file))
    for key in series[0].treatment:
        if {key, key.split(".")[0]} & {*_SHARED} or key.endswith((".sample", ".detection_limit")):
            advice = " Use sample_column." * key.endswith(".sample")
            raise InputError(f"data.treatments.{key} is not allowed: all series share it.{advice}")
    if settings.posterior and not fitting:
        warnings.append(
            f"This {command} is at the scenario's values: the medians of what all jars share, and "
            "none of what was fitted by group."
            + " To use the whole posterior, give the fit or its folder."
            * (command == "forecast")
        )
    unknowns = unknowns_of(point, series)
    experiment = Experiment(scenario, series, quantities, unknowns, np.empty(0), notes, warnings)
    _check_observations(experiment)
    experiment = replace(experiment, usual=_usual(experiment))
    for places in experiment.alike:
        first = series[places[0]]
        try:
            own = experiment.point(first, experiment.usual)
            own.check()
            require(command, own)
            if differing := set(own.habitat.counted) ^ set(point.habitat.counted):
                raise InputError(
                    f"habitat.mass.{min(differing)} is not allowed to be 0 for only some of the "
                    "series and the scenario: a pool is counted in all of them, or in none."
                )
        except InputError as error:
            raise _placed(first, error) from None
    return experiment


def _check_observations(experiment: Experiment) -> None:
    fitted = {unknown.path for unknown in experiment.unknowns}
    for series in experiment.series:
        try:
            settings = experiment.treated(series).settings
        except InputError as error:
            raise _placed(series, error) from None
        assert settings.data is not None
        for name, observe in settings.data.observe.items():
            field, volume = f"data.observe.{name}", settings.habitat.volume
            own = {"negative_binomial": "size", "lognormal": "sd"}.get(observe.distribution)
            for key in ("size", "sd"):
                is_fitted = ("data", "observe", name, key) in fitted
                if key == own and getattr(observe, key) is None and not is_fitted:
                    raise InputError(f"{field}.{key} is missing: {observe.distribution} needs it.")
                if key != own and is_fitted:
                    raise InputError(f"fit.{field}.{key}: {observe.distribution} has no {key}.")
            if (most := max(series.sampled.get(name, [0.0]))) > volume * (1 + 1e-9):
                raise InputError(
                    f"{field}: a sample of {most:g} L is not allowed in a habitat of {volume:g} L. "
                    'A bare number is in litres; write "5 mL" for millilitres.'
                )


def _usual(experiment: Experiment) -> Floats:
    """The priors' medians, or else a draw near them that is possible."""
    size = len(experiment.unknowns)
    rows: Iterable[Floats] = [np.empty(0)]
    if size:
        scores = generator(stream_key("usual")).standard_normal((_TRIES, size))
        rows = experiment.values(scores * np.linspace(0, 2, _TRIES)[:, None])
    objections = []
    for row in rows:
        if (objection := experiment.objection(row)) is None:
            return row
        objections.append(objection)
    prefix = "fit: the model rules out all that the priors allow. At their medians, " * bool(size)
    raise InputError(f"{prefix}{objections[0]}")
