"""The ODE of linked patches: their mean state, and whether they stay in step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.deterministic.integrate.trajectory import trajectory
from stoichrisk.errors import ComputationError
from stoichrisk.model.acting import common_period
from stoichrisk.model.breaks import last_break
from stoichrisk.model.model import Model
from stoichrisk.model.transforms.patches import (
    Patches,
    dispersal_rates,
    in_patch,
    network,
    with_moving_totals,
    with_totals_of,
)

_NEUTRAL = 1e-6  # per unit of time: a slower change cannot be told from the solver's error
_WINDOWS, _WINDOW = 100, 20.0  # along an irregular attractor; short, so that nothing overflows
_PAIR_DECAY = 2.0  # a difference between two patches is mixed away at twice the dispersal rate


def mean_trajectory(
    model: Model,
    patches: Patches | None,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    times: ArrayLike,
    **options: Any,
) -> Floats:
    """As ``trajectory``, for the mean of the patches. A quota is that of all the individuals."""
    if patches is None or patches.balanced:
        return trajectory(model, parameters, initial, times, **options)
    own = with_moving_totals(model, patches)
    start = with_totals_of(own, parameters, initial)
    starts = {
        in_patch(name, i): value for i in range(patches.count) for name, value in start.items()
    }
    values = {**parameters, **dispersal_rates(patches)}
    rows = trajectory(network(own, patches), values, starts, times, **options)
    rows = rows.reshape(len(rows), patches.count, -1)[:, :, : len(model.states)]
    weights = np.ones_like(rows)
    for index, state in enumerate(model.states):
        if state.quota:
            carrier = model.state_names.index(str(model.pool(state.quota).carrier))
            weights[:, :, index] = rows[:, :, carrier] + 1e-300
    return np.asarray(np.average(rows, axis=1, weights=weights))


@dataclass(frozen=True)
class Synchrony:
    """Whether small differences between patches die away on the synchronous attractor.

    ``exponent`` is the rate at which the most persistent one grows: the largest transverse
    Lyapunov exponent. Both are None if that is not known, and ``note`` then says why.
    """

    stable: bool | None = None
    exponent: float | None = None
    note: str = ""

    def __str__(self) -> str:
        if self.exponent is None:
            return self.note
        verdict = "die away" if self.stable else "last" if self.exponent < _NEUTRAL else "grow"
        return f"In the ODE, small differences between patches {verdict}."


def synchrony(
    model: Model, patches: Patches, parameters: Mapping[str, float], reached: Attractor
) -> Synchrony:
    """By the master stability function of Pecora and Carroll (1998): each pattern of differences
    behaves as that between two patches, with dispersal in proportion to its eigenvalue."""
    if not patches.balanced:
        return Synchrony(
            note="Patches with fewer links lose more dispersers than they gain, so the ODE has no "
            "synchronous state. The attractor is that of one patch alone."
        )
    if reached.motion == "undetermined" or len(reached.lost) == len(model.living):
        return Synchrony(note="The ODE has no living attractor whose synchrony could be tested.")
    own, pair = with_moving_totals(model, patches), Patches(2, ((0, 1),), patches.dispersal)
    system = System(network(own, pair), parameters)
    state = with_totals_of(
        own, parameters, dict(zip(model.state_names, reached.orbit[0], strict=True))
    )
    with np.errstate(divide="ignore"):
        point = np.log(list(state.values()))
    exponents = []
    for eigenvalue in np.unique(np.sort(-np.linalg.eigvals(patches.generator).real)[1:].round(10)):
        for name, rate in dispersal_rates(patches).items():
            system.set(name, rate * eigenvalue / _PAIR_DECAY)
        try:
            exponents.append(_transverse_exponent(system, point, reached))
        except (ComputationError, np.linalg.LinAlgError) as error:
            return Synchrony(note=f"The synchrony of the ODE could not be tested: {error}")
    return Synchrony(max(exponents) < -_NEUTRAL, max(exponents))


def _transverse_exponent(pair: System, point: Floats, reached: Attractor) -> float:
    def transverse(matrix: Floats) -> Floats:
        own, other = np.hsplit(matrix[: len(matrix) // 2], 2)
        return own - other

    period = common_period(pair.model, pair.parameters) or 1.0
    time = period * (math.floor(last_break(pair.model, pair.parameters) / period) + 1)
    if reached.motion == "equilibrium":
        rates = np.linalg.eigvals(transverse(pair.jacobian(np.tile(point, 2), time)))
        return float(rates.real.max())
    cyclic = reached.motion == "cycle"
    duration = reached.times[1] * len(reached.times) if cyclic else _WINDOWS * _WINDOW
    duration = reached.period or duration  # which is None if a population is lost
    windows = math.ceil(duration / _WINDOW)
    product, logarithm = np.eye(np.isfinite(point).sum()), 0.0
    for start in time + duration * np.arange(windows) / windows:
        end, matrix = pair.linearised(np.tile(point, 2), duration / windows, start)
        point, product = end[: len(point)], transverse(matrix) @ product
        size = np.linalg.norm(product)
        product, logarithm = product / size, logarithm + math.log(size)
    growth = np.abs(np.linalg.eigvals(product)).max() if cyclic else 1.0
    return float((logarithm + math.log(growth)) / duration)
