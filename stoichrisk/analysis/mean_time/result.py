"""The mean time to extinction at every point of a scenario."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from typing import Annotated, Any

import pandas as pd

from stoichrisk.analysis.mean_time.estimate import PointMeanTime, mean_time_at
from stoichrisk.digits import share
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.scenario import Scenario, model_of, points_of, settings_of
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import InputError
from stoichrisk.model.markup import Html, Markup
from stoichrisk.model.validation import Positive, Section, Unit

MOST_POINTS = 1000
_KEYS = [item.name for item in fields(PointMeanTime) if item.repr]
_WORDS = ("basis", "method", "reason")
_DAYS_A_YEAR = 365.25


class MeanTimeOptions(Section):
    seconds: Annotated[Positive, Unit("s")]
    """The CPU seconds that one point may take."""


class MeanTime:
    """The mean time until the watched population is lost, from the scenario's start.

    Times are in days, or in the model's own unit. In a sweep, the single values belong to the
    point with the shortest mean time.

    Attributes
    ----------
    mean_time, mean_time_low, mean_time_high : float or None
        The mean and its 95% interval. They are None if it is withheld.
    reason : str or None
        Why it is withheld.
    answer : str
        The finding, in words.
    table : pandas.DataFrame
        A row for each point, with the median, the hazard, the end of the transient and the method.
    hazards : pandas.DataFrame
        For each ``point`` and span of time from ``start`` to ``end``: the ``hazard``, per day, and
        the ``survival`` at its end.
    scenario : Scenario
        What was run, with its seed.
    seed : int
        The seed, whether given or drawn.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> jar = sr.scenario("lke", parameters={"K": 0.25}, mass={"x": 0.04, "y": 0.03}, seed=1)
    >>> found = sr.mean_time(jar, method="exact")
    >>> found.mean_time_low < found.mean_time < found.mean_time_high
    True
    """

    def __init__(self, scenario: Scenario, found: list[PointMeanTime]) -> None:
        self.scenario, self.seed = scenario, settings_of(scenario).ensemble.seed
        self._points, self._places, self.warnings = [], [], []
        for point, each in zip(points_of(scenario), found, strict=True):
            own = {"pool": point.pool, "swept": point.swept, "warnings": each.warnings}
            self._points.append(plain({key: getattr(each, key) for key in _KEYS} | own))
            self._places.append(place := f"At {point.place}: " if point.swept else "")
            self.warnings += [place + text for text in each.warnings]
        means = [math.inf if each.mean_time is None else each.mean_time for each in found]
        self._index = means.index(min(means))
        shortest = found[self._index]
        self.mean_time, self.reason = shortest.mean_time, shortest.reason
        self.mean_time_low, self.mean_time_high = shortest.mean_time_low, shortest.mean_time_high
        self.answer = self._sentence(self._index)

        numbers = {key: float for key in _KEYS if key not in _WORDS} | {"replicates": "Int64"}
        table = pd.DataFrame(self._points, columns=_KEYS).astype(numbers)
        for name in reversed(settings_of(scenario).sweep):
            values = [point["swept"][name] for point in self._points]
            table.insert(0, f"parameter_{name}" if name in table else name, values)
        self.table = table.rename_axis("point")
        curves = {n: each.tables["hazards"] for n, each in enumerate(found) if each.tables}
        self.hazards = pd.DataFrame()
        if curves:
            joined = pd.concat(curves, names=["point"])
            self.hazards = joined.reset_index("point").reset_index(drop=True)

    def to_json(self) -> dict[str, Any]:
        run = {"model": settings_of(self.scenario).model, "seed": self.seed}
        run |= {"time_unit": model_of(self.scenario).time_unit, "answer": self.answer}
        whole = {"warnings": self.warnings, "points": self._points}
        return run | self._points[self._index] | whole

    def _sentence(self, index: int) -> str:
        point, unit = self._points[index], model_of(self.scenario).time_unit
        opening = f"{place[:-2]}, the" if (place := self._places[index]) else "The"
        subject = f"{opening} mean time to the loss of {point['pool']}"
        if (mean := point["mean_time"]) is None:
            return f"{subject} is withheld. {point['reason']}"
        years = f", or {_number(mean / _DAYS_A_YEAR)} years"
        years *= unit == "day" and mean > 3 * _DAYS_A_YEAR
        low, high = (_number(point[f"mean_time_{end}"]) for end in ("low", "high"))
        interval = f" (95% interval {low} to {high})" * bool(point["mean_time_se"])
        return f"{subject} is {_number(mean)} {unit}s{interval}{years}."

    def _outline(self) -> tuple[str, dict[str, str]]:
        if len(self._points) > 1:
            others = (n for n in range(len(self._points)) if n != self._index)
            return self.answer, {f"point {n}": self._sentence(n) for n in others} | {
                "seed": f"{self.seed}"
            }
        point, unit, lines = self._points[0], model_of(self.scenario).time_unit, {}
        if point["median_time"] is not None:
            lines["median"] = f"{_number(point['median_time'])} {unit}s"
        if point["horizon"]:
            lines["survival"] = f"{share(point['survival'])} by {unit} {point['horizon']:,.6g}"
        if point["mean_time"] is None and point["horizon"]:
            lines["at least"] = f"{_number(point['restricted_mean'])} {unit}s, the restricted mean"
        if point["transient"]:
            since = f"from {unit} {point['transient']:,.6g} on"
            lines["hazard"] = f"{point['hazard']:.3g} per {unit} on average, {since}"
        if point["method"]:
            effort = f", {point['replicates']:,} paths, seed {self.seed}"
            lines["method"] = point["method"] + effort * bool(point["replicates"])
        return self.answer, lines

    def __repr__(self) -> str:
        return Markup().outline(*self._outline())

    def _repr_html_(self) -> str:
        return Html().outline(*self._outline())


def _number(value: float) -> str:
    """To three digits."""
    return f"{float(f'{value:.3g}'):,g}" if value < 1e6 else f"{value:.3g}"


def mean_times(scenario: Scenario, options: MeanTimeOptions, workers: Workers) -> MeanTime:
    if len(scenario) > MOST_POINTS:
        raise InputError(f"sweep has {len(scenario):,} points; mean_time allows {MOST_POINTS:,}.")
    settings = settings_of(scenario)
    if "days" in settings.sweep:
        raise InputError("sweep.days is not allowed: a mean time has no horizon. Leave it out.")
    scenario = seeded(scenario)
    changes: dict[str, Any] = {"master": {"long_run": True}, "output": {"band_replicates": 1}}
    if (method := settings.ensemble.method) in ("exact", "leap"):
        changes["splitting"] = {"sampler": method}
    points = list(points_of(scenario.replace(**changes)))
    for point in points:
        require("mean_time", point)
        require(method, point)
        point.check()
    if method == "master":
        method_named(method).check(points)
    each = replace(workers, advance=lambda share: workers.advance(share / len(points)))
    return MeanTime(scenario, [mean_time_at(point, options.seconds, each) for point in points])
