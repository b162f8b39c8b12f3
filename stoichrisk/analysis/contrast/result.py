"""Two risks side by side, with their difference and their ratio."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from stoichrisk import digits
from stoichrisk.analysis.contrast.intervals import difference_interval, ratio_interval
from stoichrisk.analysis.contrast.sides import Side, correlation_of
from stoichrisk.ensemble.scenario.keys import leaves
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.model.markup import Html, Markup, brief

_SIDES = ("first", "second")
_ESTIMATED = ("method", "replicates", "risk", "risk_se", "risk_low", "risk_high")
_MEASURES = [name + end for name in ("difference", "ratio") for end in ("", "_low", "_high")]
_NO_BEARING = ("format", "title", "output", "analysis", "sweep", "master", "splitting", "ensemble")
_MOST_NAMED = 4  # settings in a label
_UNPAIRED = (
    "The two runs drew the same random numbers, and their replicates cannot be paired. "
    "The intervals allow for the worst correlation. Run one again with another seed."
)


class Contrast:
    """How a second risk differs from a first. All intervals are of 95%.

    Attributes
    ----------
    difference, difference_low, difference_high : float
        The second risk less the first, as a probability.
    ratio, ratio_low, ratio_high : float
        The second risk over the first. If the first is 0, the ratio and its upper limit are
        infinite; if both are, the ratio is NaN. JSON has null for either.
    correlation : float
        That of the two estimates: 0, unless stored results drew the same random numbers.
    answer : str
        The finding, in words.
    table : pandas.DataFrame
        The same numbers as one row.
    risks : pandas.DataFrame
        A row for each side: what sets it apart, its method and seed, and its risk.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> found = sr.contrast("lke", change={"K": 1}, volume=0.2, days=30, bias=0.1, seed=1)
    >>> found.difference_low <= found.difference <= found.difference_high
    True
    """

    def __init__(self, first: Side, second: Side) -> None:
        correlation, labels = correlation_of(first, second), _labels(first.point, second.point)
        self.correlation = -1.0 if correlation is None else correlation
        base, risk = first.estimate["risk"], second.estimate["risk"]
        given = first.bounds, second.bounds, self.correlation
        self.difference: float = risk - base
        self.difference_low, self.difference_high = difference_interval(*given)
        self.ratio: float = risk / base if base else math.inf if risk else math.nan
        self.ratio_low, self.ratio_high = ratio_interval(*given)
        self.warnings = [_UNPAIRED] * (correlation is None)
        if not any(labels):
            self.warnings.append("The two scenarios are the same in all that bears on the risk.")
        self._sides = {}
        for name, label, side in zip(_SIDES, labels, (first, second), strict=True):
            settings = side.point.settings
            self._sides[name] = {
                "label": label,
                "model": settings.model,
                "pool": side.point.pool,
                "days": settings.days,
                "seed": settings.ensemble.seed,
                **{key: side.estimate[key] for key in _ESTIMATED},
            }
            self.warnings += [f"The {name}: {text}" for text in side.estimate["warnings"]]
        self.table = pd.DataFrame([self._numbers()])
        self.risks = pd.DataFrame(self._sides.values(), pd.Index(_SIDES, name="side"))
        self.answer = self._answer()

    def _numbers(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in (*_MEASURES, "correlation")}

    def to_json(self) -> dict[str, Any]:
        words = {"answer": self.answer, "warnings": self.warnings}
        return plain(self._numbers() | self._sides | words)

    def _answer(self) -> str:
        first, second = (
            f"with {side['label']}" if side["label"] else f"in the {name}"
            for name, side in self._sides.items()
        )
        risks = " against ".join(digits.risk(self._sides[name]) for name in reversed(_SIDES))
        if self.difference_low > 0 or self.difference_high < 0:
            verdict = f"is {'higher' if self.difference > 0 else 'lower'} {second} than {first}"
        else:
            verdict = f"{second} cannot be told from that {first}"
        text = f"The risk {verdict}: {risks}. With 95% confidence the difference is "
        text += "{1} to {2}{3}".format(*self._difference())
        _, low, high = self._ratio()
        if self.ratio_high < math.inf:
            return f"{text}, and the ratio {low} to {high}."
        if 0 < self.ratio_low < math.inf:
            return f"{text}, and the ratio at least {low}."
        return f"{text}. They have no ratio."

    def _difference(self) -> list[str]:
        """The estimate, the ends of its interval, and their unit."""
        values = self.difference, self.difference_low, self.difference_high
        scale = 100 if max(map(abs, values)) >= digits.TINY else 1
        estimate, low, high = (scale * value for value in values)
        texts = ["+" * (v > 0) + digits.within(v, low, high) for v in (estimate, low, high)]
        return [*texts, " percentage points" * (scale > 1)]

    def _ratio(self) -> list[str]:
        values = self.ratio, self.ratio_low, self.ratio_high
        texts = [digits.within(value, *values[1:]) for value in values]
        return [{"nan": "none", "inf": "infinity"}.get(text, text) for text in texts]

    def _lines(self) -> dict[str, str]:
        lines = {
            name: f"{side['label']}: " * bool(side["label"])
            + f"{digits.estimate(side)}, by {side['method']} with seed {side['seed']}"
            for name, side in self._sides.items()
        }
        lines["difference"] = "{} ({} to {}){}".format(*self._difference())
        lines["ratio"] = "{} ({} to {})".format(*self._ratio())
        if self.correlation:
            lines["correlation"] = f"{self.correlation:.2f}, as the runs share random numbers"
        return lines

    def __repr__(self) -> str:
        return Markup().outline(self.answer, self._lines())

    def _repr_html_(self) -> str:
        return Html().outline(self.answer, self._lines())


def _labels(first: Point, second: Point) -> list[str]:
    """For each, the settings in which it differs from the other."""
    both = [_settings(point) for point in (first, second)]
    keys = [key for key in both[0] | both[1] if both[0].get(key) != both[1].get(key)]
    if "model" in keys:  # all else may follow from that
        return [f"model = {own['model']}" for own in both]
    if "model_text" in keys:
        return [f"the {name} version of {first.settings.model}" for name in _SIDES]
    labels = []
    for own in both:
        named = {key: own[key] for key in keys if key in own}
        lacking = dict.fromkeys(key.split(".")[0] for key in keys if key not in own)
        parts = [f"{key} = {brief(value)}" for key, value in named.items()]
        for table in lacking:
            has = any(key.split(".")[0] == table for key in own)
            missing = (key for key in keys if key not in own and key.split(".")[0] == table)
            parts.append(f"no {next(missing) if has else table}")
        labels.append(", ".join(parts[:_MOST_NAMED]) + " and more" * (len(parts) > _MOST_NAMED))
    return labels


def _settings(point: Point) -> dict[str, Any]:
    """By their dotted names, and parameters by their own."""
    tables = {key: value for key, value in point.settings.plain().items() if key not in _NO_BEARING}
    tables["ensemble"] = {"demographic_noise": point.settings.ensemble.demographic_noise}
    tables["agents"] = point.settings.agents_in_force.model_dump(exclude_defaults=True)
    tables["initial"] = point.initial
    found = {".".join(map(str, path)): value for path, value in leaves(tables)}
    return {k.removeprefix("parameters."): v for k, v in found.items() if v not in ({}, [])}
