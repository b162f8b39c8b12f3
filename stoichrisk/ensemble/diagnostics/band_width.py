"""Finds the states whose bands a leap makes too wide.

A leap ends with the noise of half a step, all at once, and paths are recorded just after it. A pool
that relaxes faster than the step would have absorbed most of that noise as it came. The
solver's own error scatters such a pool too, if it is nearly empty.
"""

import math

import numpy as np
import pandas as pd

from stoichrisk.ensemble.diagnostics.troughs.ode_trajectory import trajectory_of
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.partition import FEW
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.propensities import jacobians, rates_at

_TOO_WIDE, _OFTEN = 1.25, 0.05  # a band's width over the true one, and at what share of the times
_MOST_TIMES = 100
_FEWEST = 10  # replicates that make a band
_RARE = 0.05  # events in a move: rarer ones do not reach the quantiles
_NORMAL_WIDTH = 3.29  # standard deviations from the 5% to the 95% quantile
_DIFFERENCE_STEP = 1e-3
_STABLE = 2.5  # rate times substep, for the explicit solver


def bands_note(point: Point, plan: Plan, bands: pd.DataFrame) -> str | None:
    """Names the states whose bands are often too wide, if there are any."""
    if plan.scheme not in ("leap", "langevin") or point.survey.fastest * plan.step < 1:
        return None
    shares = _shares_too_wide(point, plan, bands)
    names = [n for n, share in zip(point.model.state_names, shares, strict=True) if share >= _OFTEN]
    if not names:
        return None
    return (
        f"The bands of {', '.join(names)} can be too wide, and the paths and final values too "
        f"scattered: a step of {plan.step:g} is long for a pool that relaxes in "
        f'{1 / point.survey.fastest:.2g}. For these, use method "exact", or ensemble.step = '
        f"{0.5 / point.survey.fastest:.2g} or less."
    )


def _shares_too_wide(point: Point, plan: Plan, bands: pd.DataFrame) -> Floats:
    """For each state, the share of the times at which its band over the survivors is too wide."""
    trajectory = trajectory_of(point, point.settings.days)
    rows = bands[bands["over"] == "surviving"]
    shape = len(trajectory.states), -1
    widths = (rows["q95"] - rows["q05"]).to_numpy().reshape(shape)
    days, survivors = (rows[name].to_numpy().reshape(shape)[0] for name in ("time", "replicates"))
    sampled = np.flatnonzero((days > 0) & (survivors >= _FEWEST))
    if not len(sampled):
        return np.zeros(len(widths))
    sampled = sampled[:: math.ceil(len(sampled) / _MOST_TIMES)]
    nearest = trajectory.times[:-1].searchsorted(days[sampled])
    excess = _excess_variances(point.microcosm, plan, trajectory.states[:, nearest], days[sampled])
    variance = (widths[:, sampled] / _NORMAL_WIDTH) ** 2
    return (excess > (1 - _TOO_WIDE**-2) * variance).mean(axis=1)


def _solver_errors(microcosm: Microcosm, plan: Plan, rows: Floats, jacobian: Floats) -> Floats:
    """What one substep may err by in each free pool, which is judged against all of its element.

    The error is used up only where the pool relaxes too fast for a whole step to be stable.
    """
    process, model = microcosm.process, microcosm.model
    errors = np.zeros((len(model.states), rows.shape[1]))
    relaxing = -np.diagonal(jacobian, axis1=1, axis2=2).T
    amounts = dict(zip(process.pools, rows, strict=True))
    for balance in model.balances:
        for free in set(balance.content) & set(process.free_pools) & set(model.state_names):
            shares = {n: value_of(s, microcosm.parameters) for n, s in balance.content.items()}
            total = sum(amounts[n] * microcosm.habitat.unit(n) * s for n, s in shares.items())
            unstable = relaxing[process.pools.index(free)] * plan.step > _STABLE
            errors[model.state_names.index(free)] = unstable * plan.tolerance * total / shares[free]
    return errors


def _excess_variances(microcosm: Microcosm, plan: Plan, states: Floats, times: Floats) -> Floats:
    """By state and column of ``states``: how much more variance one leap adds than the process.

    A leap puts the noise at the two ends of the step. It is compared with the same in the middle.
    The error of the solver is added.
    """
    process, habitat, half = microcosm.process, microcosm.habitat, plan.step / 2
    amounts = process.amounts(states, habitat)
    rates = rates_at(microcosm, amounts, times)
    events = np.abs(rates.guarded) * half
    events[events < _RARE] = 0.0
    if plan.scheme == "leap":  # the events of a small population come at their own times
        counts = dict(zip(process.pools, amounts, strict=True))
        for row, channel in zip(events, process.channels, strict=True):
            row *= np.min([counts[name] for name in channel.steps], axis=0) > FEW
    with np.errstate(all="ignore"):
        jacobian = np.nan_to_num(jacobians(microcosm, amounts, times), posinf=0.0, neginf=0.0)
        identity = np.eye(len(amounts))
        # Four implicit Euler steps, which are stable however fast a pool relaxes.
        kept = np.linalg.matrix_power(np.linalg.inv(identity - jacobian * (half / 4)), 4)
        last = rates.effects * np.sqrt(events.T)[:, None, :]

        def variance(moves: Floats) -> Floats:
            shifted = amounts[:, :, None] + _DIFFERENCE_STEP * moves.transpose(1, 0, 2)
            changes = process.states(shifted, habitat) - states[:, :, None]
            return np.nansum((changes / _DIFFERENCE_STEP) ** 2, axis=2)

        excess = variance(last) - 2 * variance(kept @ last) + variance(kept @ kept @ last)
    return excess + _solver_errors(microcosm, plan, amounts, jacobian) ** 2
