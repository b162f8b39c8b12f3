"""The stages of the search for the posterior, one resumable piece of work at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stoichrisk.inference import tuning
from stoichrisk.inference.filtering import Filters
from stoichrisk.inference.sampling import chains, tempering
from stoichrisk.inference.sampling.target import Target
from stoichrisk.stochastic.process import Floats

_TRIAL_ROUNDS = 6  # of chains, after which poor ones may start anew; twice as many each time
_SLOW = 0.1  # of the draws that are wanted: chains with fewer after their trial are poor
_MOST_RESTARTS = 2
_STEP_PASSES = 3  # at each of some draws, to measure the effect of the step
_NEGLIGIBLE = 0.25  # in a log-likelihood: an eighth of its fall to the end of a 95% interval
_WARM_UP = 0.3  # of the progress bar


def search(target: Target, wanted: int) -> Iterator[tuple[float, str]]:
    """Work until there are so many effective draws, or until the budget is spent.

    After each piece the state can be stored, and this yields the share that is done, with words.
    """
    state = target.state
    if not len(state.scores):
        tempering.start(target)
        yield 0.0, "Drew from the prior"
    while state.temperature < 1:
        tempering.heat(target)
        yield _WARM_UP * state.temperature**0.3, f"Tempering, at {state.temperature:.2g} of 1"
    while True:
        if not len(state.draws):
            _settle(target)
            yield _WARM_UP, f"Tuned the filters: {sum(state.particles):,} particles in all series"
        rounds = len(state.draws) // chains.STEPS
        if rounds:
            mixed = chains.sample(state).mixing
            done = mixed.progress(wanted)
            yield (
                _WARM_UP + (1 - _WARM_UP) * min(done, 1.0),
                f"Sampling: {mixed.bulk.min():,.0f} effective draws, R-hat {mixed.r_hat.max():.3f}",
            )
            if done >= 1 or state.spent > target.budget or state.noise > tempering.HOPELESS:
                return
            if _should_restart(target, rounds, done):
                _restart(target)
                continue
        chains.extend(target)


def _settle(target: Target) -> None:
    """Tune the filters at the posterior, and start chains. If they have failed before, the
    population first gets time to settle there."""
    state = target.state
    if not state.restarts:
        target.plan_again()
    target.tune(aim=0.7**state.restarts)
    if not state.restarts and tuning.is_stepped(target.filters):
        _check_step(target)
    if state.restarts:
        tempering.refresh(target)
        tempering.move(target)
    chains.start(target)


def _check_step(target: Target) -> None:
    values = target.typical().repeat(_STEP_PASSES, axis=0)

    def measure(filters: Filters, key: bytes) -> Floats:
        logs = filters.run(values, key).by_series.reshape(-1, _STEP_PASSES, len(filters.particles))
        return np.logaddexp.reduce(logs, axis=1).sum(axis=1, keepdims=True)

    found = tuning.refined(
        target.filters, measure, target.key(), errors=2.5, negligible=_NEGLIGIBLE
    )
    target.filters, target.state.step_agreed = found.coarse, found.agreed
    target.state.step_error = float(found.difference[0] * 4 / 3), float(found.se[0] * 4 / 3)


def _should_restart(target: Target, rounds: int, done: float) -> bool:
    state = target.state
    trial = rounds == _TRIAL_ROUNDS * 2**state.restarts and state.restarts < _MOST_RESTARTS
    return trial and done < _SLOW * 2**state.restarts and state.spent < target.budget / 2


def _restart(target: Target) -> None:
    """The chains' draws take the place of some of the population, and are then forgotten."""
    state, random = target.state, target.random()
    draws = state.draws.reshape(-1, state.scores.shape[1])
    places = random.choice(len(state.scores), math.ceil(len(state.scores) / 4), replace=False)
    state.scores[places] = random.choice(draws, len(places))
    state.draws, state.restarts = np.empty(0), state.restarts + 1
