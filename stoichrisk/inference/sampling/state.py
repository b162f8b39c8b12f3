"""All that a search for the posterior has found so far, in a form that a file can hold."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.process import Floats


def _nothing() -> Floats:
    return np.empty(0)


@dataclass
class State:
    """The unknowns are held as normal scores.

    ``plan``, ``seconds`` and ``particles`` are those of the filters. Every use of chance has a new
    ``turn``, so a search goes on from a stored state just as it would have without a stop.
    ``spent`` counts CPU seconds by the planner's estimate, for the same reason.
    """

    plan: Plan
    seconds: float
    particles: tuple[int, ...]
    turn: int = 0
    passes: int = 0
    spent: float = 0.0
    # The population, at a temperature from 0 for the prior to 1 for the posterior.
    temperature: float = 0.0
    scores: Floats = field(default_factory=_nothing)
    log_likelihoods: Floats = field(default_factory=_nothing)
    walking: float = 0.3  # the share of the proposals that are steps of a random walk
    hurried: bool = False  # whether the temperature had to be raised faster than is safe
    # What was measured of the filters at the posterior.
    noise: float = 0.0
    step_error: tuple[float, float] | None = None
    step_agreed: bool = True
    # The chains, by step and chain, after they have been started anew so many times.
    restarts: int = 0
    draws: Floats = field(default_factory=_nothing)
    drawn_log_likelihoods: Floats = field(default_factory=_nothing)
    offers: Floats = field(default_factory=_nothing)  # every independent proposal
    offered_log_likelihoods: Floats = field(default_factory=_nothing)

    def save(self, path: Path) -> None:
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        rest = {name: value for name, value in vars(self).items() if name not in arrays}
        with open(path, "wb") as file:
            np.savez(file, rest=json.dumps(rest | {"plan": asdict(self.plan)}), **arrays)  # type: ignore[arg-type]

    @classmethod
    def read(cls, path: Path) -> State:
        with open(path, "rb") as file, np.load(file) as stored:
            arrays = {name: stored[name] for name in stored.files}
        rest = json.loads(str(arrays.pop("rest")))
        rest |= {"plan": Plan(**rest["plan"]), "particles": tuple(rest["particles"])}
        return cls(**rest, **arrays)
