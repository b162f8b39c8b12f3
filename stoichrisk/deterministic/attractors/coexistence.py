"""The attractors that coexist at one set of parameter values, and what divides their basins."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.deterministic.attractors.attractor import Attractor, attractor, attractor_table
from stoichrisk.deterministic.attractors.cycles import Cycle, cycle_near
from stoichrisk.deterministic.attractors.settling import returns
from stoichrisk.deterministic.integrate.system import Floats, System
from stoichrisk.deterministic.signed import positive_form
from stoichrisk.deterministic.steady.equilibria import equilibria
from stoichrisk.errors import ComputationError, InputError, unknown_name
from stoichrisk.model.markup import Displayed, Markup, brief
from stoichrisk.model.model import Model
from stoichrisk.model.values import initial_state, whole_number

MOST_STARTS = 40_000
UNDETERMINED, INFEASIBLE = -1, -2
# Two attractors are one if their extremes agree to the first share, which Newton's method betters
# by far; or, if they are only sampled, their means and spreads to the second.
_SAME_EXTREMES, _SAME_SAMPLES = 1e-4, 0.03


@dataclass(frozen=True, eq=False, repr=False)
class Coexistence(Displayed):
    """The attractors that coexist at one set of parameter values, from ``attractors``.

    Attributes
    ----------
    attractors, starts
        Each ``Attractor`` found, and a start that reaches it, in the units of the model.
    unstable_cycles
        The unstable cycles that divide their basins.
    tried, undetermined
        The number of starts, and of those whose attractor was not found.

    Examples
    --------
    >>> [found.kind for found in sr.attractors("rosenzweig_macarthur", starts=2).attractors]
    ['cycle']
    """

    attractors: tuple[Attractor, ...]
    starts: tuple[dict[str, float], ...]
    unstable_cycles: tuple[Cycle, ...]
    tried: int
    undetermined: int

    def _blocks(self, markup: Markup) -> list[str]:
        starts = [f"{n} is reached from {brief(at, digits=4)}" for n, at in enumerate(self.starts)]
        cycles = [f"An unstable cycle has period {c.period:.4g}" for c in self.unstable_cycles]
        return [
            markup.heading(f"Attractors of {self.tried} starts, {self.undetermined} undetermined"),
            attractor_table(markup, self.attractors),
            markup.bullets([*starts, *cycles]),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Basins(Displayed):
    """The attractor reached from each point of a grid of two starting states, from ``basins``.

    Attributes
    ----------
    names, across, up
        The two states, and the starting values of each, in the units of the model.
    labels
        ``labels[row, column]`` is the index of the attractor reached from ``up[row]`` and
        ``across[column]``. It is -1 if that is undetermined, and -2 for a start that holds more of
        an element than the system has.
    attractors
        Each ``Attractor`` found.

    Examples
    --------
    >>> sr.basins("rosenzweig_macarthur", {"x": [0.5], "y": [0, 0.25]}).labels.tolist()
    [[0], [1]]
    """

    names: tuple[str, str]
    across: Floats
    up: Floats
    labels: NDArray[np.int_]
    attractors: tuple[Attractor, ...]

    def _blocks(self, markup: Markup) -> list[str]:
        count = Counter(self.labels.ravel().tolist())
        starts = ["Starts", *(str(count[label]) for label in range(len(self.attractors)))]
        return [
            markup.heading(f"Basins in {' and '.join(self.names)}, of {self.labels.size} starts"),
            attractor_table(markup, self.attractors, starts),
            f"Undetermined: {count[UNDETERMINED]}. Infeasible: {count[INFEASIBLE]}.",
        ]


def coexisting(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float] | None = None,
    *,
    starts: int = 48,
) -> Coexistence:
    """Search from ``initial``, from beside every equilibrium and from ``starts`` scattered states.

    A basin that holds none of these is missed. Of a neutral continuum, one member is listed.
    """
    whole_number("starts", starts, 0, MOST_STARTS)
    if form := positive_form(model, parameters, initial):
        inner = coexisting(form.model, parameters, form.start, starts=starts)
        return replace(
            inner,
            attractors=tuple(map(form.orbit, inner.attractors)),
            starts=tuple(map(form.state, inner.starts)),
            unstable_cycles=tuple(map(form.orbit, inner.unstable_cycles)),
        )
    found: list[Attractor] = []
    reached: dict[int, dict[str, float]] = {}
    labels = []
    for start in _starts(model, parameters, initial_state(model, parameters, initial), starts):
        labels.append(_label(attractor(model, parameters, start), found))
        reached.setdefault(labels[-1], start)
    examples = tuple(reached[i] for i in range(len(found)))
    cycles: list[Cycle] = []
    if model.autonomous and not model.discrete:
        for i, j in combinations(range(len(found)), 2):
            cycle = _separating_cycle(System(model, parameters), found[i], examples[i], examples[j])
            if cycle and not any(_alike(cycle, other, 1e-3) for other in cycles):
                cycles.append(cycle)
    return Coexistence(
        tuple(found), examples, tuple(cycles), len(labels), labels.count(UNDETERMINED)
    )


def basins(
    model: Model,
    parameters: Mapping[str, float],
    initial: Mapping[str, float] | None,
    axes: Mapping[str, ArrayLike],
) -> Basins:
    """The attractor reached from each point of a grid of two starting states.

    The other states start at ``initial``, or at their defaults, which may depend on those two.
    """
    if len(axes) != 2:
        raise InputError(f"axes: basins need exactly two states, but {len(axes)} were given.")
    for name in [*axes, *(initial or {})]:
        if name not in model.state_names:
            raise unknown_name(f"states of {model.id}", name, model.state_names)
    (first, second), (across, up) = axes, (np.asarray(v, float) for v in axes.values())
    if form := positive_form(model, parameters, initial):
        positive = {first: form.positive(first, across), second: form.positive(second, up)}
        inner = basins(form.model, parameters, form.start, positive)
        return replace(
            inner, across=across, up=up, attractors=tuple(map(form.orbit, inner.attractors))
        )
    for name, values in ((first, across), (second, up)):
        if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"axes.{name} must be a list of finite values, each 0 or more.")
    if not 0 < across.size * up.size <= MOST_STARTS:
        raise InputError(f"axes: {across.size * up.size} starts; allowed are 1 to {MOST_STARTS}.")
    found: list[Attractor] = []
    labels = np.full((up.size, across.size), INFEASIBLE)
    for row, column in np.ndindex(up.size, across.size):
        given = {**(initial or {}), first: across[column], second: up[row]}
        try:
            start = initial_state(model, parameters, given)
        except InputError as error:
            refusal = error
        else:
            labels[row, column] = _label(attractor(model, parameters, start), found)
    if (labels == INFEASIBLE).all():
        raise refusal
    return Basins((first, second), across, up, labels, tuple(found))


def same_attractor(one: Attractor, other: Attractor) -> bool:
    """Whether two results describe one attractor, or one continuum of neutral ones."""
    if (one.motion, one.lost) != (other.motion, other.lost) or one.motion == "undetermined":
        return False
    if one.neutral or other.neutral:
        return one.neutral == other.neutral
    if one.motion in ("equilibrium", "cycle"):
        return _alike(one, other, _SAME_EXTREMES)
    spans = np.ptp(np.vstack([one.orbit, other.orbit]), axis=0)  # samples only roughly agree
    gaps = [np.abs(f(one.orbit, axis=0) - f(other.orbit, axis=0)) for f in (np.mean, np.std)]
    return bool((np.array(gaps) <= _SAME_SAMPLES * spans + 1e-6 * one.orbit.max(axis=0)).all())


def _alike(one: Attractor | Cycle, other: Attractor | Cycle, tolerance: float) -> bool:
    highs = np.array(list(one.max.values()))
    gaps = [[one.min[n] - other.min[n], one.max[n] - other.max[n]] for n in one.max]
    return bool((tolerance * highs >= np.abs(gaps).T).all())


def _label(reached: Attractor, known: list[Attractor]) -> int:
    """The place of an attractor in a list, to which it is added if it is new."""
    if reached.kind == "undetermined":
        return UNDETERMINED
    for index, other in enumerate(known):
        if same_attractor(reached, other):
            return index
    known.append(reached)
    return len(known) - 1


def _starts(
    model: Model, parameters: Mapping[str, float], initial: dict[str, float], count: int
) -> Iterator[dict[str, float]]:
    """Feasible starts. After the first, every population is present in each."""
    yield initial
    random, usual = np.random.default_rng(0), initial
    with suppress(InputError):
        usual = initial_state(model, parameters)
    living = [pool.name for pool in model.living if pool.name in usual]
    largest = {name: usual[name] or 1.0 for name in living}
    for point in equilibria(model, parameters, initial) if model.autonomous else []:
        largest = {name: max(size, point.state[name]) for name, size in largest.items()}
        for _ in range(3):
            near = {
                name: (value or 1e-6 * (usual[name] or 1.0)) * (1 - 0.01 * random.random())
                for name, value in point.state.items()
            }
            with suppress(InputError):
                yield initial_state(model, parameters, near)
    carried = [pool for pool in model.pools if pool.name in usual and pool.carrier in largest]
    for _ in range(20 * count):
        given = {name: 2 * size * random.random() ** 3 for name, size in largest.items()}
        for pool in carried:
            carrier = str(pool.carrier)
            ratio = usual[pool.name] / (usual[carrier] or 1.0)
            given[pool.name] = given[carrier] * ratio * 4 ** random.uniform(-1, 1)
        with suppress(InputError):
            yield initial_state(model, parameters, given)
            count -= 1
        if count == 0:
            return


def _separating_cycle(
    system: System, target: Attractor, inside: Mapping[str, float], outside: Mapping[str, float]
) -> Cycle | None:
    """The unstable cycle, if there is one, that a start on the edge of a basin lingers on."""
    near, far = system.point(inside), system.point(outside)
    for _ in range(30):
        middle = (near + far) / 2
        reached = attractor(system.model, system.parameters, system.named(middle))
        if reached.kind == "undetermined":
            break
        near, far = (middle, far) if same_attractor(reached, target) else (near, middle)
    for duration in (200.0, 800.0, 3200.0, 12800.0):
        times = np.linspace(0, duration, 8193)
        with suppress(ComputationError):
            points = system.trajectory(middle, times)
            guesses = []
            for last in range(512, len(times), 512):
                if np.isfinite(points[last]).any():
                    periods, missed = returns(system, times[:last], points[:last], 0.0)
                    guesses += [(missed[0], periods[0], last - 1)] if len(missed) else []
            for miss, period, index in guesses:
                cycle = cycle_near(system, points[index], period) if miss < 0.1 else None
                if cycle and abs(cycle.multipliers[0]) > 1 + 1e-5:
                    return cycle
    return None
