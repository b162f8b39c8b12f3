"""What a diagram learns by integrating: attractors, and whether a fold lies on a cycle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from stoichrisk.deterministic.attractors.attractor import Attractor, attractor
from stoichrisk.deterministic.bifurcation.branches import Branch
from stoichrisk.deterministic.bifurcation.continuation import between
from stoichrisk.deterministic.bifurcation.cycle_branch import HopfSeed
from stoichrisk.deterministic.bifurcation.events import Event, Found, spectrum_at
from stoichrisk.deterministic.bifurcation.normal_form import fold_departure
from stoichrisk.deterministic.bifurcation.space import Axis, Space
from stoichrisk.deterministic.integrate.budget import Budget
from stoichrisk.deterministic.integrate.system import System
from stoichrisk.deterministic.steady.faces import VANISHING, Face
from stoichrisk.deterministic.steady.field import Floats
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.model import Model
from stoichrisk.model.values import initial_state, value_of

_NUDGE = 3e-3  # how far from an equilibrium, in log states, an orbit is started
_EVEN_SHARES = 8  # one simulation may spend about so many even shares of the budget left
_TRACE = -12.0  # the log of an invader's share of its typical density


def feasible_start(
    model: Model, parameters: Mapping[str, float], initial: Mapping[str, float]
) -> dict[str, float]:
    """The start, its populations halved as often as these parameters' totals need."""
    given, known = dict(initial), dict(parameters)
    for state in model.states:
        known[state.name] = given.get(state.name, value_of(state.start, known))
    amounts = [model.pool(state.name) for state in model.states if not state.quota]
    shrinking = [pool.name for pool in amounts if pool.name in given or pool.living or pool.carrier]
    for halvings in range(1, 40):
        try:
            return initial_state(model, parameters, given)
        except InputError:
            given |= {name: known[name] / 2**halvings for name in shrinking}
    return initial_state(model, parameters, initial)  # raises, about the start as it was given


def nudged(face: Face, logs: Floats, *, invaded: bool = False) -> dict[str, float]:
    """A state beside an equilibrium. Its populations are smaller, so no total is overdrawn.

    If ``invaded``, it holds a trace of each absent population.
    """
    logs = logs.copy()
    living = face.present[face.living]
    logs[living] -= _NUDGE * np.linspace(1, 2, len(living))
    names = face.field.model.state_names
    traces = np.exp(logs + (_TRACE - VANISHING) * np.isin(names, list(face.zero)))
    return dict(zip(names, (traces if invaded else face.states(logs)).tolist(), strict=True))


def simulate(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float],
    axis: Axis,
    branches: list[Branch],
    events: list[Event],
    budget: Budget,
) -> Iterator[tuple[float, Attractor]]:
    """Attractors reached from the start and from beside each equilibrium that repels in a turn.

    They are sought across the range, and between each pair of neighbouring bifurcations.
    """
    marks = np.unique([0, *(axis.coordinate(event.value) for event in events), axis.length])
    gaps = [(a + b) / 2 for a, b in pairwise(marks) if b - a > 1e-5]
    even = axis.spread(40 if model.discrete else 12)
    clear = abs(even[:, None] - marks[1:-1]).min(axis=1, initial=1) > 0.004 * axis.length
    tasks = []
    for place in [*gaps, *even[clear]]:
        values = {**parameters, axis.name: float(axis.value(place))}
        starts = [feasible_start(model, values, initial)]
        if place in gaps or not model.discrete:  # a map's chaos is slow to tell
            starts += _beside_repellers(branches, place)
        tasks += [(values, start) for start in starts]
    for done, (values, start) in enumerate(tasks):
        allowed = budget.part(_EVEN_SHARES / (len(tasks) - done + _EVEN_SHARES))
        yield values[axis.name], attractor(model, values, start, budget=allowed)


def _beside_repellers(branches: list[Branch], place: float) -> Iterator[dict[str, float]]:
    for branch in branches:
        space = branch.space
        for first, second in (pair for piece in branch.curve.pieces for pair in pairwise(piece)):
            a, b = first.point[-1], second.point[-1]
            if (a < place) == (b < place) or not space.size:
                continue
            try:
                node = between(space, first, second, (place - a) / (b - a))
            except ComputationError:
                continue
            spectrum = spectrum_at(space, [node])
            growing = int((spectrum.growth[0] > spectrum.noise[0]).sum())
            if growing > 1 or (growing and space.field.model.discrete):
                yield nudged(space.face, spectrum.logs[0])


def hopf_seed(space: Space, found: Found) -> HopfSeed:
    spectrum = spectrum_at(space, [found.node])
    values, vectors = np.linalg.eig(space.face.system(spectrum.sample)[1][0])
    frequency = 2 * np.pi / found.event.details["period"]
    mode = np.zeros(space.field.size, complex)
    mode[space.face.present] = vectors[:, np.argmin(abs(values - 1j * frequency))]
    state = found.event.state
    return HopfSeed(found.event.value, state, frequency, mode * list(state.values()))


def lies_on_cycle(
    space: Space, found: Found, parameters: Mapping[str, float], budget: Budget
) -> bool:
    """Whether the one orbit that leaves an otherwise attracting fold comes back to it."""
    model, face = space.field.model, space.face
    direction, speed = fold_departure(space, found.node)
    centre = found.node.point[:-1]
    logs = spectrum_at(space, [found.node]).logs[0]
    logs[face.present] += _NUDGE * direction
    start = dict(zip(model.state_names, face.states(logs).tolist(), strict=True))
    times = np.linspace(0, min(4 / (speed * _NUDGE + 1e-12) + 2000, 1e6), 400)
    system = System(model, {**parameters, space.axes[0].name: found.event.value})
    system.budget = budget
    offsets = np.maximum(system.path(system.point(start), times)[:, face.present], -700) - centre
    distances = np.linalg.norm(offsets, axis=1)
    return bool(distances[-1] < _NUDGE and offsets[-1] @ direction < 0 < distances.argmax())
