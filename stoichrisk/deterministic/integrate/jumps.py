"""What a scheduled event does to points of the ODE, which are the logarithms of its states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.model.acting import act
from stoichrisk.model.model import Model

_DEEPEST = -500.0  # a scarcer pool is acted on at this logarithm, and keeps its distance from it


def states_of(model: Model, points: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """The states at points, one a row, with the signs of those that have one."""
    scales = model.never_empty
    return {
        name: scales[name] * np.sinh(logs) if name in scales else np.exp(logs)
        for name, logs in zip(model.state_names, points.T, strict=True)
    }


@np.errstate(divide="ignore")
def points_of(model: Model, states: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """The reverse of ``states_of``."""
    scales = model.never_empty
    return np.column_stack(
        [
            np.arcsinh(states[n] / scales[n]) if n in scales else np.log(np.maximum(states[n], 0.0))
            for n in model.state_names
        ]
    )


def jumped(
    model: Model, number: int, constants: Mapping[str, Any], points: NDArray[Any]
) -> NDArray[Any]:
    """The points, one a row, after the event of this number. An absent pool keeps its quota."""
    event = model.events[number]
    lifted = np.where(np.isfinite(points), np.maximum(points, _DEEPEST), points)
    before = states_of(model, lifted)
    carriers = {s.name: str(model.pool(s.quota).carrier) for s in model.states if s.quota}
    amounts = {
        s.quota or s.name: before[s.name] * before[carriers[s.name]] if s.quota else before[s.name]
        for s in model.states
    }
    for _ in act(model, event.actions, {**constants, **event.numbers}, amounts, {}):
        pass
    after = np.array([amounts[state.quota or state.name] for state in model.states])
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, state in zip(after, model.states, strict=True):
            if state.quota:
                carrier = amounts[carriers[state.name]]
                row[:] = np.where(carrier > 0, row / carrier, before[state.name])
        logs = points_of(model, dict(zip(model.state_names, after, strict=True)))
        return np.where((lifted > points) & (logs < _DEEPEST / 2), logs + points - lifted, logs)
