"""The check of the deterministic limit, and its verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.analysis.limit import attraction, measures
from stoichrisk.analysis.limit.ladder import LINEAR, ladder_for
from stoichrisk.analysis.limit.setting import demographic
from stoichrisk.analysis.options import LimitOptions
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.scenario import Scenario, settings_of
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.workers import Workers

SLOPES = (-0.6, -0.4)
_VARIANCE_ALLOWED, _BIAS_ALLOWED = 0.1, 0.1  # beyond sampling error: finite volumes and steps
_SURE = 4.0  # standard errors
_NORMAL_95 = 1.959964


@dataclass(frozen=True)
class _Check:
    name: str
    value: float
    low: float
    high: float

    @property
    def passed(self) -> bool:
        return bool(self.low <= self.value <= self.high)


class Limit:
    """How the paths of a scenario approach the ODE as the volume grows.

    ``table`` has a row for each volume, ``checks`` one for each condition of ``passed``, and
    ``variances`` one for each state. ``notes`` say how the run differs from the scenario.
    """

    def __init__(self, scenario: Scenario, options: LimitOptions, workers: Workers) -> None:
        scenario = seeded(scenario)
        plain_scenario, notes = demographic(scenario)
        self._ladder = ladder = ladder_for(plain_scenario, options)
        theory, rungs, first = ladder.theory, ladder.rungs, ladder.rungs[0]
        self._measures = [
            measures.measured(rung, theory, measures.paths_of(rung, "limit", workers))
            for rung in rungs
        ]
        self.method, self.horizon = first.sampler.method, first.point.settings.days
        self.seed = settings_of(scenario).ensemble.seed
        self.notes = [*notes, *ladder.notes]
        self.warnings = list(first.sampler.remarks.warnings)
        volumes = np.array([rung.point.habitat.volume for rung in rungs])
        errors = [found.error for found in self._measures]
        fitted = measures.slope(volumes, errors)
        self.slope, slope_se = fitted.value, fitted.se
        self.slope_interval = self.slope - _NORMAL_95 * slope_se, self.slope + _NORMAL_95 * slope_se
        self.table = pd.DataFrame(
            {
                "volume": volumes,
                "replicates": [rung.replicates for rung in rungs],
                "error": [error.value for error in errors],
                "error_se": [error.se for error in errors],
                "theory": theory.error / np.sqrt(volumes),
                "linear": [theory.holds(rung.point) for rung in rungs],
                "bias": [found.bias for found in self._measures],
            }
        )
        self.variances = self._variances()
        checks = [_Check("slope", self.slope, *SLOPES), *self._theory_checks()]
        self.checks = pd.DataFrame([{**vars(check), "passed": check.passed} for check in checks])
        self.passed = all(check.passed for check in checks)
        self._add_distances(workers)
        if (spread := theory.spread(volumes[0])) > LINEAR * 1.001:
            self.warnings.append(
                f"{volumes[0]:g} L is too small for the slope of -1/2 to be expected over this "
                f"horizon: it sets in from about {volumes[0] * (spread / LINEAR) ** 2:.2g} L."
            )
        if 3 * slope_se > 0.1:
            self.warnings.append(
                "The slope is too uncertain for a firm verdict. Use more replicates, or volumes "
                "that lie further apart."
            )

    def _variances(self) -> pd.DataFrame:
        """Pooled over the volumes in which the theory holds, or over all if it holds in none."""
        chosen = self.table.index[self.table["linear"] | ~self.table["linear"].any()]
        weights, rows = list(self.table["replicates"][chosen]), []
        for name in self._measures[0].ratios:
            ratio = measures.pooled([self._measures[i].ratios[name] for i in chosen], weights)
            rows.append({"state": name, "ratio": ratio.value, "ratio_se": ratio.se})
        return pd.DataFrame(rows, columns=["state", "ratio", "ratio_se"])

    def _theory_checks(self) -> list[_Check]:
        """That the mean path is the ODE's in the largest volume, and the variance the theory's."""
        top = self._ladder.rungs[-1]
        if not self.table["linear"].iloc[-1]:
            self.notes.append(
                "Only the slope is judged: even in the largest volume the paths stray too far, or "
                "run too near a kink of the rates, for the linear-noise approximation to hold."
            )
            return []
        allowed = _BIAS_ALLOWED + _SURE / math.sqrt(top.replicates)
        checks = [_Check("bias of the mean path", self._measures[-1].bias, 0.0, allowed)]
        if self.method == "agents" and top.point.settings.agents.life_history:
            self.notes.append(
                "The variance is not judged: individuals with a life history are not the jump "
                "process that the linear-noise approximation describes."
            )
            return checks
        living = {pool.name for pool in top.point.model.living}
        for name, ratio, se in self.variances.itertuples(index=False):
            factor = math.exp(_VARIANCE_ALLOWED + _SURE * se / max(ratio, 1e-300))
            check = _Check(f"variance of {name} over theory", ratio, 1 / factor, factor)
            if name in living:
                checks.append(check)
            elif not check.passed:
                self.warnings.append(
                    f"The variance of {name} is {ratio:.3g} times the theory's. Only populations "
                    "are judged, since a nutrient that relaxes within one step is not resolved."
                )
        return checks

    def _add_distances(self, workers: Workers) -> None:
        self.table[["distance", "distance_se"]] = math.nan
        self.distance_slope = None
        if reason := attraction.obstacle(self._ladder.rungs[0].point):
            self.notes.append(f"No distance to the attractor is given: {reason}.")
            return
        found = attraction.distances(self._ladder, workers)
        self.table[["distance", "distance_se"]] = [(each.value, each.se) for each in found]
        self.distance_slope = measures.slope(self.table["volume"].to_numpy(), found).value

    @property
    def answer(self) -> str:
        """The verdict, in one sentence."""
        low, high = self.slope_interval
        fit = (
            f"their distance from the ODE falls as the volume to the power {self.slope:.3f} "
            f"(95% interval {low:.3f} to {high:.3f}; theory -0.5)"
        )
        if self.passed:
            return f"Passed: the paths of method {self.method} converge, and {fit}."
        failed = ", ".join(self.checks["name"][~self.checks["passed"]])
        return f"Failed ({failed}): for the paths of method {self.method}, {fit}."

    def to_json(self) -> dict[str, Any]:
        point, table = self._ladder.rungs[0].point, self.table
        return plain(
            {
                "model": point.settings.model,
                "method": self.method,
                "seed": self.seed,
                "horizon": self.horizon,
                "step": self._ladder.rungs[0].sampler.plan.step,
                "mass": dict(point.habitat.mass),
                "volumes": list(table["volume"]),
                "replicates": list(table["replicates"]),
                "errors": list(table["error"]),
                "errors_se": list(table["error_se"]),
                "theory_errors": list(table["theory"]),
                "slope": self.slope,
                "slope_low": self.slope_interval[0],
                "slope_high": self.slope_interval[1],
                "variances": self.variances.to_dict("records"),
                "attractor": point.attractor.to_json(),
                "attractor_distances": list(table["distance"]),
                "attractor_slope": self.distance_slope,
                "checks": self.checks.to_dict("records"),
                "passed": self.passed,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        return "\n".join([self.answer, repr(self.table), *self.notes])


def volume_rows(found: Limit) -> tuple[list[str], list[list[str]]]:
    """The headings and rows of the ladder, as text."""
    headings = ["volume (L)", "replicates", "error", "theory", "distance to attractor"]
    return headings, [
        [
            f"{row.volume:,.10g}",
            f"{row.replicates:,}",
            f"{row.error:.3g} ± {row.error_se:.1g}",
            f"{row.theory:.3g}",
            "" if math.isnan(row.distance) else f"{row.distance:.3g}",
        ]
        for row in found.table.itertuples()
    ]


def check_rows(found: Limit) -> tuple[list[str], list[list[str]]]:
    return ["check", "value", "allowed", "verdict"], [
        [name, f"{value:.3f}", f"{low:.3g} to {high:.3g}", "pass" if passed else "FAIL"]
        for name, value, low, high, passed in found.checks.itertuples(index=False)
    ]
