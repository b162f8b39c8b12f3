"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The filters and the proposal stay fixed while the chains run, so their law is the exact posterior.
Most proposals do not depend on where a chain is, and are filtered together in advance. They are
also an importance sample (Tran et al. 2013), which gives the marginal likelihood, and as a rule
more effective draws than the chains that are made of it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stoichrisk.inference.particles import systematic
from stoichrisk.inference.sampling.convergence import Mixing, mixing
from stoichrisk.inference.sampling.proposals import fitted_proposal, log_prior
from stoichrisk.inference.sampling.state import State
from stoichrisk.inference.sampling.target import Target
from stoichrisk.stochastic.process import Floats

CHAINS, STEPS = 8, 64  # and so many steps of each in a round
_BURN_IN = 0.1  # in which a chain forgets the warm-up's other filters
# Chains that lag further behind the importance sample may have walked into a part of the posterior
# that the independent proposals miss. They lag by 2 to 4 times where those cover it well.
_MOST_LAG = 6.0


@dataclass(frozen=True)
class Sample:
    """Draws of the posterior, by step and chain. If ``weighted``, the chains are the importance
    sample in its own order, with each proposal repeated in proportion to its weight."""

    scores: Floats
    log_likelihoods: Floats
    mixing: Mixing
    weighted: bool


def start(target: Target) -> None:
    state = target.state
    chosen = state.scores[target.random().choice(len(state.scores), CHAINS, replace=False)]
    state.draws, state.drawn_log_likelihoods = chosen[None], target.log_likelihood(chosen)[None]
    state.offers, state.offered_log_likelihoods = chosen[:0], np.empty(0)


def extend(target: Target) -> None:
    """One round."""
    state, random = target.state, target.random()
    proposal = fitted_proposal(state.scores)
    walks = np.diff(np.floor(np.arange(STEPS + 1) * state.walking)) > 0
    ahead = proposal.independent(int((~walks).sum()) * CHAINS, random)
    logs_ahead = target.log_likelihood(ahead)
    prepared = zip(*(np.split(each, (~walks).sum()) for each in (ahead, logs_ahead)), strict=True)
    scores, logs = [state.draws[-1]], [state.drawn_log_likelihoods[-1]]
    for walk in walks:
        if walk:
            offers = proposal.walk(scores[-1], random)
            offered, ratio = target.log_likelihood(offers), np.zeros(CHAINS)
        else:
            offers, offered = next(prepared)
            ratio = proposal.log_density(scores[-1]) - proposal.log_density(offers)
        with np.errstate(invalid="ignore"):  # a chain may start where its filter collapsed
            ratio += offered + log_prior(offers) - logs[-1] - log_prior(scores[-1])
        accepted = -random.exponential(size=CHAINS) < ratio
        scores.append(np.where(accepted[:, None], offers, scores[-1]))
        logs.append(np.where(accepted, offered, logs[-1]))
    state.draws = np.concatenate([state.draws, scores[1:]])
    state.drawn_log_likelihoods = np.concatenate([state.drawn_log_likelihoods, logs[1:]])
    state.offers = np.concatenate([state.offers, ahead])
    state.offered_log_likelihoods = np.append(state.offered_log_likelihoods, logs_ahead)


def sample(state: State) -> Sample:
    """The chains, or the importance sample if that is worth more and the chains bear it out."""
    first = math.ceil(len(state.draws) * _BURN_IN)
    scores, logs = state.draws[first:], state.drawn_log_likelihoods[first:]
    walked, weights = Sample(scores, logs, mixing(scores), False), _log_weights(state)
    if not np.isfinite(weights).any():
        return walked
    chosen = systematic(np.exp(weights - weights.max())[None], np.array([0.5]))
    chosen = chosen.reshape(CHAINS, -1).T
    scores, logs = state.offers[chosen], state.offered_log_likelihoods[chosen]
    weighted = Sample(scores, logs, mixing(scores), True)
    lag = weighted.mixing.bulk.min() / walked.mixing.bulk.min()
    return weighted if 1 < lag < _MOST_LAG else walked


def acceptance(state: State) -> float:
    return float((np.diff(state.draws, axis=0) != 0).any(axis=2).mean())


def evidence(state: State) -> tuple[float, float]:
    """The logarithm of the marginal likelihood, and its standard error."""
    logs = _log_weights(state)
    mean = np.logaddexp.reduce(logs) - math.log(len(logs))
    with np.errstate(invalid="ignore"):
        return float(mean), float(np.exp(logs - mean).std(ddof=1) / math.sqrt(len(logs)))


def _log_weights(state: State) -> Floats:
    density = fitted_proposal(state.scores).log_density(state.offers)
    return state.offered_log_likelihoods + log_prior(state.offers) - density
