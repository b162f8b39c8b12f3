"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021).

ArviZ has these too, but it is an extra, and a fit cannot stop without them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from stoichrisk.stochastic.process import Floats

MOST_R_HAT = 1.05
LEAST_EFFECTIVE = 200  # under this, neither R-hat nor the ends of an interval can be trusted
_TAIL_SHARE = 0.6  # of the effective draws that are asked for, which the tails must have


@dataclass(frozen=True)
class Mixing:
    """By unknown: R-hat, and the effective number of draws in the bulk and in the tails."""

    r_hat: Floats
    bulk: Floats
    tail: Floats

    def progress(self, wanted: int) -> float:
        """The share of the draws that there are, of those needed to have so many effective ones."""
        enough = min(self.bulk.min(), self.tail.min() / _TAIL_SHARE) / wanted
        return float(min(enough, (MOST_R_HAT - 1) / max(self.r_hat.max() - 1, 1e-9)))

    @property
    def doubtful(self) -> list[int]:
        fewest = np.minimum(self.bulk, self.tail / _TAIL_SHARE)
        return np.flatnonzero((self.r_hat > MOST_R_HAT) | (fewest < LEAST_EFFECTIVE)).tolist()


def mixing(draws: Floats) -> Mixing:
    """``draws`` are by step, chain and unknown."""
    half = len(draws) // 2
    split = np.concatenate([draws[:half], draws[-half:]], axis=1)
    found = []
    for one in np.moveaxis(split, 2, 0):
        scores, folded = _normal_scores(one), _normal_scores(np.abs(one - np.median(one)))
        tails = [_effective((one <= end).astype(float)) for end in np.quantile(one, [0.05, 0.95])]
        found.append((max(_r_hat(scores), _r_hat(folded)), _effective(scores), min(tails)))
    return Mixing(*np.array(found).T)


def _normal_scores(draws: Floats) -> Floats:
    _, back, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[back].reshape(draws.shape)
    return ndtri((ranks - 0.375) / (draws.size + 0.25))


def _variances(draws: Floats) -> tuple[float, float]:
    """Within the chains, and over all of them."""
    within = draws.var(axis=0, ddof=1).mean()
    return within, within * (1 - 1 / len(draws)) + draws.mean(axis=0).var(ddof=1)


def _r_hat(draws: Floats) -> float:
    within, overall = _variances(draws)
    return math.sqrt(overall / within) if within > 1e-12 else math.inf


def _effective(draws: Floats) -> float:
    """By Geyer's (1992) initial monotone sequence."""
    steps, (within, overall) = len(draws), _variances(draws)
    if overall <= 0:
        return 1.0
    spectrum = np.fft.rfft(draws - draws.mean(axis=0), 2 * steps, axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:steps].mean(axis=1) / steps
    correlation = 1 - (within - covariance) / overall
    correlation[0] = 1.0
    pairs = correlation[: steps // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = np.minimum.accumulate(np.maximum(pairs, 0.0))
    return float(draws.size / max(2 * kept.sum() - 1, 1.0))
