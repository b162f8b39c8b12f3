"""A one-parameter bifurcation diagram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stoichrisk.deterministic.bifurcation import orbits, tables
from stoichrisk.deterministic.bifurcation.branches import equilibrium_branches
from stoichrisk.deterministic.bifurcation.cycle_events import cycle_events
from stoichrisk.deterministic.bifurcation.events import MINOR, Event, Found
from stoichrisk.deterministic.bifurcation.search import Search
from stoichrisk.deterministic.bifurcation.space import Axis, Space, check_start, checked_values
from stoichrisk.deterministic.budget import Budget, ExhaustedError
from stoichrisk.deterministic.conserved import at_start_totals
from stoichrisk.deterministic.field import held_totals
from stoichrisk.deterministic.model import Model
from stoichrisk.errors import ComputationError, InputError

if TYPE_CHECKING:
    import pandas as pd

_FOLD_SHARE = 0.1  # of the budget left


@dataclass(frozen=True, eq=False)
class Diagram:
    """The branches and special points of a model as ``parameter`` runs from ``low`` to ``high``.

    Each table has the parameter in ``value``. In ``equilibria`` and ``cycles`` the rows follow a
    ``branch``, cut into ``segment``s of one stability that share their end points. ``attractors``
    holds the ranges of those simulated attractors that lie on no stable branch, such as chaos and
    the cycles of a map. ``events`` are the other special points: changes of limiting factor,
    neutral saddles, and pairs of folds of cycles too close to tell apart on this range. ``totals``
    are those that the model conserves, which are kept as at the start. Read ``warnings``: they
    tell of anything that could not be followed.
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
    totals: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model.id,
            "parameter": self.parameter,
            "range": [self.low, self.high],
            "bifurcations": [event.to_json() for event in self.bifurcations],
            "events": [event.to_json() for event in self.events],
            "attractors": self.attractors.to_dict("records"),
            "totals": list(self.totals),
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

    Cycles are met at Hopf points, at period doublings and by simulation on a grid of the range,
    from ``initial`` among other starts. With ``cycles=False`` only equilibria are followed, and
    nothing is simulated, which is many times quicker. Integration stops after ``effort`` times the
    usual work (about half a minute), and warnings say what is left out.
    """
    axis, budget = Axis(model, name, low, high), Budget.of(effort)
    values = checked_values(model, parameters, [axis])
    if taken := sorted({*model.state_names} & tables.RESERVED):
        raise InputError(f"model: a diagram's tables need the name {taken[0]!r}; rename the state.")
    if initial:
        check_start(model, values, [axis], initial)
    held = at_start_totals(model, values, initial, [name])
    branches, warnings = equilibrium_branches(held, values, axis)
    found = [(branch.space, item) for branch in branches for item in branch.found]
    events = [_with_global_type(space, item, values, budget, warnings) for space, item in found]
    hopfs = [(space, item) for space, item in found if item.event.type.startswith("hopf")]
    warnings += [
        f"At the Hopf point {name} = {item.event.value:.6g} the first Lyapunov coefficient cannot "
        "be told from 0, so it is not typed as super- or subcritical."
        for _, item in hopfs
        if item.event.type == "hopf"
    ]
    search = Search(held, values, initial or {}, axis, branches)
    if cycles:
        marks = [event.value for event in events if event.type not in MINOR]
        search.run(marks, [orbits.hopf_seed(*hopf) for hopf in hopfs], budget)
        events, more = cycle_events(model, search.cycles, axis, events, branches)
        warnings += [*search.warnings(), *more]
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
        cycles=tables.cycle_table(model, search.cycles),
        attractors=tables.attractor_table(model, search.off_branch()),
        totals=tuple(total.element for total in held_totals(held)),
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
