"""The two risks of a contrast: run now or read from results, and how far they share their luck."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from stoichrisk.analysis.contrast import intervals
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, point_of, settings_of
from stoichrisk.ensemble.storage.results import Result
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import ComputationError

Chosen = tuple[Scenario | Result, int]  # with the number of a point of its sweep


@dataclass(frozen=True)
class Side:
    """A point, the JSON of its ``estimate``, and the results that it was read from, if any."""

    point: Point
    estimate: dict[str, Any]
    stored: Result | None = None

    @property
    def split(self) -> bool:
        return bool(self.estimate.get("repeats"))

    @property
    def bounds(self) -> intervals.Bounds:
        risk, low, high = (self.estimate[key] for key in ("risk", "risk_low", "risk_high"))
        if not self.estimate["replicates"]:
            return intervals.Bounds(low, low, high, high)
        failed, unfinished, error, error_se = (
            self.estimate.get(key) or 0
            for key in ("failed", "unfinished", "step_error", "step_error_se")
        )
        unknown = (failed + unfinished) / self.estimate["replicates"]
        factor = 1 + (abs(error) + 2 * error_se) / risk if risk else 1.0
        if not self.split:  # the interval of splitting allows for the bias already
            low, high = low / factor, min(high * factor, 1.0)
        lost = risk * (1 - unknown)
        most = min((lost + unknown) * factor, high)
        return intervals.Bounds(low, max(lost / factor, low), most, high)


def sides_of(first: Chosen, second: Chosen, workers: Workers) -> list[Side]:
    """Both are checked before either is run."""
    sources, points = (first[0], second[0]), _independent_points(first, second)
    for source, point in zip(sources, points, strict=True):
        require("contrast", point)
        if isinstance(source, Scenario):
            point.check()
            method_named(point.settings.ensemble.method).check([point])
    half = replace(workers, advance=lambda share: workers.advance(share / 2))
    sides = [
        Side(point, source.points[point.index], source)
        if isinstance(source, Result)
        else Side(point, _estimate(point, half))
        for source, point in zip(sources, points, strict=True)
    ]
    for name, side in zip(("first", "second"), sides, strict=True):
        if side.estimate["risk"] is None:
            raise ComputationError(
                f"the {name} has no risk: too many of its replicates failed or ran out of steps."
            )
    return sides


def _estimate(point: Point, workers: Workers) -> dict[str, Any]:
    found = method_named(point.settings.ensemble.method).estimate(point, workers)
    return plain(found.to_json() | {"warnings": found.warnings})


def _independent_points(first: Chosen, second: Chosen) -> list[Point]:
    """One seed serves for both, unless each has its own. A point that is still to be run, and
    would draw the other's random numbers, gets the next seed."""
    chosen = first, second
    scenarios = [s.scenario if isinstance(s, Result) else s for s, _ in chosen]
    seeds = [settings_of(scenario).ensemble.seed for scenario in scenarios]
    given = [seed for seed in seeds if seed is not None]
    shared = given[0] if given else settings_of(seeded(scenarios[0])).ensemble.seed or 0

    def point(place: int, seed: int | None) -> Point:
        scenario = scenarios[place]
        if isinstance(chosen[place][0], Scenario):
            ensemble = {"seed": shared if seed is None else seed}
            scenario = scenario.replace(ensemble=ensemble, master={"long_run": False})
        return point_of(scenario, chosen[place][1])

    points = [point(place, seed) for place, seed in enumerate(seeds)]
    if points[0].key() == points[1].key():
        place = int(isinstance(second[0], Scenario))
        points[place] = point(place, (shared + 1) % 2**63)
    return points


def correlation_of(first: Side, second: Side) -> float | None:
    """That of the two estimates, or None if they share random numbers but cannot be paired.

    Streams follow from the seed, model, parameters, start and habitat alone. So stored points that
    differ only in their events, horizon, threshold and the like are not independent.
    """
    sampled = first.estimate["replicates"] and second.estimate["replicates"]
    shared = first.point.key() == second.point.key() and first.split == second.split
    if not (first.stored and second.stored and sampled and shared):
        return 0.0
    name, column = ("repeats", "risk") if first.split else ("replicates", "outcome")
    kept = name in first.stored.tables and name in second.stored.tables
    if not kept or first.point.habitat.patches != second.point.habitat.patches:
        return None
    one = first.stored.table(name, first.point.index)[column].to_numpy()
    other = second.stored.table(name, second.point.index)[column].to_numpy()
    if first.split:
        return intervals.correlation_of_repeats(one, other)
    return intervals.correlation_of_losses(one == "lost", other == "lost")
