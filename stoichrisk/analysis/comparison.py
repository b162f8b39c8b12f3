"""Several methods on one scenario: risk, interval and cost side by side."""

import math
import re
from typing import Any

import pandas as pd

from stoichrisk.analysis.keywords import CompareOptions
from stoichrisk.ensemble.methods import method_named
from stoichrisk.ensemble.methods.choice import sampler_for
from stoichrisk.ensemble.runner import seeded
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.scenario.scenario import Scenario, base_point
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import METHODS, require
from stoichrisk.ensemble.workers import Workers
from stoichrisk.errors import InputError, StoichriskError

_NUMBERS = ("replicates", "risk", "risk_se", "risk_low", "risk_high")


class Comparison:
    """The risk of one scenario by several methods.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``method``: its ``replicates``; the ``risk``, a probability, with ``risk_se``
        and the 95% interval ``risk_low`` to ``risk_high``; the elapsed ``seconds``, without
        compilation; ``seconds_for_1_percent``, which a relative standard error of 1% would take at
        that pace; and the ``reason`` if it gave no risk.
    seed : int
        The seed, whether given or drawn.
    warnings : list of str
        What needs care in this result.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> found = sr.compare("knife_edge_full", methods="leap,master", days=20, replicates=100)
    >>> list(found.table["method"][found.table["reason"] == ""])
    ['leap']
    """

    def __init__(self, scenario: Scenario, options: CompareOptions, workers: Workers) -> None:
        self._point = point = base_point(seeded(scenario))
        require("compare", point)
        point.check()
        self.seed = point.settings.ensemble.seed
        self.warnings = ["The sweep is left out."] if len(scenario) > 1 else []
        rows = [
            self._row(name, options.seconds, workers) for name in dict.fromkeys(options.methods)
        ]
        columns = ["method", *_NUMBERS, "seconds", "seconds_for_1_percent", "reason"]
        self.table = pd.DataFrame(rows, columns=columns).astype({"replicates": "Int64"})
        self._rows = [dict.fromkeys(columns) | row for row in rows]

    def _row(self, method: str, seconds: float, workers: Workers) -> dict[str, Any]:
        tables = {
            "ensemble": {"method": method, "max_hours": seconds / 3600},
            "master": {"long_run": False},
        }
        try:
            point = base_point(self._point.scenario.replace(**tables))
            _check(point, method, seconds)
            found = method_named(method).estimate(point, workers)
        except StoichriskError as error:
            limit = r"ensemble\.max_hours(?: (?:from|=) [\d.e-]*\d)?"
            return {"method": method, "reason": re.sub(limit, "seconds", str(error))}
        self.warnings += [f"{method}: {text}" for text in found.warnings]
        if point.settings.agents_in_force.life_history:
            self.warnings.append("agents: with a life history their risk is meant to differ.")
        taken = found.simulate_s
        relative = found.risk_se / found.risk if 0 < found.risk < 1 else math.nan
        return {
            "method": method,
            **{name: getattr(found, name) for name in _NUMBERS},
            "seconds": taken,
            "seconds_for_1_percent": taken * relative**2 * 1e4 if found.replicates else taken,
            "reason": "",
        }

    def to_json(self) -> dict[str, Any]:
        point = self._point
        return plain(
            {
                "model": point.settings.model,
                "days": point.settings.days,
                "parameters": point.parameters,
                "volume": point.habitat.volume,
                "seed": self.seed,
                "methods": self._rows,
                "warnings": self.warnings,
            }
        )

    def __repr__(self) -> str:
        ran = self.table["reason"] == ""
        left = [f"{row.method}: {row.reason}" for row in self.table[~ran].itertuples()]
        shown = self.table[ran].drop(columns="reason").to_string(index=False)
        return "\n".join([shown, *left] if ran.any() else left)


def _check(point: Point, method: str, seconds: float) -> None:
    if METHODS[method].samples:
        sampler, replicates = sampler_for(point), point.settings.ensemble.replicates
        if method not in ("auto", sampler.method):
            raise InputError(f"for this scenario it is the same as {sampler.method!r}.")
        if (needed := sampler.seconds * max(replicates, sampler.lanes)) > seconds:
            raise InputError(
                f"{replicates:,} replicates would take about {needed:,.0f} CPU seconds, and "
                f"seconds = {seconds:g}. Raise that, use fewer replicates, or make a numerous pool "
                "continuous with a habitat.mass of 0."
            )
    method_named(method).check([point])
