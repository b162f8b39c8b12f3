"""The check of the deterministic limit, and its verdict."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.analysis.keywords import LimitOptions
from stoichrisk.analysis.limit import attraction, delayed, measures
from stoichrisk.analysis.limit.demographic import demographic
from stoichrisk.analysis.limit.volume_series import LINEAR, volume_series
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.scenario import Scenario, settings_of
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.workers import Workers

SLOPES = (-0.6, -0.4)
_VARIANCE_ALLOWED, _BIAS_ALLOWED = 0.1, 0.1  # beyond sampling error: finite volumes and steps
_STANDARD_ERRORS = 4.0  # a correct method then fails under one check in 10,000
_NORMAL_95 = 1.959964


Check = tuple[str, float, float, float]  # a name, the value, and the least and most allowed


class Limit:
    """How the paths of a scenario approach the ODE as the volume grows.

    Attributes
    ----------
    passed : bool
        Whether every check passed.
    answer : str
        The verdict, in one sentence.
    slope : float
        The power of the volume by which the error falls. In theory it is -0.5.
    slope_interval : tuple of float
        Its 95% interval.
    distance_slope : float or None
        The same power for the distance to the attractor.
    table : pandas.DataFrame
        A row for each ``volume`` (litres), with its ``replicates``. ``error``, its ``theory`` and
        the ``distance`` to the attractor are shares of each state's peak. ``bias`` is in standard
        deviations of a path, and ``linear`` says whether the linear-noise approximation holds.
    checks : pandas.DataFrame
        A row for each condition of ``passed``: its ``value``, and the ``low`` and ``high`` allowed.
    variances : pandas.DataFrame
        For each state, the ``ratio`` of its variance to the theory's, and ``ratio_se``.
    method : str
        The method whose paths were checked.
    horizon : float
        The days over which they were followed.
    seed : int
        The seed, whether given or drawn.
    notes : list of str
        How the run differs from the scenario.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> found = sr.limit("knife_edge_full", horizon=4, replicates=64, seed=1)
    >>> found.passed, round(found.slope, 1)
    (True, -0.5)
    """

    def __init__(self, scenario: Scenario, options: LimitOptions, workers: Workers) -> None:
        scenario = seeded(scenario)
        plain_scenario, notes = demographic(scenario)
        self._series = series = volume_series(plain_scenario, options)
        theory, levels, first = series.theory, series.levels, series.levels[0]
        self._measures = [
            measures.measured(level, theory, measures.paths_of(level, "limit", workers))
            for level in levels
        ]
        self.method, self.horizon = first.sampler.method, first.point.settings.days
        self.seed = settings_of(scenario).ensemble.seed
        self.notes = [*notes, *series.notes, *[delayed.UNJUDGED] * bool(first.point.model.delay)]
        self.warnings = list(first.sampler.remarks.warnings)
        volumes = np.array([level.point.habitat.volume for level in levels])
        errors = [found.error for found in self._measures]
        self.slope, slope_se = measures.slope(volumes, errors)
        self.slope_interval = self.slope - _NORMAL_95 * slope_se, self.slope + _NORMAL_95 * slope_se
        self.table = pd.DataFrame(
            {
                "volume": volumes,
                "replicates": [level.replicates for level in levels],
                "error": [error.value for error in errors],
                "error_se": [error.se for error in errors],
                "theory": theory.error / np.sqrt(volumes),
                "linear": [theory.holds(level.point) for level in levels],
                "bias": [found.bias for found in self._measures],
            }
        )
        self.variances = self._variances()
        checks = [("slope", self.slope, *SLOPES), *self._theory_checks()]
        self.checks = pd.DataFrame(checks, columns=["name", "value", "low", "high"])
        self.checks["passed"] = [low <= value <= high for _, value, low, high in checks]
        self.passed = bool(self.checks["passed"].all())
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
        weights = list(self.table["replicates"][chosen])
        rows = [
            (name, *measures.pooled([self._measures[i].ratios[name] for i in chosen], weights))
            for name in self._measures[0].ratios
        ]
        return pd.DataFrame(rows, columns=["state", "ratio", "ratio_se"])

    def _theory_checks(self) -> list[Check]:
        """That the mean path is the ODE's in the largest volume, and the variance the theory's."""
        top = self._series.levels[-1]
        if not self.table["linear"].iloc[-1]:
            self.notes.append(
                "Only the slope is judged: even in the largest volume the paths stray too far, or "
                "run too near a kink of the rates, for the linear-noise approximation to hold."
            )
            return []
        allowed = _BIAS_ALLOWED + _STANDARD_ERRORS / math.sqrt(top.replicates)
        checks = [("bias of the mean path", self._measures[-1].bias, 0.0, allowed)]
        if top.point.model.delay:
            return checks
        if top.point.settings.agents_in_force.life_history:
            self.notes.append(
                "The variance is not judged: individuals with a life history are not the jump "
                "process that the linear-noise approximation describes."
            )
            return checks
        living = {pool.name for pool in top.point.model.living}
        for name, ratio, se in self.variances.itertuples(index=False):
            factor = math.exp(_VARIANCE_ALLOWED + _STANDARD_ERRORS * se / max(ratio, 1e-300))
            if name in living:
                checks.append((f"variance of {name} over theory", ratio, 1 / factor, factor))
            elif not 1 / factor <= ratio <= factor:
                self.warnings.append(
                    f"The variance of {name} is {ratio:.3g} times the theory's. Only populations "
                    "are judged, since a nutrient that relaxes within one step is not resolved."
                )
        return checks

    def _add_distances(self, workers: Workers) -> None:
        self.table[["distance", "distance_se"]] = math.nan
        self.distance_slope = None
        if reason := attraction.why_no_distance(self._series.levels[0].point):
            self.notes.append(f"No distance to the attractor is given: {reason}.")
            return
        found = attraction.distances(self._series, workers)
        self.table[["distance", "distance_se"]] = found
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
        point, table = self._series.levels[0].point, self.table
        return plain(
            {
                "model": point.settings.model,
                "method": self.method,
                "seed": self.seed,
                "horizon": self.horizon,
                "step": self._series.levels[0].sampler.plan.step,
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
    """The headings and rows of the volume series, as text."""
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
