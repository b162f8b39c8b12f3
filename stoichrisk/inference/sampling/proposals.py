"""Proposals that are fitted to a population of draws.

All work on normal scores, in which the prior is a standard normal. Independent proposals from a
fitted mixture follow South, Pettitt and Drovandi (2019).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, logsumexp

from stoichrisk.stochastic.process import Floats

_TAILS = 6.0  # degrees of freedom: a chain sticks wherever the proposal's tail is too light
_WIDE, _WIDER = 0.08, 2.0  # the weight and the scale of a component that covers all the others
_MOST_COMPONENTS = 4
_ROUNDS = 30  # of expectation and maximisation
_WALK = 2.38  # over the root of the dimension: the best scale for a normal target
_LEAST_VARIANCE = 1e-12


def log_prior(scores: Floats) -> Floats:
    return -0.5 * (scores**2).sum(axis=-1) - scores.shape[-1] * math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Proposal:
    """A mixture of Student's laws, with the ``roots`` of their scale matrices. The last is wide,
    and has the shape of the whole population."""

    weights: Floats
    means: Floats
    roots: Floats

    @property
    def root(self) -> Floats:
        """The Cholesky factor of the population's covariance."""
        return self.roots[-1] / _WIDER

    def independent(self, count: int, random: np.random.Generator) -> Floats:
        chosen = random.choice(len(self.weights), count, p=self.weights)
        shocks = random.standard_normal((count, self.means.shape[1]))
        shocks /= np.sqrt(random.chisquare(_TAILS, (count, 1)) / _TAILS)
        return self.means[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], shocks)

    def walk(self, scores: Floats, random: np.random.Generator) -> Floats:
        """A symmetric step. Some are short, for where the posterior is narrow or bent."""
        count, size = scores.shape
        lengths = _WALK / math.sqrt(size) * 4.0 ** -(random.random((count, 1)) ** 2)
        return scores + lengths * random.standard_normal(scores.shape) @ self.root.T

    def log_density(self, scores: Floats) -> Floats:
        size = scores.shape[1]
        constant = gammaln((_TAILS + size) / 2) - gammaln(_TAILS / 2)
        constant -= size * math.log(_TAILS * math.pi) / 2
        squares, volumes = _distances(scores, self.means, self.roots)
        parts = constant - volumes - (_TAILS + size) / 2 * np.log1p(squares / _TAILS)
        return logsumexp(parts + np.log(self.weights), axis=1)

    def distance(self, steps: Floats) -> Floats:
        """Squared lengths, as a share of that between two independent draws."""
        return (solve_triangular(self.root, steps.T, lower=True) ** 2).mean(axis=0) / 2


def fitted_proposal(scores: Floats) -> Proposal:
    """The normal mixture with the best Bayesian information criterion, given heavier tails."""
    count, size = scores.shape
    distinct = len(np.unique(scores, axis=0))
    whole = np.atleast_2d(np.cov(scores.T)) + _LEAST_VARIANCE * np.eye(size)
    shrink = size / (size + distinct)  # few distinct draws leave it nearly singular
    whole = (1 - shrink**2) * whole + shrink**2 * np.diag(np.diag(whole))
    free = (size + 1) * (size + 2) / 2
    order = np.argsort(scores @ np.linalg.eigh(whole)[1][:, -1], kind="stable")
    candidates = []
    for parts in range(1, max(min(int(distinct / (3 * free)), _MOST_COMPONENTS), 1) + 1):
        shares = np.zeros((count, parts))
        shares[order, np.arange(count) * parts // count] = 1.0
        fit, *mixture = _mixture(scores, shares, whole)
        candidates.append((2 * fit * distinct - parts * free * math.log(distinct), mixture))
    weights, means, roots = max(candidates, key=lambda candidate: candidate[0])[1]
    return Proposal(
        np.append(weights * (1 - _WIDE), _WIDE),
        np.vstack([means, scores.mean(axis=0)]),
        np.concatenate([roots, [np.linalg.cholesky(whole) * _WIDER]]),
    )


def _mixture(scores: Floats, shares: Floats, whole: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The mean log density, weights, means and roots, from first ``shares`` of the components.

    Each component is drawn towards the ``whole`` covariance, so that none shrinks to a point.
    """
    pull = scores.shape[1] + 2.0
    for _ in range(_ROUNDS if shares.shape[1] > 1 else 1):
        sizes = shares.sum(axis=0) + 1e-9
        means, weights = shares.T @ scores / sizes[:, None], sizes / sizes.sum()
        gaps = scores - means[:, None]
        scatter = (gaps * shares.T[:, :, None]).transpose(0, 2, 1) @ gaps
        roots = np.linalg.cholesky((scatter + pull * whole) / (sizes + pull)[:, None, None])
        squares, volumes = _distances(scores, means, roots)
        parts = np.log(weights) - volumes - squares / 2
        density = np.logaddexp.reduce(parts, axis=1)
        shares = np.exp(parts - density[:, None])
    return float(density.mean()), weights, means, roots


def _distances(scores: Floats, means: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """Squared Mahalanobis distances by draw and component, and the log volume of each."""
    gaps = (scores - means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
    return (gaps**2).sum(axis=2).T, np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
