"""What differs between replicates before they start: drawn parameters, and the starting phase."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.ensemble.scenario.fitted import checked_microcosm, point_with, posterior_of
from stoichrisk.ensemble.scenario.marginals import marginal_for
from stoichrisk.ensemble.scenario.point import Point
from stoichrisk.errors import InputError
from stoichrisk.model.values import initial_state, parameter_values
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.patches.patch_batch import batch_of
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import uniforms

PHASES = 512  # evenly spaced starts on a cycle, among which a random phase is drawn


@dataclass(frozen=True)
class Draws:
    """For each replicate: its drawn ``parameters``, its starting ``amounts`` by simulated pool if
    these vary, and its ``phase`` if that is random. With a posterior, it is the ``chosen`` one of
    the ``microcosms``, whose ``fitted`` values are by name."""

    parameters: dict[str, Floats]
    amounts: dict[str, Floats]
    phase: Floats | None = None
    microcosms: tuple[Microcosm, ...] = ()
    chosen: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    fitted: dict[str, Floats] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Floats]:
        drawn = {
            f"drawn_{name}": values for name, values in (self.parameters | self.fitted).items()
        }
        return drawn if self.phase is None else {**drawn, "start_phase": self.phase}


def quantiles(point: Point, name: str, shares: Floats) -> Floats:
    """Quantiles of an uncertain parameter. Normal and lognormal laws are cut to its range."""
    law, parameter = point.settings.uncertainty[name], point.model.parameter(name)
    field, span = f"uncertainty.{name}", (parameter.low, parameter.high)
    return marginal_for(field, name, law, point.parameters[name], span).quantiles(shares)


def draw(
    point: Point,
    key: bytes,
    replicates: NDArray[np.integer],
    given: dict[str, Floats] | None = None,
) -> Draws:
    """The draws of these replicates. ``given`` parameter values take the place of drawn ones."""
    if point.settings.posterior and (posterior := _posterior(point)):
        microcosms, values = posterior
        rows = (uniforms(point.key(key, "posterior"), replicates) * len(microcosms)).astype(np.intp)
        used, back = np.unique(rows, return_inverse=True)
        fitted = {name: column[rows] for name, column in values.items()}
        return Draws({}, {}, None, tuple(microcosms[row] for row in used), back, fitted)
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
    batch = batch_of(next(iter(draws.microcosms), point.microcosm), plan, key, replicates)
    if draws.microcosms:
        batch.set_microcosms(draws.microcosms, draws.chosen)
    batch.set_parameters(draws.parameters)
    if draws.amounts:
        batch.restart(draws.amounts)
    return batch


@lru_cache(maxsize=16)
def _posterior(point: Point) -> tuple[list[Microcosm], dict[str, Floats]] | None:
    """The microcosm of each draw, and the drawn values by name."""
    if not (columns := posterior_of(point)):
        return None
    clashes = {
        "uncertainty": point.settings.uncertainty,
        "a delay": point.model.delay,
        "patches": point.settings.patches.linked,
        'start.on = "attractor"': point.settings.start.on == "attractor",
    }
    for what in filter(clashes.get, clashes):
        raise InputError(f"{what} cannot go with a posterior. Leave one of them out.")
    microcosms = []
    for row in zip(*columns.values(), strict=True):
        try:
            own = point_with(point, dict(zip(columns, row, strict=True)))
            microcosms.append(checked_microcosm(own))
        except InputError as error:
            raise InputError(
                f"posterior: the model rules out a draw for this jar. {error}"
            ) from None
    return microcosms, {fitted.key: np.array(row) for fitted, row in columns.items()}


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
