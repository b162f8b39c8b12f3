"""The largest Lyapunov exponent, from two neighbours that are kept close (Benettin's method)."""

import numpy as np

from stoichrisk.deterministic.integrate.system import Floats, System

_APART = 1e-7  # in logarithms: small enough to be linear, and far above the error of a step
_ENOUGH = 500.0  # a part that has stretched by so many factors of e has measured its rate well
BLOCKS = 16


def lyapunov_estimates(
    system: System, point: Floats, duration: float, start: float = 0.0
) -> Floats:
    """The mean rate at which neighbours part, in each of ``BLOCKS`` parts of the duration.

    One more part comes first and is dropped: it turns the pair into the fastest direction. Under
    strong chaos the parts end early.
    """
    present, time = np.isfinite(point), system.model.time
    direction = np.where(present, np.sqrt(np.arange(1.0, len(point) + 1)), 0.0)
    direction /= np.linalg.norm(direction)
    length = max(time.floor(duration / BLOCKS), time.step)
    growth, spans, interval = np.zeros(BLOCKS + 1), np.zeros(BLOCKS + 1), 1.0
    for block in range(BLOCKS + 1):
        left = length
        while left > 0 and growth[block] < _ENOUGH:
            span = min(interval, left)
            pair = np.array([point, point + _APART * direction])
            point, other = system.ends(pair, span, start)
            difference = (other[present] - point[present]) / _APART
            if (size := float(np.linalg.norm(difference))) > 0:
                direction[present] = difference / size
            stretch = np.log(max(size, 1e-9))
            growth[block] += stretch
            spans[block] += span
            start, left = start + span, left - span
            if abs(stretch) > 5:
                interval = max(interval / 2, time.step, 1e-6)
            elif abs(stretch) < 2 and interval < length:
                interval *= 2
    return growth[1:] / spans[1:]
