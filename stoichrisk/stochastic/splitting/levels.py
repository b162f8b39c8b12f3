"""Sorts weighted paths into levels of rarity, and gives each level about as many paths.

A path's rarity is the weight of all the paths that are at least as near to a loss. Each halving of
it is a level, so tied paths are always on one level. Copies are drawn so that every path's weight
is passed on in expectation, and every level's exactly. No choice of distance can bias the result.
"""

import numpy as np
from numpy.typing import NDArray

from stoichrisk.stochastic.process import Floats


def resample(
    weights: Floats, distances: Floats, size: int, floor: float, uniform: float
) -> tuple[NDArray[np.intp], Floats]:
    """The parent and the weight of each of ``size`` new paths.

    Half of the effort follows the first row of ``distances``, and the others share the rest. No
    path is favoured for being rarer than ``floor``. ``uniform``, in [0, 1), is all the randomness
    that is needed.
    """
    favour, *others = (1 / (_rarity(weights, distance) + floor) for distance in distances)
    if others:
        favour += np.mean(others, axis=0)
    order = np.argsort(-favour, kind="stable")
    weights, favour = weights[order], favour[order]
    heights = np.floor(np.log2(favour))
    level = np.concatenate([[0], np.cumsum(heights[1:] != heights[:-1])])
    totals, claims = np.bincount(level, weights), np.bincount(level, weights * favour)
    spare = np.cumsum(claims) / claims.sum() * (size - len(totals))
    places = 1 + np.diff(np.rint(spare), prepend=0.0)
    # Systematic sampling: a path owns a stretch as long as its expected number of copies.
    each = totals / places
    ends = np.cumsum(weights / each[level])
    chosen = np.searchsorted(ends, np.arange(size) + uniform, side="right")
    chosen = np.minimum(chosen, len(ends) - 1)
    return order[chosen], each[level[chosen]]


def _rarity(weights: Floats, distance: Floats) -> Floats:
    order = np.argsort(distance)
    ascending, rarity = distance[order], np.empty_like(weights)
    last_tied = np.searchsorted(ascending, ascending, side="right") - 1
    rarity[order] = np.cumsum(weights[order])[last_tied]
    return rarity
