"""The watched head count patch by patch: where it is lost and regained, and its synchrony."""

import numpy as np

from stoichrisk.stochastic.process import Floats


class Occupancy:
    """For arrays of head counts by replicate and patch."""

    def __init__(self, counts: Floats) -> None:
        self.present = counts >= 0.5
        self._start = counts.copy()  # sums of squares about it keep their digits
        self._moments = np.zeros((2, len(counts), counts.shape[1] + 1))
        self._looks, self._losses, self._returns = np.zeros((3, len(counts)))

    def note(self, counts: Floats) -> None:
        """After anything that can empty or refill a patch."""
        present = counts >= 0.5
        if len(changed := np.flatnonzero(present != self.present)):
            replicates, refilled = changed // counts.shape[1], present.ravel()[changed]
            np.add.at(self._returns, replicates[refilled], 1)
            np.add.at(self._losses, replicates[~refilled], 1)
        self.present = present

    def sample(self, counts: Floats, alive: np.ndarray) -> None:
        """At even times, for the replicates that are not lost."""
        deviations = (counts - self._start) * alive[:, None]
        deviations = np.column_stack([deviations, deviations.sum(axis=1)])
        self._moments[0] += deviations
        self._moments[1] += deviations**2
        self._looks += alive

    @property
    def share(self) -> Floats:
        return np.asarray(self.present.mean(axis=1))

    @property
    def columns(self) -> dict[str, Floats]:
        """Synchrony is that of Loreau and de Mazancourt (2008): the variance of the sum, over what
        it would be if all patches moved as one."""
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, square = self._moments / self._looks[:, None]
            spread = np.sqrt(np.maximum(square - mean**2, 0.0))
            synchrony = np.minimum(spread[:, -1] / spread[:, :-1].sum(axis=1), 1.0) ** 2
        return {
            "local_extinctions": self._losses,
            "recolonisations": self._returns,
            "occupancy": self.share,
            "synchrony": synchrony,
        }
