"""A limit on integration work. The work is counted, not timed, so that results repeat."""

from __future__ import annotations

import math

from stoichrisk.errors import InputError
from stoichrisk.model.values import finite_number

USUAL = 7e7  # in steps of a small model, of which a core takes about three million a second
ADVICE = "Raise effort, a multiple of the usual work, to go further."


class ExhaustedError(Exception):
    """A budget is spent.

    It is no ``ComputationError``, because those are taken as evidence that an orbit is not there.
    """


class Budget:
    """The work that is ``left``. What a part spends is also spent from the whole."""

    def __init__(self, work: float = math.inf, whole: Budget | None = None) -> None:
        self.left, self._whole = work, whole

    @classmethod
    def of(cls, effort: float) -> Budget:
        """So many times the usual budget."""
        if finite_number("effort", effort) <= 0:
            raise InputError(f"effort = {effort!r} is not allowed: it must be above 0.")
        return cls(effort * USUAL)

    @property
    def spent(self) -> bool:
        return self.left <= 0

    def part(self, share: float) -> Budget:
        """A share of what is left, so that one hard task leaves something for the next."""
        return Budget(share * self.left, self)

    def spend(self, work: float) -> None:
        self.left -= work
        if self._whole is not None:
            self._whole.spend(work)
        if self.spent:
            raise ExhaustedError(f"The work allowed was spent. {ADVICE}")
