"""A one-parameter bifurcation diagram."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stoichrisk.deterministic.attractors.attractor import Attractor
from stoichrisk.deterministic.bifurcation import orbits, tables
from stoichrisk.deterministic.bifurcation.branches import equilibrium_branches
from stoichrisk.deterministic.bifurcation.cycle_branch import CycleBranch, CycleSeed, follow_cycles
from stoichrisk.deterministic.bifurcation.cycle_events import cycle_events
from stoichrisk.deterministic.bifurcation.events import MINOR, Event, Found
from stoichrisk.deterministic.bifurcation.space import Axis, Space, check_start, checked_values
from stoichrisk.deterministic.integrate.budget import ADVICE, Budget, ExhaustedError
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

_FOLD_SHARE, _SIMULATION_SHARE = 0.1, 0.45  # of the budget left; cycles get the rest


@dataclass(frozen=True, eq=False)
class Diagram:
    """The branches and special points of a model as ``parameter`` runs from ``low`` to ``high``.

    Each table has the parameter in ``value``. In ``equilibria`` and ``cycles`` the rows follow a
    ``branch``, cut into ``segment``s of one stability that share their end points. ``attractors``
    holds the ranges of those simulated attractors that are no equilibrium and are not followed:
    irregular motion, and the cycles of a map. ``events`` are the other special points: changes of
    limiting factor, neutral saddles, and pairs of folds of cycles too close to tell apart on this
    range. Read ``warnings``: they tell of anything that could not be followed.
    """

    model: Model = field(repr=False)
    parameters: dict[str, float]
    parameter: str
    low: float
    high: float
    bifurcations: tuple[Event, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
    equilibria: pd.DataFrame = field(repr=False)
    cycles: pd.DataFrame = field(repr=False)
    attractors: pd.DataFrame = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model.id,
            "parameter": self.parameter,
            "range": [self.low, self.high],
            "bifurcations": [event.to_json() for event in self.bifurcations],
            "events": [event.to_json() for event in self.events],
            "warnings": list(self.warnings),
        }


def bifurcate(
    model: Model,
    parameters: Mapping[str, float] | None,
    name: str,
    low: float,
    high: float,
    *,
    initial: Mapping[str, float] | None = None,
    cycles: bool = True,
    effort: float = 1.0,
) -> Diagram:
    """Follow every equilibrium and cycle as the parameter ``name`` varies.

    Cycles are met at Hopf points and by simulation, from ``initial`` among other starts. With
    ``cycles=False`` only equilibria are followed, which is many times quicker. Integration stops
    after ``effort`` times the usual work (about half a minute), and warnings say what is left out.
    """
    axis, budget = Axis(model, name, low, high), Budget.of(effort)
    values = checked_values(model, parameters, [axis])
    if taken := sorted({*model.state_names} & tables.RESERVED):
        raise InputError(f"model: a diagram's tables need the name {taken[0]!r}; rename the state.")
    if initial:
        check_start(model, values, [axis], initial)
    branches, warnings = equilibrium_branches(model, values, axis)
    found = [(branch.space, item) for branch in branches for item in branch.found]
    events = [_with_global_type(space, item, values, budget, warnings) for space, item in found]
    hopfs = [(space, item) for space, item in found if item.event.type.startswith("hopf")]
    warnings += [
        f"At the Hopf point {name} = {item.event.value:.6g} the first Lyapunov coefficient cannot "
        "be told from 0, so it is not typed as super- or subcritical."
        for _, item in hopfs
        if item.event.type == "hopf"
    ]
    followed: list[CycleBranch] = []
    simulated: list[tuple[float, Attractor]] = []
    if cycles:
        marks = [event for event in events if event.type not in MINOR]
        part = budget.part(1.0 if model.discrete else _SIMULATION_SHARE)
        simulated = list(orbits.simulate(model, values, initial or {}, axis, branches, marks, part))
        warnings += _doubts(name, simulated)
    if cycles and not model.discrete:
        seeds = [orbits.hopf_seed(*hopf) for hopf in hopfs]
        met = [CycleSeed(*item) for item in simulated]
        followed = follow_cycles(
            model, values, name, axis.low, axis.high, [*seeds, *met], budget=budget
        )
        events, more = cycle_events(model, followed, axis, events, branches)
        warnings += more
    events = _distinct(events, axis)
    return Diagram(
        model=model,
        parameters=values,
        parameter=name,
        low=axis.low,
        high=axis.high,
        bifurcations=tuple(event for event in events if event.type not in MINOR),
        events=tuple(event for event in events if event.type in MINOR),
        warnings=tuple(dict.fromkeys(warnings)),
        equilibria=tables.equilibrium_table(model, branches),
        cycles=tables.cycle_table(model, followed),
        attractors=tables.attractor_table(model, simulated),
    )


def _with_global_type(
    space: Space, found: Found, values: Mapping[str, float], budget: Budget, warnings: list[str]
) -> Event:
    event = found.event
    if event.type != "fold" or not event.attracting or space.field.model.discrete:
        return event
    try:
        snic = orbits.lies_on_cycle(space, found, values, budget.part(_FOLD_SHARE))
    except (ComputationError, ExhaustedError) as error:
        warnings.append(f"Whether the fold at {event.value:.6g} lies on a cycle is open. {error}")
        return event
    return replace(event, details=event.details | {"global_type": "snic" if snic else None})


def _doubts(name: str, simulated: list[tuple[float, Attractor]]) -> Iterator[str]:
    unsettled = [(value, found.note) for value, found in simulated if found.kind == "undetermined"]
    if values := sorted({value for value, _ in unsettled}):
        listed = ", ".join(f"{value:.6g}" for value in values[:6]) + ", ..." * (len(values) > 6)
        advice = f" {ADVICE}" if any(ADVICE in note for _, note in unsettled) else ""
        yield (
            f"A simulation reached no attractor in time at {name} = {listed}, so one may be "
            f"missing there.{advice}"
        )
    if any(found.neutral and found.motion == "cycle" for _, found in simulated):
        yield "Some cycles are not isolated, so they form no branch and are left out."


def _distinct(events: list[Event], axis: Axis) -> list[Event]:
    """The events in order of value. One that was met on two branches counts once."""
    kept: list[Event] = []
    for event in sorted(events, key=lambda event: (event.value, event.type)):
        apart, unlike = (1e-3, 0.05) if event.kind == "cycle" else (1e-6, 1e-4)
        if event.type == "transcritical" and "invader" not in event.details:
            apart = 1e-4  # two branches cross on one face, where neither is well conditioned
        state = np.array(list(event.state.values()))
        if not any(
            other.type == event.type
            and axis.coordinate(event.value) - axis.coordinate(other.value) < apart
            and np.allclose(list(other.state.values()), state, unlike, 1e-3 * unlike * state.max())
            for other in kept
        ):
            kept.append(event)
    return kept
