"""The solution of a model's ODE, or the orbit of its map."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.integrate.exhaustion import with_remainders
from stoichrisk.deterministic.integrate.system import (
    Floats,
    RemainderLostError,
    SolutionEndsError,
    System,
)
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model

_FORCED_STEPS = 10_000  # the fewest when rates vary in time; quicker changes have breaks
_ENDING = 1e-4  # the relative precision of the time at which a solution ends


def trajectory(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: ArrayLike,
    *,
    tolerance: float = 1e-12,
) -> Floats:
    """The states at ``times``, one row for each, from ``initial`` at time 0.

    ``tolerance`` is the relative error allowed in one step. A map gives its state on the last
    whole day. Raises ``ComputationError`` if the solution cannot be continued.
    """
    times = np.asarray(times, float)
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times, prepend=0) < 0).any():
        raise InputError("times must be a list of finite numbers that ascend from 0 or later.")
    if not 1e-14 <= tolerance <= 1e-3:
        raise InputError(f"tolerance = {tolerance!r} is not allowed: it must be 1e-14 to 0.001.")
    if not len(times):
        return np.empty((0, len(model.states)))
    try:
        states = _states(model, parameters, initial, times, tolerance)
    except RemainderLostError:
        opened, start = with_remainders(model, parameters, initial)
        states = _states(opened, parameters, start, times, tolerance)[:, : len(model.states)]
    states[times == 0] = [initial[name] for name in model.state_names]
    return states


def _states(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: Floats,
    tolerance: float,
) -> Floats:
    system = System(model, parameters, tolerance)
    system.stops_at_lost_remainder = True
    if not model.autonomous and times[-1] > 0:
        system.longest_step = min(system.longest_step, times[-1] / _FORCED_STEPS)
    try:
        return np.exp(system.trajectory(system.point(initial), times))
    except RemainderLostError:
        raise
    except SolutionEndsError as ending:
        raise _earliest(system, system.point(initial), ending) from None


def _earliest(system: System, point: Floats, ending: SolutionEndsError) -> SolutionEndsError:
    """States are checked only now and then, so bisection must find when they left their range."""
    reached, trial = 0.0, ending.time * (1 - _ENDING)
    while reached < ending.time * (1 - 2 * _ENDING) and ending.time > 1e-12:
        try:
            system.trajectory(point, np.array([trial]))
            reached = trial
        except SolutionEndsError as earlier:
            ending = earlier
        trial = (reached + ending.time) / 2
    return ending
