"""The viable volume at one point of a scenario."""

import math
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from stoichrisk.analysis.viable.bracketing import Search, Trial
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.methods.estimate import Estimate
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import point_of, scenario_of
from stoichrisk.ensemble.support import method_of, require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError, InputError

_PRECISION, _ROUGH_PRECISION, _WORST_PRECISION = 0.02, 0.05, 0.1  # relative errors of the risk
_AMPLE = 400_000  # replicates beyond which the rough precision will do
_PILOT_SHARE, _PILOT_LOSSES = 1 / 16, 40  # of a full trial, and the losses to expect at least
_TRIALS = 20  # about as many as a search needs, among which ensemble.max_hours is shared
_VOLUMES = ("volume", "volume_low", "volume_high", "individuals")
_RISKS = ("risk", "risk_low", "risk_high")


class ViableVolume(Record):
    """The volume with its interval, and a fresh measure of its risk; or a ``note`` on why there
    is none. The table ``trials`` has every volume that was tried."""

    parameters: dict[str, float]
    volume: float | None
    volume_low: float | None
    volume_high: float | None
    individuals: int | None
    risk: float | None
    risk_low: float | None
    risk_high: float | None
    method: str | None
    note: str | None


def viable_volume(point: Point, target: float, largest: float, workers: Workers) -> ViableVolume:
    require("viable", point)
    risks = _RiskAtVolume(point, target, workers)
    risks.at(max(largest, 1e9)).check()  # what fails in a large volume fails in every one
    start, habitat, settings = point.microcosm.initial, point.habitat, point.settings
    share = habitat.patch.volume / habitat.volume  # the start is rounded in each patch
    per_litre = {name: share * start[name] / habitat.mass[name] for name in habitat.counted}
    spread_start = point.random_phase and point.attractor.period  # which rounds no one count
    rounded = [] if spread_start else [n for n in per_litre.values() if n > 0]
    search = Search(risks.measure, target, rounded)
    most_growth = 100.0 if risks.sampled and not method_of(point).per_event else 2.0
    numbers: dict[str, Any] = dict.fromkeys(_VOLUMES + _RISKS)
    if search.bracket(habitat.volume, largest, most_growth):
        search.narrow()
        volume, seed = search.crossing, (int(settings.ensemble.seed or 0) + 1) % 2**63
        fresh = risks.estimate(risks.at(volume, seed=seed))
        individuals = habitat.patches * sum(round(per_litre[n] * volume) for n in point.pools)
        numbers |= zip(_VOLUMES, (volume, *search.interval, individuals), strict=True)
        numbers |= {name: getattr(fresh, name) for name in (*_RISKS, "method")}
        note, warnings = _note(search), [*fresh.warnings, *_warnings(point, target, fresh)]
    else:
        numbers["method"], note, warnings = search.trials[-1].method, _why_none(point, search), []
    trials = {"trials": pd.DataFrame(search.trials)}
    return ViableVolume(
        parameters=point.parameters, **numbers, note=note, tables=trials, warnings=warnings
    )


