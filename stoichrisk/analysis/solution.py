"""A solution of the ODE, with its attractor."""

from __future__ import annotations

from typing import Any

import pandas as pd

from stoichrisk.deterministic.solution import trajectory
from stoichrisk.ensemble.findings import plain
from stoichrisk.ensemble.point import Point


class Solution:
    """``table`` has the states over time, and ``final`` those on the last day."""

    def __init__(self, point: Point) -> None:
        self._point, names = point, point.model.state_names
        point.check_output(0)
        times = point.output_times(point.output_interval)
        states = trajectory(point.model, point.parameters, point.microcosm.initial, times)
        self.table = pd.DataFrame({"time": times, **dict(zip(names, states.T, strict=True))})
        self.final = dict(zip(names, map(float, states[-1]), strict=True))
        self.attractor = point.attractor

    def to_json(self) -> dict[str, Any]:
        point = self._point
        return plain(
            {
                "model": point.settings.model,
                "days": point.settings.days,
                "parameters": point.parameters,
                "initial": dict(point.microcosm.initial),
                "final": self.final,
                "attractor": self.attractor.to_json(),
            }
        )

    def __repr__(self) -> str:
        return f"<Solution ending at {self.final}, bound for {self.attractor.kind}>"
