"""Which numbers describe a replicate, and which of them a kernel is told about the run."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Literal

from stoichrisk.stochastic.process import Process
from stoichrisk.stochastic.streams import WORDS

Scheme = Literal["gillespie", "exact", "leap", "langevin", "flow", "generations", "rates"]
Row = tuple[str, object]

SETTINGS = (
    "replicates",
    "first step",
    "last step",
    "step",
    "days",
    "leap",
    "tolerance",
    "budget",
)


class Status(IntEnum):
    RUNNING = 0
    FAILED = 1  # a rate was negative or not a number, or the flow could not be followed
    UNFINISHED = 2  # the budget of work ran out


@dataclass(frozen=True)
class Layout:
    """All that a kernel is specialised to. Its state is an array of ``rows`` by replicates.

    That array is everything there is to know about a replicate, so a run may be paused at any
    step, or a replicate copied, and go on unchanged. If ``single``, arithmetic is in single
    precision, which is faster. A leap is compacted if ``numerous`` is given: it names the
    counted pools that are as a rule too large for Poisson events. With ``breaks``, replicates
    stop at the times in a table. The losses of the head counts ``tallied`` are added up.
    A compacted leap keeps one copy of each constant, but for the rows that are ``varying``.
    """

    process: Process
    scheme: Scheme
    stiff: bool = False
    fluctuating: tuple[str, ...] = ()
    struck: tuple[str, ...] = ()
    single: bool = False
    numerous: tuple[str, ...] | None = None
    summed: tuple[str, ...] = ()
    breaks: bool = False
    tallied: tuple[str, ...] = ()
    varying: frozenset[Row] = frozenset()

    @property
    def tau_leaping(self) -> bool:
        """Whether modest populations move by Poisson events, and so stay whole numbers."""
        return self.scheme == "leap"

    @property
    def all_exact(self) -> bool:
        """Whether every event fires at its own jump time along the ODE."""
        return self.scheme == "exact"

    @property
    def demographic_noise(self) -> bool:
        return self.scheme != "flow"

    @cached_property
    def counts(self) -> dict[str, tuple[str, ...]]:
        """The head counts that can be lost, with the pools that each adds up."""
        total = {"+".join(self.summed): self.summed} if self.summed else {}
        return {name: (name,) for name in self.process.counted} | total

    @cached_property
    def minima(self) -> dict[str, tuple[str, ...]]:
        """The amounts whose minimum is kept, with the pools that each adds up."""
        return {pool.name: (pool.name,) for pool in self.process.model.living} | self.counts

    @cached_property
    def rows(self) -> dict[Row, int]:
        process, timed = self.process, not self.process.model.autonomous
        groups: dict[str, Iterable[object]] = {
            "amount": process.pools,
            "argument": [symbol.name for symbol in process.arguments],
            "word": range(WORDS),
            "lowest": self.minima,
            "threshold": self.counts,
            "lost": self.counts,
            "losses": self.tallied,
            "run": ("status", "work", "clock", "substep", *["break"] * timed),
            **dict.fromkeys(("latent", "centre", "spread", "memory"), self.fluctuating),
            **dict.fromkeys(("strike", "strike rate", "share"), range(len(self.struck))),
        }
        if self.scheme == "rates":
            channels = range(len(process.channels))
            groups |= {"time": [0], "drift": process.pools}
            groups |= dict.fromkeys(("rate", "free rate", "capacity"), channels)
        names = [(group, item) for group, items in groups.items() for item in items]
        return {name: index for index, name in enumerate(names)}
