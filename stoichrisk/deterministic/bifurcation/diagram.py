"""A one-parameter bifurcation diagram."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stoichrisk.deterministic.bifurcation import diagram_tables, orbits
from stoichrisk.deterministic.bifurcation.attractor_search import AttractorSearch
from stoichrisk.deterministic.bifurcation.branches import equilibrium_branches
from stoichrisk.deterministic.bifurcation.cycle_events import cycle_events
from stoichrisk.deterministic.bifurcation.events import MINOR, Event, LocatedEvent
from stoichrisk.deterministic.bifurcation.space import Axis, checked_ranges
from stoichrisk.deterministic.integrate.budget import Budget, ExhaustedError
from stoichrisk.deterministic.integrate.sliding import has_thresholds
from stoichrisk.deterministic.signed import PositiveForm, positive_form
from stoichrisk.deterministic.steady.field import held_totals
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.markup import Displayed, Markup
from stoichrisk.model.model import Model

_FOLD_SHARE = 0.1  # of the budget left
# Two events of one type are one if they are so near along the axis, and so alike in their states.
# Those of cycles are located only by bisection, and those of equilibria by Newton's method.
_SAME_OF_CYCLES, _SAME_OF_EQUILIBRIA = (1e-3, 0.05), (1e-6, 1e-4)


@dataclass(frozen=True, eq=False, repr=False)
class Diagram(Displayed):
    """The branches and bifurcations of a model as one parameter varies, from ``bifurcate``.

    Each table has the parameter in its column ``value``. States are in the units of the model.

    Attributes
    ----------
    model, parameters
        The model, and the values of its parameters.
    parameter, low, high
        The name of the one that varies, and its range, in its own unit.
    bifurcations
        Each an ``Event``, in order of value.
    events
        The other special points: changes of limiting factor, neutral saddles, and pairs of folds of
        cycles too close to tell apart on this range.
    warnings
        Whatever could not be followed. Read them.
    equilibria, cycles
        Tables whose rows follow a ``branch``, cut into ``segment``s of one stability that share
        their end points. A cycle has its period, in days, and the extremes of each state.
    attractors
        The ranges of the simulated attractors that lie on no stable branch, such as chaos and the
        cycles of a map.
    totals
        The totals that the model conserves, which are kept as at the start.

    Examples
    --------
    >>> diagram = sr.bifurcate("rosenzweig_macarthur", "K", 0.1, 1.0, cycles=False)
    >>> [(event.type, round(event.value, 3)) for event in diagram.bifurcations]
    [('transcritical', 0.157), ('hopf_supercritical', 0.564)]
    """

    model: Model
    parameters: dict[str, float]
    parameter: str
    low: float
    high: float
    bifurcations: tuple[Event, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
    equilibria: pd.DataFrame
    cycles: pd.DataFrame
    attractors: pd.DataFrame
    totals: tuple[str, ...] = ()

    def _blocks(self, markup: Markup) -> list[str]:
        name = self.parameter
        rows = [
            [f"{e.value:.6g}", e.type, e.kind, "yes" if e.attracting else "no"]
            for e in self.bifurcations
        ]
        header = [name, "Bifurcation", "On", "Of an attractor"]
        return [
            markup.heading(f"{self.model.id}, {name} from {self.low:g} to {self.high:g}"),
            markup.table(header, rows) if rows else "No bifurcation was found.",
            markup.bullets(f"Warning: {warning}" for warning in self.warnings),
        ]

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
    budget = Budget.of(effort)
    (axis,), values, held = checked_ranges(model, parameters, initial, (name, low, high))
    if taken := sorted({*model.state_names} & diagram_tables.RESERVED):
        raise InputError(f"model: a diagram's tables need the name {taken[0]!r}; rename the state.")
    if form := positive_form(held, values, initial, ranges=[(name, low, high)]):
        chosen: dict[str, Any] = {"initial": form.start, "cycles": cycles, "effort": effort}
        return _signed(bifurcate(form.model, values, name, low, high, **chosen), form, model)
    branches, warnings = equilibrium_branches(held, values, axis)
    if has_thresholds(model):
        warnings.append("A rate jumps at a threshold. Equilibria that lie on it are left out.")
    found = [item for branch in branches for item in branch.found]
    events = [_with_global_type(item, budget, warnings) for item in found]
    hopfs = [item for item in found if item.event.type.startswith("hopf")]
    warnings += [
        f"At the Hopf point {name} = {item.event.value:.6g} the first Lyapunov coefficient cannot "
        "be told from 0, so it is not typed as super- or subcritical."
        for item in hopfs
        if item.event.type == "hopf"
    ]
    search = AttractorSearch(held, values, initial or {}, axis, branches)
    if cycles:
        marks = [event.value for event in events if event.type not in MINOR]
        search.run(marks, [orbits.hopf_seed(item) for item in hopfs], budget)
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
        equilibria=diagram_tables.equilibrium_table(model, branches),
        cycles=diagram_tables.cycle_table(model, search.cycles),
        attractors=diagram_tables.attractor_table(model, search.off_branch()),
        totals=tuple(total.element for total in held_totals(held)),
    )


def _signed(diagram: Diagram, form: PositiveForm, model: Model) -> Diagram:
    """The diagram of a positive form, in the states of its model."""
    return replace(
        diagram,
        model=model,
        bifurcations=tuple(replace(e, state=form.state(e.state)) for e in diagram.bifurcations),
        events=tuple(replace(e, state=form.state(e.state)) for e in diagram.events),
        equilibria=form.table(diagram.equilibria),
        cycles=form.table(diagram.cycles),
        attractors=form.table(diagram.attractors),
    )


def _with_global_type(found: LocatedEvent, budget: Budget, warnings: list[str]) -> Event:
    event = found.event
    if event.type != "fold" or not event.attracting or found.space.field.model.discrete:
        return event
    try:
        snic = orbits.lies_on_cycle(found, budget.part(_FOLD_SHARE))
    except (ComputationError, ExhaustedError) as error:
        warnings.append(f"Whether the fold at {event.value:.6g} lies on a cycle is open. {error}")
        return event
    return replace(event, details=event.details | {"global_type": "snic" if snic else None})


def _distinct(events: list[Event], axis: Axis) -> list[Event]:
    """The events in order of value. One that was met on two branches counts once."""
    kept: list[Event] = []
    for event in sorted(events, key=lambda event: (event.value, event.type)):
        apart, unlike = _SAME_OF_CYCLES if event.kind == "cycle" else _SAME_OF_EQUILIBRIA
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
