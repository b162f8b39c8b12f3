"""The solution of a model's ODE, or the orbit of its map."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.integrate.delay_system import DelaySystem
from stoichrisk.deterministic.integrate.exhaustion import with_remainders
from stoichrisk.deterministic.integrate.sliding import has_thresholds, with_ramps
from stoichrisk.deterministic.integrate.system import (
    Floats,
    RemainderLostError,
    SolutionEndsError,
    System,
)
from stoichrisk.deterministic.integrate.triggers import triggered_trajectory
from stoichrisk.deterministic.signed import positive_form
from stoichrisk.errors import InputError
from stoichrisk.model.acting import calendar
from stoichrisk.model.model import Model

_FORCED_STEPS = 10_000  # the fewest when rates vary in time; quicker changes have breaks
_RESOLUTION = 1e-3  # a signed state keeps its relative precision down to this share of its start
_LOOKS = 2000  # times at which a solution is looked at for its signs
_NOISE = 1e-6  # a state this share of its usual size below 0 may be so by the error of the solver
_ENDING = 1e-4  # the relative precision of the time at which a solution ends


def trajectory(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: ArrayLike,
    *,
    tolerance: float = 1e-12,
    signed: bool = True,
) -> Floats:
    """The states at ``times``, one row for each, from ``initial`` at time 0.

    ``tolerance`` is the relative error allowed in one step. A map gives its state on the last
    whole day. Raises ``ComputationError`` if the solution cannot be continued. Unless ``signed``,
    it ends where a state would fall below 0.
    """
    times = np.asarray(times, float)
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times, prepend=0) < 0).any():
        raise InputError("times must be a list of finite numbers that ascend from 0 or later.")
    if not 1e-14 <= tolerance <= 1e-3:
        raise InputError(f"tolerance = {tolerance!r} is not allowed: it must be 1e-14 to 0.001.")
    if not len(times):
        return np.empty((0, len(model.states)))
    form = positive_form(model, parameters, initial, resolution=_RESOLUTION) if signed else None
    try:
        if model.delay:
            states = np.exp(DelaySystem(model, parameters, initial, tolerance).advance(times))
        elif form:
            states = form.rows(_states(form.model, parameters, form.start, times, tolerance))
        else:
            states = _states(model, parameters, initial, times, tolerance)
    except RemainderLostError:
        opened, start = with_remainders(model, parameters, initial)
        states = _states(opened, parameters, start, times, tolerance)[:, : len(model.states)]
    if not model.triggered and not calendar(model, {**model.defaults, **parameters}, 0.0, 0.0):
        states[times == 0] = [initial[name] for name in model.state_names]
    return states


def negative_states(
    model: Model, parameters: Mapping[str, float], initial: Mapping[str, float], days: float
) -> set[str]:
    """The states that are seen below 0 within so many days, or before the solution ends."""
    if positive_form(model, parameters, initial) is None:
        return set()
    shares = np.linspace(0, 1, _LOOKS)
    try:
        rows = trajectory(model, parameters, initial, days * shares, tolerance=1e-9)
    except SolutionEndsError as ending:
        rows = trajectory(model, parameters, initial, 0.999 * ending.time * shares, tolerance=1e-9)
    below = rows.min(axis=0) < -_NOISE * np.median(np.abs(rows), axis=0) - _NOISE * abs(rows[0])
    return {name for name, found in zip(model.state_names, below, strict=True) if found}


def _states(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: Floats,
    tolerance: float,
) -> Floats:
    if model.triggered and has_thresholds(model):
        model = with_ramps(model)
    system = System(model, parameters, tolerance)
    system.stops_at_lost_remainder = True
    if not model.between_events.autonomous and times[-1] > 0:
        system.longest_step = min(system.longest_step, times[-1] / _FORCED_STEPS)
    if model.triggered:
        return np.exp(triggered_trajectory(system, system.point(initial), times))
    try:
        return np.exp(system.trajectory(system.point(initial), times))
    except RemainderLostError:
        raise
    except SolutionEndsError as ending:
        if has_thresholds(model):
            return _states(with_ramps(model), parameters, initial, times, tolerance)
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
