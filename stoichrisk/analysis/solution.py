"""A solution of the ODE, with its attractor."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from stoichrisk.deterministic.integrate.limitation import limiting_factors
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.ensemble.strict_json import plain
from stoichrisk.ensemble.support import require
from stoichrisk.model.markup import Html, Markup, brief
from stoichrisk.model.values import value_of


class Solution:
    """The ODE's solution over the scenario's days.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each output time (days), with the states in the model's units, each pool's
        limiting factor and the model's observables.
    final : dict
        The states on the last day, in the same units.
    attractor : Attractor
        What the solution tends to in the long run.
    synchrony
        With patches: whether their differences die away (``stable``), and their ``exponent``.
    warnings : list of str
        What needs care, such as a population that goes below 0.

    Examples
    --------
    >>> import stoichrisk as sr
    >>> solution = sr.solve("knife_edge", days=20)
    >>> list(solution.final), solution.attractor.kind
    (['x', 'y'], 'cycle')
    """

    def __init__(self, point: Point) -> None:
        require("solve", point)
        point.check_output(0)
        self._point, model = point, point.model
        times = point.output_times(point.output_interval)
        initial, patches = point.microcosm.initial, point.microcosm.patches
        self.table = limiting_factors(model, point.parameters, initial, times, patches)
        states = self.table[list(model.state_names)].to_dict("records")
        for name, observable in model.observables.items():
            expression = model.in_states(observable)
            self.table[name] = [
                value_of(expression, {**point.parameters, **state, "t": time})
                for state, time in zip(states, times, strict=True)
            ]
        self.final: dict[str, float] = states[-1]
        self.attractor, self.synchrony = point.attractor, point.synchrony
        counted = [pool.name for pool in model.living if pool.name in model.signed]
        self.warnings = [
            f"{name} is below 0 at times. That is the ODE's solution, but no population's."
            for name in counted
            if self.table[name].min() < -1e-6 * self.table[name].abs().max()
        ]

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
                **({"synchronous": asdict(point.synchrony)} if point.synchrony else {}),
                "warnings": self.warnings,
            }
        )

    def _outline(self, markup: Markup) -> str:
        point, period, unit = self._point, self.attractor.period, self._point.model.time_unit
        states = {"initial": point.microcosm.initial, "final": self.final}
        lines = {label: brief(state, digits=6) for label, state in states.items()}
        lines["attractor"] = self.attractor.kind.replace("_", " ")
        lines["attractor"] += f", with a period of {period:.4g} {unit}s" if period else ""
        lines |= {"patches": str(point.synchrony)} if point.synchrony else {}
        heading = f"Solution of {point.settings.model} over {point.settings.days:g} {unit}s"
        return markup.outline(heading, lines)

    def __repr__(self) -> str:
        return self._outline(Markup())

    def _repr_html_(self) -> str:
        table = self.table.to_html(max_rows=10, index=False, float_format="{:.4g}".format)
        return self._outline(Html()) + table
