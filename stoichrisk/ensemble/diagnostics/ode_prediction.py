"""What the ODE says at a point, to stand beside the risk."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from stoichrisk.ensemble.diagnostics.switching import attractors_at
from stoichrisk.ensemble.diagnostics.troughs.ode_trajectory import Trajectory, trajectory_of
from stoichrisk.ensemble.record import Record
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.model.description import chosen_events
from stoichrisk.model.model import Flow
from stoichrisk.model.values import value_of

_ORBIT = 256


class OdePrediction(Record):
    attractor: dict[str, Any]
    ode: dict[str, Any]
    attractors: list[dict[str, Any]]
    attractors_note: str | None
    synchronous: dict[str, Any] | None = None
    events_chosen: list[str]


def ode_prediction(point: Point) -> OdePrediction:
    """The attractors, the solution, and whether the ODE foresees the loss within the horizon."""
    names, reached, pool = point.model.state_names, point.attractor, point.pool
    trajectory = trajectory_of(point, point.settings.days)
    under = _under(point, trajectory)
    if under[-1] and (point.doomed or trajectory.amounts[pool][-1] == 0):
        cause = "deterministic"
    else:
        cause = "trough under threshold" if under.any() or _cycle_under(point) else "noise"
    ending = point.microcosm.ending
    known, note = attractors_at(point)
    times = point.output_times(point.output_interval)
    shown = point.microcosm.solution(times)
    thinned = slice(None, None, max(1, len(reached.times) // _ORBIT) if reached.period else 1)
    tables = {
        "solution": pd.DataFrame({"time": times, **dict(zip(names, shown, strict=True))}),
        "attractor": pd.DataFrame(
            {"time": reached.times, **dict(zip(names, reached.orbit.T, strict=True))}
        ).iloc[thinned],
    }
    warnings = [*point.model.warnings, *_cannot_fall(point)]
    if ending:
        warnings.append(
            f"The ODE has no solution beyond {point.model.time_unit} {ending.time:.4g}: "
            f"{ending.reason}. The risk does not rest on it. Figures hold its last state."
        )
    elif reached.kind == "undetermined":
        warnings.append(f"The attractor was not found: {reached.note}")
    return OdePrediction(
        attractor=reached.to_json(),
        ode={
            "lowest": trajectory.amounts[pool].min(),
            "trough": point.extremes[0],
            "lost_on": trajectory.times[under.argmax()] if under.any() else None,
            "cause": cause,
            "ends_on": ending.time if ending else None,
        },
        attractors=[{"name": name, **found.to_json()} for name, found in known.items()],
        attractors_note=note,
        synchronous=asdict(point.synchrony) if point.synchrony else None,
        events_chosen=chosen_events(point.model),
        tables=tables,
        warnings=warnings,
    )


def _cannot_fall(point: Point) -> list[str]:
    """A warning if no event lowers the watched head count."""
    settings, model = point.settings, point.model
    if model.discrete or any(item.pool in point.pools for item in settings.catastrophes):
        return []
    actions = [action for e in model.events for action in e.actions if action.pool in point.pools]
    if any(action.verb != "add" or not action.size.is_Symbol for action in actions):
        return []
    fixed = point.parameters.keys() - {*settings.uncertainty, *settings.noise}
    zeros = {sp.Symbol(name): sp.S.Zero for name in fixed if point.parameters[name] == 0}

    def lowers(flow: Flow, pools: tuple[str, ...]) -> bool:
        heads = [
            value_of(flow.changes.get(n, 0), point.parameters) / point.habitat.unit(n)
            for n in pools
        ]
        return sum(heads) < 0 and flow.rate.xreplace(zeros) != 0

    if any(lowers(flow, pools) for flow in model.flows for pools in point.watched.sums.values()):
        return []
    return [
        f"No event lowers {point.pool}, so it cannot be lost. If a rate is births less deaths, "
        "give each a flow of its own, or type the ODE as it is printed, in [equations]."
    ]


def foreseen_from(point: Point) -> float | None:
    """The day from which a loss is one that the ODE predicts too; infinite if it predicts none.

    It is the peak before the ODE first falls to the threshold, if it does so within the horizon.
    It is None if it differs from one replicate to the next.
    """
    trajectory = trajectory_of(point, point.settings.days)
    under, peaks = _under(point, trajectory), trajectory.peaks[point.pool]
    if point.uncertain or _cycle_under(point) or (point.random_phase and under.any()):
        return None
    if not under.any():
        return math.inf
    return float(trajectory.times[max(peaks[peaks < under.argmax()], default=0)])


def _under(point: Point, trajectory: Trajectory) -> np.ndarray:
    return trajectory.amounts[point.pool] < _least_alive(point)


def _cycle_under(point: Point) -> bool:
    """Whether runs start at random on an attractor that reaches the threshold. Some then get there
    within any horizon, though the solution from the peak may not."""
    return point.random_phase and point.extremes[0] < _least_alive(point)


def _least_alive(point: Point) -> float:
    """The least head count that rounds to over the threshold."""
    return math.floor(point.settings.extinction.threshold) + 0.5
