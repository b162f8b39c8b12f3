"""Newton's method for one equilibrium, periodic orbit or point of a curve, from a good guess.

``steady/roots.py`` has the search from thousands of poor guesses at once.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stoichrisk.errors import ComputationError


class Converged(NamedTuple):
    iterates: list[Any]  # the guess first, and the root last
    corrections: list[Any]
    byproduct: Any  # of the last correction


def max_norm(correction: Any) -> float:
    return float(np.abs(correction).max())


def newton(
    solve: Callable[[Any], tuple[Any, Any]],
    guess: Any,
    *,
    move: Callable[[Any, Any], Any],
    iterations: int,
    tolerance: float,
    noise: float = 0.0,
    bound: Callable[[float], float] = lambda previous: math.inf,
    norm: Callable[[Any], float] = max_norm,
) -> Converged | None:
    """Correct ``guess`` until it is a root, at most so many ``iterations``.

    ``solve`` gives the correction at an iterate, which ``move`` applies, and a by-product.
    The root is reached when the ``norm`` of a correction is below ``tolerance``, or when it has
    stopped halving below the ``noise`` of the equations. The result is None if ``solve`` fails,
    or if a norm reaches the ``bound`` that is set by the previous one (at first infinite).
    """
    iterates, corrections, previous = [guess], [], math.inf
    for _ in range(iterations):
        try:
            correction, byproduct = solve(iterates[-1])
        except (ComputationError, np.linalg.LinAlgError):
            return None
        if not (size := norm(correction)) < bound(previous):
            return None
        corrections.append(correction)
        iterates.append(move(iterates[-1], correction))
        if size < tolerance or previous / 2 < size < noise:
            return Converged(iterates, corrections, byproduct)
        previous = size
    return None
