"""The bifurcations of cycles, and the global ones at which a branch of cycles ends."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from stoichrisk.deterministic.bifurcation.branches import Branch
from stoichrisk.deterministic.bifurcation.cycle_branch import CycleBranch
from stoichrisk.deterministic.bifurcation.cycle_continuation import CycleEnd
from stoichrisk.deterministic.bifurcation.events import Event
from stoichrisk.deterministic.bifurcation.space import Axis
from stoichrisk.deterministic.steady.field import Floats
from stoichrisk.model.model import Model

# Where a cycle first touches a kink its branch often makes a tiny S. Whether the steps meet one
# this narrow is chance, so it is kept apart from the bifurcations that every run finds.
_NARROW = 1e-3
# A cycle stalls at a fold, or at a saddle, if its slowest point is within this share of it. The
# saddle is only interpolated between two points of its branch.
_AT_FOLD, _AT_SADDLE = 0.05, 0.1


def cycle_events(
    model: Model, cycles: list[CycleBranch], axis: Axis, local: list[Event], branches: list[Branch]
) -> tuple[list[Event], list[str]]:
    """The events of the equilibria with those of the cycles added, and warnings."""
    events, warnings = list(local), []
    lost: dict[str, set[float]] = defaultdict(set)  # by the reason
    for cycle in cycles:
        events += _along(cycle, axis)
        for end, row in zip(cycle.ends, (0, -1), strict=True):
            where = f"{axis.name} = {end.value:.6g}"
            if end.reason == "lost":
                if not _is_birth(cycle, row, cycles, axis, local):
                    lost[end.note].add(end.value)
            elif not axis.low < end.value < axis.high:
                continue
            elif end.reason == "pool_lost":
                state = dict(zip(model.state_names, cycle.max[row].tolist(), strict=True))
                name, stable = "transcritical_of_cycles", bool(cycle.stable[row])
                events.append(Event(name, end.value, state, "cycle", stable))
            elif end.reason == "period_diverged":
                explained = _stalled(end, bool(cycle.stable[row]), axis, events, branches)
                if explained is None:
                    warnings.append(
                        f"The period of a cycle grows without bound near {where}, but no "
                        "equilibrium was found where it stalls."
                    )
                events = explained or events
    for note, values in lost.items():
        listed = ", ".join(f"{value:.6g}" for value in sorted(values))
        warnings.append(
            f"A cycle could not be followed at {axis.name} = {listed}, so the rest of its branch "
            f"and any bifurcations on it are left out. {note}"
        )
    return events, warnings


def _along(cycle: CycleBranch, axis: Axis) -> list[Event]:
    """The events on a branch. Two folds that undo each other almost at once make one event."""
    singular = ("pool_lost", "period_diverged")
    exits = [axis.coordinate(end.value) for end in cycle.ends if end.reason in singular]
    events: list[Event] = []
    for item in cycle.events:
        place = axis.coordinate(item.value)
        if any(abs(place - other) < 1e-4 for other in exits):
            continue  # so close to such an end, rounding decides the multipliers
        if (
            events
            and events[-1].type == item.type == "fold_of_cycles"
            and abs(place - axis.coordinate(events[-1].value)) < _NARROW
        ):
            folds = sorted([events[-1].value, item.value])
            if math.isclose(*folds, rel_tol=1e-7):  # rounding crossed the same fold twice more
                events.pop()
                continue
            details = events[-1].details | {"folds": folds}
            events[-1] = replace(events[-1], type="narrow_fold_pair", details=details)
            continue
        details = {"period": item.period, "min": item.min, "max": item.max}
        events.append(Event(item.type, item.value, item.max, "cycle", item.attracting, details))
    return events


def _is_birth(
    cycle: CycleBranch, row: int, cycles: list[CycleBranch], axis: Axis, local: list[Event]
) -> bool:
    """Whether a branch was lost only where its cycle is born, so that nothing is missing.

    Either it had shrunk to 2% around a kink, or another branch arrives at its Hopf point.
    """
    if len(cycle.value):
        low, high = cycle.min[row], cycle.max[row]
        births = [
            event.value
            for event in local
            if event.type in ("nonsmooth_fold", "stability_jump")
            and np.allclose([low, high], list(event.state.values()), 0.02, 0)
        ]
    else:
        births = [end.value for other in cycles for end in other.ends if end.reason == "hopf"]
    place = axis.coordinate(cycle.ends[row].value)
    return any(abs(axis.coordinate(value) - place) < 1e-2 for value in births)


def _stalled(
    end: CycleEnd, stable: bool, axis: Axis, events: list[Event], branches: list[Branch]
) -> list[Event] | None:
    """The events, with the fold or the saddle at which a cycle's period diverges marked."""
    assert end.state is not None
    slowest, place = np.array(list(end.state.values())), axis.coordinate(end.value)

    def near(states: Floats, tolerance: float) -> bool:
        gaps = abs(states - slowest) / (np.maximum(states, slowest) + 1e-300)
        return bool((gaps[states > 0] < tolerance).all())

    for i, event in enumerate(events):
        if (
            event.type in ("fold", "nonsmooth_fold")
            and abs(axis.coordinate(event.value) - place) < 1e-3
            and near(np.array(list(event.state.values())), _AT_FOLD)
            and event.details.get("global_type", "snic")
        ):
            marked = replace(event, details=event.details | {"global_type": "snic"})
            return [*events[:i], marked, *events[i + 1 :]]
    for branch in branches[::-1]:
        face = branch.space.face
        for a, b in branch.curve.crossings(place):
            point = a.point + (b.point - a.point) * (place - a.point[-1]) / (b.point - a.point)[-1]
            states = face.states(face.embed(point[None, :-1])[0])
            vanished = (slowest < 1e-3 * np.exp(face.typical))[states == 0].all()
            present = np.isin(np.arange(len(states)), face.present)
            if vanished and near(states * present, _AT_SADDLE):
                name = "heteroclinic" if (slowest[states == 0] > 0).any() else "homoclinic"
                return [*events, Event(name, end.value, end.state, "cycle", stable)]
    return None
