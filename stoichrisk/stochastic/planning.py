"""Chooses the step and the solver from the ODE solution, and foresees the cost.

Nothing random enters, so the choice cannot make one replicate depend on the others.
"""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from stoichrisk.errors import InputError
from stoichrisk.model.transforms.patches import Patches
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.layout import Scheme
from stoichrisk.stochastic.kernels.partition import MANY
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.propensities import jacobians, mean_derivatives, rates_at

MOST_STEPS = 10_000_000
_SAMPLES = 400
_TURN = 0.42  # step times pace: how far feedback may turn a fluctuation in one step
_OUTLIER = 10.0  # a sample that lands beside a singular state counts only this much
_SINGULAR = 1e6  # events a day for each individual
_MIXING = 0.25  # step times the dispersal rate
_ALONE = Patches(1, ())
_LEAP = 0.35
_NOISE_SHARE = 0.06  # the solver's tolerance, as a share of the relative demographic noise
_STIFF = 40.0  # step times the fastest rate, above which the implicit solver is cheaper
_ONE_SUBSTEP = 2.0  # the same, under which a step may take one substep, so that a fast path pays
_SECONDS_AN_EVENT = {"gillespie": 8e-9, "exact": 6e-8}
_SECONDS_A_STEP = 1.5e-7
_DELAY_COST = 3  # for the tallies, the cohorts and the want of a fast path


@dataclass(frozen=True)
class Survey:
    """What the ODE solution says about the work ahead, for one replicate.

    ``pace`` is the typical rate of feedback among the populations, ``fastest`` the rate of the
    quickest relaxation of any pool, and ``headcount`` the typical size of the smallest population.
    The ``numerous`` are too large for Poisson events most of the time.
    """

    events: float
    pace: float
    fastest: float
    headcount: float
    numerous: tuple[str, ...] = ()


def survey(microcosm: Microcosm) -> Survey:
    if microcosm.patches:
        own = survey(microcosm.patch)
        return replace(own, events=own.events * microcosm.patches.count)
    process = microcosm.process
    if not process.channels:
        raise InputError(
            f"no flow of {microcosm.model.id} changes a counted pool: nothing is random."
        )
    times = (np.arange(_SAMPLES) + 0.5) * microcosm.days / _SAMPLES
    amounts = microcosm.solved_amounts(times)
    counted = [process.pools.index(name) for name in process.counted]
    # No replicate goes where the ODE has a minute fraction of an individual.
    amounts[counted] = counts = np.where(amounts[counted] < 1e-3, 0.0, amounts[counted])
    headcount = 1 / np.mean(1 / np.maximum(counts, 10), axis=1).max()
    if microcosm.model.discrete:
        return Survey(0.0, 0.0, 0.0, headcount)
    # Nor does one follow the ODE into a singularity, as where the last nutrient is locked up.
    events = np.abs(rates_at(microcosm, amounts, times).free).sum(axis=0)
    if (regular := events < _SINGULAR * (counts.sum(axis=0) + 1)).any():
        amounts, times = amounts[:, regular], times[regular]
    rates = rates_at(microcosm, amounts, times)
    living = [process.pools.index(pool.name) for pool in microcosm.model.living]
    full = np.nan_to_num(jacobians(microcosm, amounts, times), posinf=0.0, neginf=0.0)
    # In logarithms a steady decline is no feedback: the solver follows it at any step.
    derivatives = mean_derivatives(microcosm, rates)[living]
    growth = np.where(
        amounts[living] > 1e-80, derivatives / np.maximum(amounts[living], 1e-80), 0.0
    )
    growth[[pool.name not in microcosm.model.absorbing for pool in microcosm.model.living]] = 0.0
    feedback = full[:, living][:, :, living] - growth.T[:, :, None] * np.eye(len(living))
    turning = np.abs(np.linalg.eigvals(np.nan_to_num(feedback))).max(axis=1)
    turning = np.minimum(turning, _OUTLIER * np.quantile(turning, 0.8))
    return Survey(
        events=float(np.abs(rates.free).sum(axis=0).mean() * microcosm.days),
        pace=float(max(np.sqrt(np.mean(turning**2)), np.quantile(np.abs(growth), 0.99) / 5)),
        fastest=float(np.quantile(np.abs(np.linalg.eigvals(full)).max(axis=1), 0.95)),
        headcount=float(headcount),
        numerous=tuple(compress(process.counted, np.median(counts, axis=1) > MANY)),
    )


def natural_step(microcosm: Microcosm, seen: Survey) -> float:
    """The longest power of two, in days, that resolves the feedback and the environment."""
    if generation := microcosm.model.time.step:
        return generation
    limits = [1.0, microcosm.days / 32, _TURN / max(seen.pace, 1e-300)]
    limits += [noise.correlation_time / 8 for noise in microcosm.environment.fluctuations]
    limits += [_MIXING / rate for rate in (microcosm.patches or _ALONE).dispersal.values()]
    if microcosm.model.forcing_period is not None:
        limits.append(value_of(microcosm.model.forcing_period, microcosm.parameters) / 12)
    return power_of_two(min(limits))


def power_of_two(most: float, slack: float = 0.0) -> float:
    """The greatest one up to ``most``, or over it by the ``slack`` in its exponent."""
    return 2.0 ** math.floor(math.log2(most) + slack)


def plan_for(microcosm: Microcosm, seen: Survey, scheme: Scheme, step: float | None = None) -> Plan:
    """The plan at the natural step, or at another with the inner accuracies scaled to match."""
    natural = natural_step(microcosm, seen)
    step = step or natural
    if microcosm.days / step > MOST_STEPS:
        raise InputError(
            f"days = {microcosm.days:g} at a step of {step:g} is {microcosm.days / step:.3g} "
            f"steps; at most {MOST_STEPS:,} are allowed. The populations change at up to "
            f"{seen.pace:.3g} a day. Check the parameters, shorten days or set ensemble.step."
        )
    fineness = min(step / natural, 1.0)
    tolerance = max(_NOISE_SHARE / math.sqrt(seen.headcount) * fineness**2, 1e-9)
    tolerance = float(f"{tolerance:.2g}")  # so that no path hangs on the last digits of the ODE
    if scheme in ("exact", "flow"):
        tolerance = min(tolerance, 1e-6)
    budget = 5000 * (microcosm.days / step + 1000)
    if scheme in _SECONDS_AN_EVENT:
        budget += 1000 * seen.events
    stiff = seen.fastest * min(step, natural) > _STIFF
    numerous = seen.numerous if seen.fastest * step < _ONE_SUBSTEP else None
    leap = _LEAP * step / natural
    return Plan(scheme, step, leap, tolerance, stiff, budget, numerous)


def exact_scheme(microcosm: Microcosm) -> Scheme:
    """Gillespie's method where it applies, and otherwise jump times along the flow."""
    steady = microcosm.process.only_jumps and not (microcosm.environment or microcosm.patches)
    return "gillespie" if steady and not microcosm.model.delay else "exact"


def seconds(microcosm: Microcosm, seen: Survey, plan: Plan) -> float:
    """A rough CPU time for one replicate on a current processor."""
    steps = 0 if plan.scheme == "gillespie" else plan.steps(microcosm.days)
    steps *= microcosm.habitat.patches
    size = len(microcosm.process.pools) / 2 * (_DELAY_COST if microcosm.model.delay else 1)
    return 1e-6 + size * (
        steps * _SECONDS_A_STEP + seen.events * _SECONDS_AN_EVENT.get(plan.scheme, 0)
    )
