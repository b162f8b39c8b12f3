"""Where orbits are started, and whether a fold lies on a cycle."""

from collections.abc import Mapping

import numpy as np

from stoichrisk.deterministic.bifurcation.cycle_branch import HopfSeed
from stoichrisk.deterministic.bifurcation.events import LocatedEvent, spectrum_at
from stoichrisk.deterministic.bifurcation.normal_form import fold_departure
from stoichrisk.deterministic.integrate.budget import Budget
from stoichrisk.deterministic.integrate.system import System
from stoichrisk.deterministic.steady.faces import VANISHING, Face
from stoichrisk.deterministic.steady.field import Floats
from stoichrisk.errors import InputError
from stoichrisk.model.model import Model
from stoichrisk.model.values import initial_state, value_of

_PERTURBATION = 3e-3  # how far from an equilibrium, in log states, an orbit is started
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


def perturbed(face: Face, logs: Floats, *, invaded: bool = False) -> dict[str, float]:
    """A state beside an equilibrium. Its populations are smaller, so no total is overdrawn.

    If ``invaded``, it holds a trace of each absent population.
    """
    logs = logs.copy()
    living = face.present[face.living]
    logs[living] -= _PERTURBATION * np.linspace(1, 2, len(living))
    names = face.field.model.state_names
    traces = np.exp(logs + (_TRACE - VANISHING) * np.isin(names, list(face.zero)))
    return dict(zip(names, traces.tolist(), strict=True)) if invaded else face.named(logs)


def hopf_seed(found: LocatedEvent) -> HopfSeed:
    space, spectrum = found.space, spectrum_at(found.space, [found.node])
    values, vectors = np.linalg.eig(space.face.system(spectrum.sample)[1][0])
    frequency = 2 * np.pi / found.event.details["period"]
    mode = np.zeros(space.field.size, complex)
    mode[space.face.present] = vectors[:, np.argmin(abs(values - 1j * frequency))]
    state = found.event.state
    return HopfSeed(found.event.value, state, frequency, mode * list(state.values()))


def lies_on_cycle(found: LocatedEvent, budget: Budget) -> bool:
    """Whether the one orbit that leaves an otherwise attracting fold comes back to it."""
    space, face = found.space, found.space.face
    direction, speed = fold_departure(space, found.node)
    centre = found.node.point[:-1]
    logs = spectrum_at(space, [found.node]).logs[0]
    logs[face.present] += _PERTURBATION * direction
    times = np.linspace(0, min(4 / (speed * _PERTURBATION + 1e-12) + 2000, 1e6), 400)
    system = System(space.field.model, {**space.fixed, space.axes[0].name: found.event.value})
    system.budget = budget
    path = system.trajectory(system.point(face.named(logs)), times)
    offsets = np.maximum(path[:, face.present], -700) - centre
    distances = np.linalg.norm(offsets, axis=1)
    return bool(distances[-1] < _PERTURBATION and offsets[-1] @ direction < 0 < distances.argmax())
