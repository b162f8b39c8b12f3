"""The largest Lyapunov exponent, from two neighbours that are kept close (Benettin's method)."""

import numpy as np

from stoichrisk.deterministic.system import Floats, System

_APART = 1e-7
BLOCKS = 16


def stretching(system: System, point: Floats, duration: float, start: float = 0.0) -> Floats:
    """The mean rate at which neighbours part, in each of ``BLOCKS`` parts of the duration.

    One more part comes first and is dropped: it turns the pair into the fastest direction.
    """
    present, whole_days = np.isfinite(point), system.model.discrete
    direction = np.where(present, np.sqrt(np.arange(1.0, len(point) + 1)), 0.0)
    direction /= np.linalg.norm(direction)
    length = max(duration // BLOCKS, 1.0) if whole_days else duration / BLOCKS
    growth, leg = np.zeros(BLOCKS + 1), 1.0
    for block in range(BLOCKS + 1):
        left = length
        while left > 0:
            span = min(leg, left)
            pair = np.array([point, point + _APART * direction])
            point, other = system.ends(pair, span, start + (block + 1) * length - left)
            difference = (other[present] - point[present]) / _APART
            if (size := float(np.linalg.norm(difference))) > 0:
                direction[present] = difference / size
            stretch = np.log(max(size, 1e-9))
            growth[block] += stretch
            left -= span
            if abs(stretch) > 5:
                leg = max(leg / 2, 1.0 if whole_days else 1e-6)
            elif abs(stretch) < 2 and leg < length:
                leg *= 2
    return growth[1:] / length
