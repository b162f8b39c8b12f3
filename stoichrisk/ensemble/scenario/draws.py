"""What differs between replicates before they start: drawn parameters, and the starting phase."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.errors import InputError
from stoichrisk.model.values import initial_state, parameter_values
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.patches.patch_batch import batch_of
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import uniforms

PHASES = 512  # evenly spaced starts on a cycle, among which a random phase is drawn


@dataclass(frozen=True)
class Draws:
    """For each replicate: its drawn ``parameters``, its starting ``amounts`` by simulated pool if
    these vary, and its ``phase`` if that is random."""

    parameters: dict[str, Floats]
    amounts: dict[str, Floats]
    phase: Floats | None = None

    @property
    def columns(self) -> dict[str, Floats]:
        drawn = {f"drawn_{name}": values for name, values in self.parameters.items()}
        return drawn if self.phase is None else {**drawn, "start_phase": self.phase}


def quantiles(point: Point, name: str, shares: Floats) -> Floats:
    """Quantiles of an uncertain parameter. Normal and lognormal laws are cut to its range."""
    from scipy.special import ndtr, ndtri

    law, parameter = point.settings.uncertainty[name], point.model.parameter(name)
    low = parameter.low if law.low is None else law.low
    high = parameter.high if law.high is None else law.high
    mean, sd = point.parameters[name] if law.mean is None else law.mean, law.sd or 0.0
    logarithmic = law.distribution.startswith("log")
    inside = parameter.low <= low < high <= parameter.high and (not sd or low <= mean <= high)
    if not inside or (sd and logarithmic and mean <= 0):
        raise InputError(
            f"uncertainty.{name}: low, mean and high must ascend within the range of {name}, "
            f"{parameter.low:g} to {parameter.high:g}, and a lognormal mean must be above 0."
        )
    if logarithmic:
        low, high = math.log(low) if low > 0 else -math.inf, math.log(high)
    if not sd:
        values = low + (high - low) * shares
    else:
        if logarithmic:
            sd = math.sqrt(math.log1p((sd / mean) ** 2))
            mean = math.log(mean) - sd**2 / 2
        below, above = ndtr((low - mean) / sd), ndtr((high - mean) / sd)
        values = mean + sd * ndtri(below + (above - below) * shares)
    return np.exp(values) if logarithmic else values


def draw(
    point: Point,
    key: bytes,
    replicates: NDArray[np.integer],
    given: dict[str, Floats] | None = None,
) -> Draws:
    """The draws of these replicates. ``given`` parameter values take the place of drawn ones."""
    drawn = given or {
        name: quantiles(point, name, uniforms(point.key(key, "uncertainty", name), replicates))
        for name in point.settings.uncertainty
    }
    if drawn:
        return Draws(drawn, _starts_under(point, drawn))
    if not point.random_phase:
        return Draws({}, {})
    places = (uniforms(point.key(key, "phase"), replicates) * PHASES).astype(int)
    used, back = np.unique(places, return_inverse=True)
    starts = point.starts_at(used / PHASES)
    return Draws({}, {n: values[back] for n, values in _stacked(starts).items()}, places / PHASES)


def drawn_batch(
    point: Point, plan: Plan, key: bytes, replicates: NDArray[np.integer], draws: Draws
) -> Batch:
    batch = batch_of(point.microcosm, plan, key, replicates)
    batch.set_parameters(draws.parameters)
    if draws.amounts:
        batch.restart(draws.amounts)
    return batch


def _stacked(starts: list[dict[str, float]]) -> dict[str, Floats]:
    return {name: np.array([start[name] for start in starts]) for name in starts[0]}


def _starts_under(point: Point, drawn: dict[str, Floats]) -> dict[str, Floats]:
    """Each replicate's start, if the drawn parameters bear on it or on whether it is possible."""
    model, settings = point.model, point.settings
    if clash := [name for name in drawn if name in settings.noise or name in settings.sweep]:
        raise InputError(f"uncertainty.{clash[0]}: it cannot also be swept or have noise.")
    if settings.start.on == "attractor":
        raise InputError(
            'start.on = "attractor" is not allowed with uncertainty: each draw has its own '
            "attractor. Give an initial state instead."
        )
    bearing = [sp.S(state.start) for state in model.states] + list(model.remainders.values())
    bearing += [constraint.lesser - constraint.greater for constraint in model.constraints]
    if not any(expression.has(sp.Symbol(name)) for expression in bearing for name in drawn):
        return {}
    starts = []
    for row in zip(*drawn.values(), strict=True):
        try:
            values = parameter_values(model, point.parameters | dict(zip(drawn, row, strict=True)))
            state = initial_state(model, values, settings.initial)
            starts.append(point.microcosm.process.start(values, state, point.habitat))
        except InputError as error:
            raise InputError(f"uncertainty: set low or high to rule out a draw. {error}") from None
    return _stacked(starts)
