"""A one-parameter bifurcation diagram."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from stoichrisk.deterministic.attractor import Attractor
from stoichrisk.deterministic.bifurcation import orbits
from stoichrisk.deterministic.bifurcation.branches import Branch, equilibrium_branches
from stoichrisk.deterministic.bifurcation.continuation import Node
from stoichrisk.deterministic.bifurcation.cycle_events import cycle_events
from stoichrisk.deterministic.bifurcation.events import MINOR, Event, Found, spectrum_at
from stoichrisk.deterministic.bifurcation.space import Axis, Space, checked_values
from stoichrisk.deterministic.cycle_branch import CycleBranch, CycleSeed, follow_cycles
from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.values import initial_state
from stoichrisk.errors import ComputationError, InputError

if TYPE_CHECKING:
    import pandas as pd

_BEFORE, _AFTER = (
    ("branch", "segment", "kind", "value"),
    ("stable", "unstable"),
)  # beside the states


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
) -> Diagram:
    """Follow every equilibrium and cycle as the parameter ``name`` varies.

    Cycles are met at Hopf points and by simulation, from ``initial`` among other starts. With
    ``cycles=False`` only equilibria are followed, which is many times quicker.
    """
    axis = Axis(model, name, low, high)
    values = checked_values(model, parameters, [axis])
    if taken := sorted({*model.state_names} & {*_BEFORE, *_AFTER}):
        raise InputError(f"model: a diagram's tables need the name {taken[0]!r}; rename the state.")
    if initial:
        initial_state(model, values, initial)
    branches, warnings = equilibrium_branches(model, values, axis)
    found = [(branch.space, item) for branch in branches for item in branch.found]
    events = [_with_global_type(space, item, values, warnings) for space, item in found]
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
        simulated = list(orbits.simulate(model, values, initial or {}, axis, branches, marks))
        warnings += _doubts(name, simulated)
    if cycles and not model.discrete:
        seeds = [orbits.hopf_seed(*hopf) for hopf in hopfs]
        met = [CycleSeed(*item) for item in simulated]
        followed = follow_cycles(model, values, name, axis.low, axis.high, [*seeds, *met])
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
        equilibria=_equilibrium_table(model, branches),
        cycles=_cycle_table(model, followed),
        attractors=_attractor_table(model, simulated),
    )


def _with_global_type(
    space: Space, found: Found, values: Mapping[str, float], warnings: list[str]
) -> Event:
    event = found.event
    if event.type != "fold" or not event.attracting or space.field.model.discrete:
        return event
    try:
        snic = orbits.lies_on_cycle(space, found, values)
    except ComputationError as error:
        warnings.append(f"Whether the fold at {event.value:.6g} lies on a cycle is open. {error}")
        return event
    return replace(event, details=event.details | {"global_type": "snic" if snic else None})


def _doubts(name: str, simulated: list[tuple[float, Attractor]]) -> Iterator[str]:
    values = sorted({value for value, found in simulated if found.kind == "undetermined"})
    if values:
        listed = ", ".join(f"{value:.6g}" for value in values[:6]) + ", ..." * (len(values) > 6)
        yield f"A simulation reached no attractor in time at {name} = {listed}."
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


def runs(labels: Iterable[Any]) -> Iterable[tuple[Any, slice]]:
    """Each run of equal labels, of the gaps between points, with the points at its ends."""
    start = 0
    for label, run in groupby(labels):
        stop = start + len(list(run))
        yield label, slice(start, stop + 1)
        start = stop


def _table(rows: list[list[Any]], columns: list[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def _equilibrium_table(model: Model, branches: list[Branch]) -> pd.DataFrame:
    rows: list[list[Any]] = []
    segment = 0
    for number, branch in enumerate(branches):
        face = branch.space.face
        for piece in (piece for piece in branch.curve.pieces if len(piece) > 1):
            states = face.states(spectrum_at(branch.space, piece).logs).tolist()
            values = [branch.space.values(node.point)[0] for node in piece]
            for label, part in runs(_gap_labels(branch.space, piece)):
                for value, state in zip(values[part], states[part], strict=True):
                    rows.append([number, segment, face.kind, value, *state, *label])
                segment += 1
    limits = [f"{pool}_limit" for pool in dict.fromkeys(limit.pool for limit in model.limits)]
    return _table(rows, [*_BEFORE, *model.state_names, *_AFTER, *limits])


def _gap_labels(space: Space, piece: list[Node]) -> list[tuple[Any, ...]]:
    """Stability and limiting factors between each node and the next."""
    spectrum = spectrum_at(space, piece)
    every = spectrum.rates
    neutral = (abs(every) <= spectrum.noise[:, None]).all(axis=0).any()
    labels = []
    for i, j in pairwise(range(len(piece))):
        rates = every[i] + every[j]
        limiting = space.field.limiting(spectrum.sample.factors[i] + spectrum.sample.factors[j])
        factors = [factor if space.face.populations else None for factor in limiting.values()]
        unstable = int((rates > spectrum.noise[i]).sum())
        labels.append((not unstable and not neutral, unstable, *factors))
    return labels


def _extremes(model: Model) -> list[str]:
    return [f"{name}_{end}" for end in ("min", "max") for name in model.state_names]


def _cycle_table(model: Model, cycles: list[CycleBranch]) -> pd.DataFrame:
    rows: list[list[Any]] = []
    segment = 0
    for number, cycle in enumerate(cycles):
        numbers = np.column_stack([cycle.value, cycle.period, cycle.min, cycle.max]).tolist()
        at_event = np.isin(cycle.value, [event.value for event in cycle.events])
        gaps = np.where(at_event[:-1], cycle.stable[1:], cycle.stable[:-1])
        for stable, part in runs(gaps.tolist()):
            rows += [[number, segment, *row, stable] for row in numbers[part]]
            segment += 1
    return _table(rows, ["branch", "segment", "value", "period", *_extremes(model), "stable"])


def _attractor_table(model: Model, simulated: list[tuple[float, Attractor]]) -> pd.DataFrame:
    shown = {"chaotic", "quasi_periodic"} | ({"cycle"} if model.discrete else set())
    rows = [
        [value, found.motion, *found.min.values(), *found.max.values()]
        for value, found in sorted(simulated, key=lambda item: item[0])
        if found.motion in shown
    ]
    return _table(rows, ["value", "motion", *_extremes(model)])
