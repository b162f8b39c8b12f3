"""LSODA, for the stretches of a solution that are too stiff for the compiled integrator."""

import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.integrate.dormand_prince import NEGLIGIBLE

_LSODA = threading.Lock()  # it is not re-entrant in every SciPy that we support


def solve_stiff(
    rates: Callable[[NDArray[Any], float], NDArray[Any]],
    copies: NDArray[Any],
    times: NDArray[Any],
    *,
    linear: NDArray[np.bool_],
    tolerance: float,
    step: float,
    longest_step: float,
) -> NDArray[Any] | None:
    """The copies of a state, one a row, flattened at each of ``times`` from 0. None if it fails.

    States are logarithms unless ``linear``. ``step`` is the first to be tried, and none is longer
    than ``longest_step``.
    """
    from scipy.integrate import ODEintWarning, odeint

    values, span = copies.flatten(), float(times[-1])
    linear, tolerance = np.tile(linear, len(copies)), max(tolerance / 10, 1e-13)
    band = copies.shape[1] - 1 if len(copies) > 1 else None
    step, many_steps = min(step, span, longest_step), min(2e6, 5e4 + 1e3 * span)
    few_steps = min(many_steps, 2e3 + 300 * span)
    # Now and then LSODA never notices the stiffness. Another first step cures that.
    for first_step, most_steps in ((step, few_steps), (0.0, few_steps), (step / 7, many_steps)):
        with _LSODA, warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            found, report = odeint(
                rates,
                values,
                times,
                rtol=np.where(linear, tolerance, 1e-13),
                atol=np.where(linear, NEGLIGIBLE, tolerance),
                ml=band,
                mu=band,
                h0=first_step,
                hmax=longest_step if longest_step < span else 0.0,
                mxstep=int(most_steps + span / longest_step),
                full_output=True,
            )
        if report["message"] == "Integration successful." and np.isfinite(found).all():
            return np.asarray(found)
    return None
