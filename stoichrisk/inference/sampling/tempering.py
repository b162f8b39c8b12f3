"""Carries a population from the prior to the posterior, by density-tempered sequential Monte
Carlo with particle Metropolis-Hastings moves (Duan and Fulop 2015).

It is the warm-up of the chains: it finds where the posterior is, and its shape. So it may change
its filters on the way, and uses few particles while the likelihood counts for little.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from stoichrisk.inference import struggles
from stoichrisk.inference.particles import systematic
from stoichrisk.inference.sampling.proposals import fitted_proposal, log_prior
from stoichrisk.inference.sampling.target import Target
from stoichrisk.inference.tuning import MOST_PARTICLES
from stoichrisk.stochastic.process import Floats

HOPELESS = 12.0  # a variance of the log-likelihood at which chains all but never move
_FEW_UNKNOWNS = 4  # a population can show the bends of a posterior in so many dimensions
_LEAST_MEMBERS, _MEMBERS_AN_UNKNOWN, _MORE_FOR_THE_FIRST = 128, 16, 32
_KEPT = 0.5  # the effective share of the population that a rise in temperature leaves
_FAR, _MOST_MOVES = 0.4, 5  # a population has moved far at this share of an independent redraw
_WARM_UP_SHARE = 0.5  # of the budget
_MOST_PRIOR_ROUNDS = 8
_VARIANCE = 3.0  # of the tempered log-likelihood: a population bears more noise than a chain


def start(target: Target) -> None:
    """Draw from the prior, until enough members can explain the censuses at all."""
    state, size = target.state, len(target.experiment.unknowns)
    members = _LEAST_MEMBERS + _MEMBERS_AN_UNKNOWN * size
    members += _MORE_FOR_THE_FIRST * min(size, _FEW_UNKNOWNS)
    scores, logs = np.empty((0, size)), np.empty(0)
    for _ in range(_MOST_PRIOR_ROUNDS):
        drawn = target.random().standard_normal((members, size))
        found = target.log_likelihood(drawn)
        possible = np.isfinite(found)
        scores, logs = np.vstack([scores, drawn[possible]]), np.append(logs, found[possible])
        if len(scores) >= members * _KEPT:
            break
        more = tuple(4 * count for count in state.particles)
        affordable = 4 * target.filters.pass_seconds <= target.longest_pass / 8
        if possible.mean() < 0.1 and affordable and max(more) <= MOST_PARTICLES:
            target.filters = replace(target.filters, particles=more)
    if not len(scores):
        values = target.experiment.values(drawn)
        passes = target.filters.run(values, target.key())
        raise struggles.impossible(target.filters, values, passes, target.key())
    chosen = np.arange(members) % len(scores) if len(scores) < members else slice(None)
    state.scores, state.log_likelihoods = scores[chosen], logs[chosen]
    state.hurried = len(scores) < 4 * size  # too few to have a shape


def heat(target: Target) -> None:
    """Raise the temperature, resample, and move."""
    state = target.state
    rise = _rise(state.log_likelihoods, 1 - state.temperature)
    if state.spent > _WARM_UP_SHARE * target.budget or state.noise > HOPELESS:
        state.hurried |= rise < 1 - state.temperature
        state.temperature = 1.0
    else:
        state.temperature = 1.0 if rise == 1 - state.temperature else state.temperature + rise
    _resample(target, rise * state.log_likelihoods)
    if target.tune(state.temperature, _VARIANCE):
        refresh(target)
    move(target)


def refresh(target: Target) -> None:
    """Estimate the likelihoods again, by filters that have changed."""
    state = target.state
    logs = target.log_likelihood(state.scores)
    if np.isfinite(logs).any():
        state.log_likelihoods = logs
        _resample(target, np.where(np.isfinite(logs), 0.0, -np.inf))


def move(target: Target) -> None:
    """Metropolis-Hastings moves, until the members are far from where they were; and twice
    as far at the posterior, whose shape the chains depend on."""
    state, travelled = target.state, 0.0
    for _ in range(1 if state.noise > HOPELESS else _MOST_MOVES):
        proposal, random, scores = fitted_proposal(state.scores), target.random(), state.scores
        walks = random.random(len(scores)) < state.walking
        offers = np.where(
            walks[:, None], proposal.walk(scores, random), proposal.independent(len(scores), random)
        )
        logs = target.log_likelihood(offers)
        ratio = state.temperature * (logs - state.log_likelihoods)
        ratio += log_prior(offers) - log_prior(scores)
        ratio += np.where(walks, 0.0, proposal.log_density(scores) - proposal.log_density(offers))
        jumps = np.exp(np.minimum(ratio, 0.0)) * proposal.distance(offers - scores)
        accepted = -random.exponential(size=len(scores)) < ratio
        state.scores = np.where(accepted[:, None], offers, scores)
        state.log_likelihoods = np.where(accepted, logs, state.log_likelihoods)
        walked, flown = jumps[walks].mean() + 1e-9, jumps[~walks].mean() + 1e-9
        state.walking = float(np.clip(walked / (walked + flown), 0.125, 0.75))
        travelled += jumps.mean()
        if travelled >= _FAR * (1 + (state.temperature == 1)) or state.spent > target.budget:
            break


def _rise(logs: Floats, most: float) -> float:
    def excess(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * (logs - logs.max()))
        return weights.sum() ** 2 / (weights @ weights) / len(logs) - _KEPT

    if excess(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(excess, -700.0, np.log(most), xtol=1e-3)))


def _resample(target: Target, log_weights: Floats) -> None:
    state, weights = target.state, np.exp(log_weights - log_weights.max())
    parents = systematic(weights[None], target.random().random(1))
    state.scores, state.log_likelihoods = state.scores[parents], state.log_likelihoods[parents]
