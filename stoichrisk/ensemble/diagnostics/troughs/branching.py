"""The risk of a linear birth-death process whose mean follows a given trajectory (Kendall 1948).

Each function takes the mean head count and the per-capita death rate at ``times``. The birth rate
is what these two imply.
"""

import numpy as np
from scipy.special import betainc, gammaln, xlog1py, xlogy

from stoichrisk.stochastic.process import Floats

MOST_THRESHOLD = 200  # individuals: the sums have a term for each
FEWEST = 1e-150  # head counts are held above this, so that their ratios stay finite
_NODES = 24  # intervals of a trough in which a first passage is solved for


def log_risk(times: Floats, counts: Floats, deaths: Floats, start: float, threshold: int) -> Floats:
    """The logarithm of the chance that ``start`` individuals have fallen to ``threshold`` by each
    time. For a threshold of 0 it is ``(I / (1 + I)) ** start``, where ``I`` is the integral of
    ``deaths * counts[0] / counts``."""
    if start <= threshold:
        return np.zeros(len(times))
    counts = np.maximum(counts, FEWEST)
    integrand = deaths / counts
    exposure = np.r_[0.0, np.cumsum((integrand[1:] + integrand[:-1]) / 2 * np.diff(times))]
    with np.errstate(divide="ignore", over="ignore"):
        extinct = -start * np.log1p(1 / (counts[0] * exposure))
        if threshold == 0:
            return extinct
        return np.maximum(extinct, np.log(_passage(times, counts, exposure, start, threshold)))


def _passage(
    times: Floats, counts: Floats, exposure: Floats, start: float, threshold: int
) -> Floats:
    """The chance of having touched ``threshold`` by each time.

    To be at or under it now, the count must have touched it first at some earlier time. That is a
    triangular system for the probabilities of a first passage in each interval.
    """
    if exposure[-1] == 0:
        return np.zeros(len(times))
    weight = np.maximum(counts, threshold)  # close nodes where a first touch is likely
    clock = np.r_[0.0, np.cumsum(np.diff(times) * (weight.min() / weight[1:]) ** 0.75)]
    nodes = np.interp(np.linspace(0, clock[-1], 2 * _NODES + 1), clock, times)
    size = np.exp(np.interp(nodes, times, np.log(counts)))
    exposed = np.interp(nodes, times, exposure)
    ends, middles = np.arange(2, len(nodes), 2), np.arange(1, len(nodes), 2)

    def under(number: float, first: np.ndarray | int, last: np.ndarray) -> Floats:
        integral = size[first] * (exposed[last] - exposed[first])
        return _at_most(number, threshold, size[last] / size[first], integral)

    later, earlier = np.tril_indices(_NODES)
    staying = np.zeros((_NODES, _NODES))
    staying[later, earlier] = under(threshold, middles[earlier], ends[later])
    below = under(start, 0, ends)
    touched = np.zeros(_NODES)
    for node in range(_NODES):
        unexplained = below[node] - staying[node] @ touched
        touched[node] = max(unexplained, 0.0) / max(staying[node, node], 0.05)
    return np.interp(times, nodes[::2], np.minimum(np.r_[0.0, np.cumsum(touched)], 1.0))


def _at_most(number: float, threshold: int, growth: Floats, integral: Floats) -> Floats:
    """The chance that ``number`` individuals have become ``threshold`` or fewer.

    The surviving lines are binomial in number and geometric in size, so this is the chance that
    one binomial is at most another.
    """
    lines = np.arange(threshold + 1.0)[:, None]
    single = np.minimum(1 / (growth * (1 + integral)), 1.0)
    ways = gammaln(threshold + 1) - gammaln(lines + 1) - gammaln(threshold - lines + 1)
    weights = np.exp(ways + xlogy(lines, single) + xlog1py(threshold - lines, -single))
    few = betainc(np.maximum(number - lines, 1e-9), lines + 1, integral / (1 + integral))
    return np.sum(weights * np.where(lines < number, few, 1.0), axis=0)
