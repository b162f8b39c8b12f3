"""The viable volume at every point of a scenario."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from stoichrisk import digits
from stoichrisk.analysis.keywords import ViableOptions
from stoichrisk.analysis.viable.minimum_volume import ViableVolume, viable_volume
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.scenario import (
    Scenario,
    has_head_counts,
    model_of,
    point_of,
    points_of,
    settings_of,
    swept_at,
)
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import InputError

MOST_POINTS = 1000
_SCALED = (
    "The head counts are taken as those of the scenario's own volume, and the start grows with the "
    "volume. To keep them the same in every volume, sweep the volume in a run."
)


class Viability:
    """The smallest volume from which on the risk is at most a target: the minimum viable
    population, in litres and in individuals.

    The volumes and the head count are None if no volume will do. In a sweep they belong to the
    point that needs the most water.

    Attributes
    ----------
    volume : float or None
        Litres.
    volume_low, volume_high : float or None
        Litres that bound it, with 95% confidence or more.
    individuals : int or None
        The starting head count in that volume, summed over any patches.
    target : float
        The greatest risk that was accepted, a probability.
    table : pandas.DataFrame
        The same for every point, with the risk that a fresh run gave in its volume.
    trials : pandas.DataFrame
        The risk in each volume (litres) that was tried.
    scenario : Scenario
        What was run, with its seed.
    seed : int
        The seed, whether given or drawn.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> pond = sr.scenario("lke", parameters={"K": 0.25}, mass={"x": 0.04, "y": 0.03}, days=5)
    >>> found = sr.viable(pond, method="exact", replicates=100, target_error=0.3, seed=1)
    >>> found.volume_low <= found.volume <= found.volume_high
    True
    """

    def __init__(self, scenario: Scenario, target: float, found: list[ViableVolume]) -> None:
        settings = settings_of(scenario)
        self.scenario, self.target, self.seed = scenario, target, settings.ensemble.seed
        self._points = [plain(each.to_json() | {"warnings": each.warnings}) for each in found]
        for index, point in enumerate(self._points if settings.sweep else ()):
            point["swept"] = swept_at(scenario, index)
        self._worst = worst = max(self._points, key=lambda point: point["volume"] or math.inf)
        self.volume: float | None = worst["volume"]
        self.volume_low: float | None = worst["volume_low"]
        self.volume_high: float | None = worst["volume_high"]
        self.individuals: int | None = worst["individuals"]
        self.warnings = [
            self._place(point) + text for point in self._points for text in point["warnings"]
        ]
        self.warnings += [_SCALED] * has_head_counts(scenario)
        apart = ["parameters", "swept", "warnings"]
        table = pd.DataFrame(self._points).drop(columns=apart, errors="ignore")
        for name in reversed(settings.sweep):
            values = [point["swept"][name] for point in self._points]
            table.insert(0, f"parameter_{name}" if name in table else name, values)
        self.table = table.rename_axis("point")
        trials = pd.concat(
            dict(enumerate(each.tables["trials"] for each in found)), names=["point"]
        )
        self.trials = trials.reset_index("point").reset_index(drop=True)

    def to_json(self) -> dict[str, Any]:
        settings = settings_of(self.scenario)
        run = {"model": settings.model, "days": settings.days, "seed": self.seed}
        return {**run, "target": self.target, **self._worst, "points": self._points}

    def _place(self, point: dict[str, Any]) -> str:
        swept = [f"{name} = {value:g}" for name, value in point.get("swept", {}).items()]
        return f"At {', '.join(swept)}: " if swept else ""

    def __repr__(self) -> str:
        point = self._worst
        settings = point_of(self.scenario, self._points.index(point)).settings
        watched = settings.extinction.watched.name
        if self.volume is None:
            return self._place(point) + point["note"]
        target = f"{self.target:g}" if self.target < digits.TINY else f"{100 * self.target:g}%"
        count, divided = settings.patches.count, settings.patches.divided
        spread = f" {'divided among' if divided else 'in each of'} {count} patches" * (count > 1)
        return (
            f"{self._place(point)}{self.volume:.5g} L (95% interval {self.volume_low:.5g} to "
            f"{self.volume_high:.5g}){spread} keeps the risk of losing {watched} within "
            f"{settings.days:g} {model_of(self.scenario).time_unit}s at or under "
            f"{target}. It starts with {self.individuals:,} individuals"
            f"{' in all' * (count > 1)}. A fresh run there gave {digits.estimate(point)}. "
            f"{point['note'] or ''}"
        ).rstrip()


def viability(scenario: Scenario, options: ViableOptions, workers: Workers) -> Viability:
    """A sweep of the volume is left out."""
    scenario = seeded(scenario.replace(habitat={"volume": settings_of(scenario).habitat.volume}))
    if len(scenario) > MOST_POINTS:
        raise InputError(f"sweep has {len(scenario):,} points; viable allows {MOST_POINTS:,}.")
    each = replace(workers, advance=lambda share: workers.advance(share / len(scenario)))
    found = [viable_volume(p, options.risk, options.max_volume, each) for p in points_of(scenario)]
    return Viability(scenario, options.risk, found)
