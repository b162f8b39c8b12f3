"""A solution of the ODE, with its attractor."""

from __future__ import annotations

from typing import Any

from stoichrisk.deterministic.integrate.limitation import limiting_factors
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import require
from stoichrisk.model.values import value_of


class Solution:
    """``table`` has the states, limiting factors and observables over time, and ``final`` the
    states on the last day."""

    def __init__(self, point: Point) -> None:
        require("solve", point)
        point.check_output(0)
        self._point, model = point, point.model
        times = point.output_times(point.output_interval)
        self.table = limiting_factors(model, point.parameters, point.microcosm.initial, times)
        states = self.table[list(model.state_names)].to_dict("records")
        for name, observable in model.observables.items():
            expression = model.in_states(observable)
            self.table[name] = [
                value_of(expression, {**point.parameters, **state, "t": time})
                for state, time in zip(states, times, strict=True)
            ]
        self.final: dict[str, float] = states[-1]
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
