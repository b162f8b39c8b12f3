"""What the ODE says at a point, to stand beside the risk."""

import math

import numpy as np
import pandas as pd

from stoichrisk.ensemble.findings import Findings
from stoichrisk.ensemble.point import Point

_FINE, _ORBIT = 4001, 256


def deterministic_findings(point: Point) -> Findings:
    """The attractor, the solution, and whether the ODE foresees the loss by itself."""
    names, microcosm, reached = point.model.state_names, point.microcosm, point.attractor
    times = point.output_times(point.output_interval)
    fine = np.union1d(times, np.linspace(0, microcosm.days, _FINE))
    states = microcosm.solution(fine)
    unit = point.habitat.unit(point.pool)
    counts = states[names.index(point.pool)] / unit
    under = counts < math.floor(point.settings.extinction.threshold) + 0.5
    if point.pool in reached.lost:
        cause = "deterministic"
    else:
        cause = "trough under threshold" if under.any() else "noise"
    summary = {
        "attractor": reached.to_json(),
        "ode": {
            "lowest": counts.min(),
            "trough": reached.min[point.pool] / unit,
            "lost_on": fine[under.argmax()] if under.any() else None,
            "cause": cause,
        },
    }
    shown = states[:, np.searchsorted(fine, times)]
    thinned = slice(None, None, max(1, len(reached.times) // _ORBIT) if reached.period else 1)
    tables = {
        "solution": pd.DataFrame({"time": times, **dict(zip(names, shown, strict=True))}),
        "attractor": pd.DataFrame(
            {"time": reached.times, **dict(zip(names, reached.orbit.T, strict=True))}
        ).iloc[thinned],
    }
    undetermined = [f"The attractor was not found: {reached.note}"]
    return Findings(summary, tables, undetermined if reached.kind == "undetermined" else [])
