"""Continuous time and discrete generations as one concept: time that moves in steps of 0 or 1.

In both, the Jacobian is that of the per-capita rates. So a map's multipliers are its eigenvalues
plus 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class TimeDomain:
    step: float  # days between changes of the state
    oscillating_directions: int  # the fewest unstable ones from which a cycle is born

    def floor(self, times: Any) -> Any:
        """The times at which the state last changed."""
        return np.floor(times) if self.step else times

    def growth_rates(self, eigenvalues: Any) -> Any:
        """The rate, per day, at which a small push along each eigenvector grows."""
        return np.log(np.abs(1 + eigenvalues) + 1e-300) if self.step else eigenvalues.real

    def reported(self, within: Any, across: Any) -> tuple[Any, Any]:
        """The eigenvalues within a face and across it. A map reports its multipliers."""
        return (within + 1.0, np.exp(across)) if self.step else (within, across)

    def period(self, reported: complex) -> float:
        """That of the oscillation with this eigenvalue, or this multiplier."""
        return float(2 * np.pi / (np.angle(reported) if self.step else reported.imag))

    def samples(self, days: float, count: int) -> Any:
        """So many even times from 0: over these days, or else the first generations."""
        return np.arange(float(count)) if self.step else np.linspace(0, days, count)

    def combined(self, first: Any, second: Any) -> Any:
        """The eigenvalue of a product of two modes: 0 at a Hopf or a Neimark-Sacker point."""
        return first + second + first * second * self.step


CONTINUOUS, DISCRETE = TimeDomain(0.0, 2), TimeDomain(1.0, 1)
