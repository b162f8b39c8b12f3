"""The solution of a model's ODE, or the orbit of its map."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.system import Floats, System
from stoichrisk.errors import InputError

_FORCED_STEPS = 10_000  # the fewest when rates vary in time, so that no brief pulse is passed over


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
    system = System(model, parameters, tolerance)
    if not model.autonomous and times[-1] > 0:
        system.longest_step = min(system.longest_step, times[-1] / _FORCED_STEPS)
    states = np.exp(system.path(system.point(initial), times))
    states[times == 0] = [initial[name] for name in model.state_names]
    return states
