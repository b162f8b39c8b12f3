"""The search for a diagram's attractors, by simulation and by following the cycles that it meets.

The simulations also check the branches: whatever they reach that lies on no stable branch is kept
for drawing, and named in a warning.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import groupby, pairwise, zip_longest

import numpy as np

from stoichrisk.deterministic.attractors.attractor import Attractor, attractor
from stoichrisk.deterministic.attractors.coexistence import same_attractor
from stoichrisk.deterministic.bifurcation.branches import Branch
from stoichrisk.deterministic.bifurcation.continuation import locate
from stoichrisk.deterministic.bifurcation.cycle_branch import (
    CycleBranch,
    CycleSeed,
    CycleTracer,
    HopfSeed,
)
from stoichrisk.deterministic.bifurcation.events import spectrum_at
from stoichrisk.deterministic.bifurcation.orbits import feasible_start, perturbed
from stoichrisk.deterministic.bifurcation.space import Axis
from stoichrisk.deterministic.integrate.budget import ADVICE, Budget
from stoichrisk.deterministic.steady.faces import Face, Spectrum
from stoichrisk.deterministic.steady.field import Floats
from stoichrisk.errors import ComputationError, InputError
from stoichrisk.model.model import Model

_GRID = 24  # values; a map has twice as many, since its cycles are not followed
_ROUNDS = 4  # of closer looks
_FINEST = 0.004  # the share of the range below which no closer look is taken
_EVEN_SHARES = 8  # one simulation may spend about so many even shares of the budget left
_LEAST_SHARE = 0.02  # or this share of the whole, without which chaos could not be told
_MOST_LISTED = 4  # stretches in a warning; more are joined into one
_ON_BRANCH = 0.01  # the share by which a simulation may miss the equilibrium of a branch
_TRACE = 1e-6  # of its usual start, for a population that is let invade
_NAMES = {
    "equilibrium": "an equilibrium",
    "cycle": "a cycle",
    "chaotic": "chaos",
    "quasi_periodic": "quasi-periodic motion",
}

Task = tuple[float, dict[str, float]]  # a value of the parameter, and a start


def _settled(found: Attractor) -> bool:
    return found.motion != "undetermined"


class AttractorSearch:
    """``reached`` has every attractor met, by the parameter's value."""

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, float],
        initial: Mapping[str, float],
        axis: Axis,
        branches: list[Branch],
    ) -> None:
        self.model, self.parameters, self.initial = model, parameters, initial
        self.axis, self.branches = axis, branches
        self.reached: dict[float, list[Attractor]] = {}
        self._off_branch: list[tuple[float, Attractor]] = []
        self._equilibria_at = cache(lambda value: list(self._located(value)))
        self._looked: set[float] = set()
        self._least_work = 0.0
        self._random = np.random.default_rng(0)
        self._tracer: CycleTracer | None = None

    @property
    def cycles(self) -> list[CycleBranch]:
        return self._tracer.branches if self._tracer else []

    def run(self, marks: list[float], hopfs: list[HopfSeed], budget: Budget) -> None:
        """Simulate on a grid and between the ``marks`` of bifurcations; then look more closely.

        The closer looks are between the bifurcations of cycles, and at the edges of each stretch
        that has an attractor on no branch.
        """
        axis, discrete = self.axis, self.model.discrete
        self._least_work = _LEAST_SHARE * budget.left
        if not discrete:
            self._tracer = CycleTracer(self.model, self.parameters, axis.name, axis.low, axis.high)
            self._tracer.follow(hopfs, budget.part(0.6))
        places = np.unique([0, *axis.coordinate(np.array(marks)), axis.length])
        grid = axis.spread(_GRID * (1 + discrete))
        clear = abs(grid[:, None] - places[1:-1]).min(axis=1, initial=1) > _FINEST * axis.length
        gaps = [(a + b) / 2 for a, b in pairwise(places) if b - a > 1e-5]
        values = axis.value(np.array([*gaps, *grid[clear]])).tolist()
        turns = zip_longest(*map(self._starts, values))  # every value gets one before any gets two
        self._simulate([task for turn in turns for task in turn if task], budget)
        for _ in range(_ROUNDS):
            if not budget.spent:
                self._simulate([*self._between_cycle_events(marks), *self._edges()], budget)

    def off_branch(self) -> list[tuple[float, Attractor]]:
        """The attractors met that lie on no stable branch."""
        return [item for item in self._off_branch if _settled(item[1])]

    def warnings(self) -> Iterator[str]:
        name = self.axis.name
        unsettled = [item for item in self._off_branch if not _settled(item[1])]
        if unsettled:
            advice = f" {ADVICE}" if any(ADVICE in found.note for _, found in unsettled) else ""
            yield (
                f"A simulation reached no attractor in time at {self._stretches(unsettled)}, so "
                f"one may be missing there.{advice}"
            )
        if any(found.neutral and found.motion == "cycle" for _, found in self._off_branch):
            yield "Some cycles are not isolated, so they form no branch and are left out."
        if off_branch := self.off_branch():
            motions = {found.motion for _, found in off_branch}
            yield (
                f"At {self._stretches(off_branch)} simulations reach "
                f"{' or '.join(text for motion, text in _NAMES.items() if motion in motions)} on "
                "no stable branch. It is drawn, and listed in `attractors`, only at the values "
                "simulated; other attractors may lie between them."
            )
        if self._tracer and self._tracer.unfollowed:
            listed = ", ".join(f"{value:.6g}" for value in self._tracer.unfollowed)
            yield (
                f"The cycles born by period doubling at {name} = {listed} are not followed: they "
                "are stable on too small a part of this range. Chaos usually lies just beyond."
            )

    def _stretches(self, met: list[tuple[float, Attractor]]) -> str:
        """The stretches in which something was met, each out to the next values simulated."""
        at = {value for value, _ in met}
        told = {v for v, found in self.reached.items() if any(map(_settled, found))}
        ends = [self.axis.low, *sorted(at | told), self.axis.high]
        runs = groupby(pairwise(ends), lambda gap: gap[0] in at or gap[1] in at)
        stretches = [list(gaps) for inside, gaps in runs if inside]
        if len(stretches) > _MOST_LISTED:
            stretches = [stretches[0] + stretches[-1]]
        listed = " and ".join(f"{gaps[0][0]:.6g} to {gaps[-1][1]:.6g}" for gaps in stretches)
        return f"{self.axis.name} within {listed}"

    def _simulate(self, tasks: list[Task], budget: Budget) -> None:
        """Run the tasks on a share of the budget, and follow new cycles on a share of the rest."""
        part, seeds = budget.part(0.7), []
        for done, (value, start) in enumerate(tasks):
            known = self.reached.setdefault(value, [])
            if any(other.motion in ("chaotic", "undetermined") for other in known):
                continue  # these are slow to tell, and a warning names the place already
            even = part.left * _EVEN_SHARES / (len(tasks) - done + _EVEN_SHARES)
            allowed = Budget(min(max(even, self._least_work), part.left), part)
            found = attractor(self.model, self._at(value), start, budget=allowed)
            if any(same_attractor(found, other) for other in known):
                continue
            seeds.append(CycleSeed(value, found))
            if all(start.get(name, 1.0) > 0 for name in found.lost):  # else they might invade
                known.append(found)
                self._off_branch.append((value, found))
        if self._tracer:
            self._tracer.follow(seeds, budget.part(0.6))
        self._off_branch = [item for item in self._off_branch if not self._on_branch(*item)]

    def _on_branch(self, value: float, found: Attractor) -> bool:
        if found.motion == "cycle":
            return self._tracer is not None and self._tracer.holds(CycleSeed(value, found))
        return found.motion == "equilibrium" and any(
            not spectrum.unstable[0]
            and set(face.absent) == set(found.lost)
            and np.allclose(
                np.exp(spectrum.logs[0, face.present]), found.orbit[0, face.present], _ON_BRANCH, 0
            )
            for face, spectrum in self._equilibria_at(value)
        )

    def _at(self, value: float) -> dict[str, float]:
        return {**self.parameters, self.axis.name: value}

    def _located(self, value: float) -> Iterator[tuple[Face, Spectrum]]:
        place = self.axis.coordinate(value)
        for branch in self.branches:
            for pair in branch.curve.crossings(place):
                with suppress(ComputationError):
                    node = locate(branch.space, *pair, lambda n: n.point[-1] - place)
                    yield branch.space.face, spectrum_at(branch.space, [node])

    def _starts(self, value: float) -> Iterator[Task]:
        """The user's, a scattered one, and one beside each equilibrium that repels in a turn."""
        model, parameters = self.model, self._at(value)
        start = feasible_start(model, parameters, self.initial)
        yield value, start
        usual = feasible_start(model, parameters, {})
        states = [list(usual.values())]
        for face, spectrum in self._equilibria_at(value):
            states.append(face.states(spectrum.logs[0]).tolist())
            if face.may_oscillate(spectrum)[0]:
                yield value, perturbed(face, spectrum.logs[0])
        largest = dict(zip(usual, np.max(states, axis=0).tolist(), strict=True))
        living = [pool.name for pool in model.living if pool.name in usual]
        given = {n: (largest[n] or 1.0) * 10 ** self._random.uniform(-2, 0.3) for n in living}
        for pool in model.pools:
            if pool.name in usual and usual.get(pool.carrier or ""):
                carrier = str(pool.carrier)
                given[pool.name] = usual[pool.name] * given[carrier] / usual[carrier]
        with suppress(InputError):
            yield value, feasible_start(model, parameters, given)

    def _carried(self, value: float, state: Floats) -> Iterator[Task]:
        """A start at a state met at a nearby value, with a trace of each absent population."""
        usual = feasible_start(self.model, self._at(value), {})
        given = {
            name: amount or _TRACE * usual[name]
            for name, amount in zip(usual, state.tolist(), strict=True)
        }
        with suppress(InputError):
            yield value, feasible_start(self.model, self._at(value), given)

    def _between_cycle_events(self, marks: list[float]) -> Iterator[Task]:
        """Starts, also on the least unstable cycles, in each new gap between bifurcations."""
        axis = self.axis
        special = [event.value for cycle in self.cycles for event in cycle.events]
        special += [end.value for cycle in self.cycles for end in cycle.ends]
        for a, b in pairwise(np.unique([axis.low, *marks, *special, axis.high])):
            value = float(a + b) / 2
            if not self._tracer or not self._wide(a, b) or value in self._looked:
                continue
            self._looked.add(value)
            if not any(a < other < b for other in self.reached):
                yield from self._starts(value)
            unstable = [cycle for cycle in self._tracer.crossings(value) if cycle.unstable]
            for cycle in unstable[:2]:
                yield from self._carried(value, 0.999 * np.exp(cycle.loop.nodes[0]))

    def _edges(self) -> Iterator[Task]:
        """Starts on each attractor that is on no branch, halfway to a value that has none."""
        met = dict(self.off_branch())
        for pair in pairwise(sorted(self.reached)):
            inside = [met[value] for value in pair if value in met]
            if len(inside) == 1 and self._wide(*pair) and not inside[0].neutral:
                yield from self._carried(sum(pair) / 2, inside[0].orbit[-1])

    def _wide(self, low: float, high: float) -> bool:
        axis = self.axis
        return bool(axis.coordinate(high) - axis.coordinate(low) > _FINEST * axis.length)