class _RiskAtVolume:
    """Measures the risk in a volume: roughly, and then fully if it may be near the target."""

    def __init__(self, point: Point, target: float, workers: Workers) -> None:
        self.target, self.workers = target, workers
        ensemble = point.settings.ensemble
        self.sampled = method_of(point).samples
        changes: dict[str, Any] = {"max_hours": ensemble.max_hours / _TRIALS}
        if self.sampled:
            changes |= {"replicates": _replicates(point, target), "target_error": None}
        self.scenario = scenario_of(point).replace(
            ensemble=changes,
            master={"long_run": False},
            output={"paths": 0, "band_replicates": 1},
        )

    def at(self, volume: float, **ensemble: Any) -> Point:
        return point_of(self.scenario.replace(habitat={"volume": volume}, ensemble=ensemble), 0)

    def estimate(self, point: Point) -> Estimate:
        method = method_named(point.settings.ensemble.method)
        method.check([point])
        found = method.estimate(point, replace(self.workers, advance=lambda share: None))
        if not 0 <= found.risk <= 1:
            raise ComputationError(f"no replicate could be finished in {point.habitat.volume:g} L.")
        return found

    def measure(self, volume: float) -> Trial:
        self.workers.advance(1 / _TRIALS)
        try:
            point = self.at(volume)
            point.check()
            _ = point.microcosm.start
        except InputError:
            return Trial(volume, 1.0, 0.0, 1.0, 1.0)
        spread, full = self.target * (1 - self.target), point.settings.ensemble.replicates
        pilot = math.ceil(max(full * _PILOT_SHARE, _PILOT_LOSSES / spread))
        if self.sampled and 2 * pilot < full:
            rough = self._trial(self.at(volume, replicates=pilot))
            if abs(rough.risk - self.target) > 4 * math.sqrt(spread / pilot):
                return rough
        return self._trial(point)

    def _trial(self, point: Point) -> Trial:
        found = self.estimate(point)
        return Trial(
            point.habitat.volume, *(getattr(found, field.name) for field in fields(Trial)[1:])
        )


def _replicates(point: Point, target: float) -> int:
    """Enough to measure a risk near the target to ``target_error``, or to our own precision."""
    ensemble = point.settings.ensemble

    def needed(error: float) -> int:
        return math.ceil(1 / (target * (1 - target) * error**2))

    usual = max(min(needed(_PRECISION), _AMPLE), needed(_ROUGH_PRECISION))
    wanted = needed(ensemble.target_error) if ensemble.target_error else usual
    if (least := min(wanted, needed(_WORST_PRECISION))) > ensemble.max_replicates:
        raise InputError(
            f"risk = {target:g} needs at least {least:,} replicates in each volume, and "
            f"ensemble.max_replicates is {ensemble.max_replicates:,}. For so small a risk use "
            'ensemble.method = "splitting" or "master".'
        )
    return max(min(wanted, ensemble.max_replicates), ensemble.replicates, needed(0.3))


def _note(search: Search) -> str | None:
    if any(t.volume == search.interval[0] and t.method is None for t in search.trials):
        return "The smallest volume that can hold the start is already at or near the target."
    if search.recrosses:
        return (
            "Some smaller volumes meet the target too: the risk jumps where the start is rounded "
            "to one more individual. From the volume given, it stays under the target."
        )
    return None


def _why_none(point: Point, search: Search) -> str:
    settings, last = point.settings, search.trials[-1]
    if last.method is None:
        return f"No volume up to {last.volume:g} L can hold the start. Raise max_volume."
    if point.doomed:
        why = f"The ODE itself loses {point.pool}, which no volume prevents."
    elif settings.noise or settings.catastrophes:
        why = "Environmental noise and catastrophes do not average out in a larger volume."
    elif point.uncertain:
        why = "Some draws of the uncertain parameters may lose it in any volume."
    else:
        fewest = point.extremes[0] * last.volume / point.habitat.volume
        why = f"There the ODE's attractor falls to {fewest:.3g} individuals of {point.pool}."
    return (
        f"No volume up to {last.volume:g} L keeps the risk under {search.target:g}: in the "
        f"largest it is {last.risk:.3g}. {why}"
    )


def _warnings(point: Point, target: float, fresh: Estimate) -> list[str]:
    warnings = []
    if point.doomed:
        warnings.append(
            f"The ODE loses {point.pool} in the long run, so this volume only puts the loss off "
            f"until after {point.model.time_unit} {point.settings.days:g}."
        )
    if fresh.risk > max(target + 4 * fresh.risk_se, 1.01 * target):
        warnings.append(
            f"A fresh run in this volume has a risk of {fresh.risk:.3g}, above the target. "
            "The risk is uneven here: use volume_high."
        )
    return warnings
