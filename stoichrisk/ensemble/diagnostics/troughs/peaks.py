"""Finds the peaks that part one trough from the next, whatever the jitter between them."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.stochastic.process import Floats

Indices = NDArray[np.intp]
_LEAST_AMPLITUDE = 0.01  # in logarithms: smaller ripples of the ODE are not troughs


def path_peaks(paths: Floats, reversal: float, rising: ArrayLike) -> tuple[Indices, Indices]:
    """The column and row of each peak of the columns of ``paths``, sorted in that order.

    A peak counts once the path has risen to it, and fallen from it, by ``reversal``. Paths marked
    ``rising`` need not rise to their first peak.
    """
    sign = np.where(np.broadcast_to(rising, paths.shape[1]), 1.0, -1.0)
    extreme, reached = sign * paths[0], np.zeros(paths.shape[1], np.intp)
    columns, rows = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    for row, values in enumerate(paths):
        signed = sign * values
        reached[signed > extreme] = row
        np.maximum(extreme, signed, out=extreme)
        turned = np.flatnonzero(extreme - signed >= reversal)
        columns.append(turned[sign[turned] > 0])
        rows.append(reached[columns[-1]])
        sign[turned], extreme[turned], reached[turned] = -sign[turned], -signed[turned], row
    column, row_of = np.concatenate(columns), np.concatenate(rows)
    order = np.argsort(column, kind="stable")
    return column[order], row_of[order]


def solution_peaks(amounts: Floats) -> Indices:
    """The peaks of a smooth solution. A bump inside a deep trough does not split it."""
    logs = np.log(np.maximum(amounts, 1e-300))
    signs = np.sign(np.diff(logs).round(7))
    turns = np.r_[0, np.flatnonzero(signs[1:] != signs[:-1]) + 1, len(logs) - 1]
    reversal = min(max(float(np.ptp(logs)) / 5, _LEAST_AMPLITUDE), math.log(2))
    return turns[path_peaks(logs[turns, None], reversal, False)[1]]
