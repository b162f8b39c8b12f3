"""States on the attractor, for runs that start there."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.model import Model

_FINE = 4096  # states along a cycle: eight for each phase that can be drawn


def phase_states(
    model: Model, parameters: Mapping[str, float], reached: Attractor, pool: str, phases: ArrayLike
) -> list[dict[str, float]]:
    """The states at these phases: shares of the period since the peak of ``pool``.

    An irregular attractor has no period, and the phase is then a share of its long sample.
    """
    if not model.autonomous:
        raise InputError(
            'start.on = "attractor" is not allowed with forcing or events: the calendar sets the '
            "phase of a forced cycle. Give an initial state instead."
        )
    if model.delay:
        raise InputError(
            f'start.on = "attractor" is not allowed for {model.id}, which has a delay: a state '
            "does not tell the juveniles' ages. Give an initial state, or options.stages."
        )
    if reached.motion == "undetermined":
        raise ComputationError(f"cannot start on the attractor: {reached.note}")
    names, shares, orbit = model.state_names, np.asarray(phases, float), reached.orbit
    if reached.motion == "cycle" and not model.discrete and reached.period:
        start = dict(zip(names, orbit[0], strict=True))
        times = np.arange(_FINE) * reached.period / _FINE
        orbit = trajectory(model, parameters, start, times)
    peak = int(np.argmax(orbit[:, names.index(pool)]))
    rows = orbit[(peak + (shares * len(orbit)).astype(int)) % len(orbit)]
    return [dict(zip(names, map(float, row), strict=True)) for row in rows]
