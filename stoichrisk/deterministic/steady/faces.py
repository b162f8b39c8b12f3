"""The invariant faces of the state space, on which some populations are absent.

An absent population is held at a vanishing density instead of 0, so that ratios such as
``Q = p / x`` keep their limits. Its quota still moves, and settles where a rare population's
would. That gives the rate at which it can invade. Where that rate depends on how rare each absent
population is, as under ratio-dependent predation, each invader is taken to come alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from stoichrisk.deterministic.steady.field import FREE, Field, Floats, Indices, Sample
from stoichrisk.errors import InputError
from stoichrisk.model.values import value_of

VANISHING = math.log(1e-30)
MOST_POPULATIONS = 8


@dataclass(frozen=True)
class Spectrum:
    """What decides stability, at many points.

    ``within`` holds the eigenvalues (multipliers, in a map) inside the face, and ``growth`` their
    growth rates, largest first. ``invasion`` is the growth rate of each of ``Face.invaders``.
    ``eigenvalues`` are those of the whole system. Directions that would change a conserved total
    are left out. A rate smaller than ``noise`` counts as 0.
    """

    logs: Floats
    sample: Sample
    within: NDArray[np.complex128]
    growth: Floats
    invasion: Floats
    eigenvalues: NDArray[np.complex128]
    noise: Floats

    @property
    def rates(self) -> Floats:
        return np.hstack([self.growth, self.invasion])

    @property
    def unstable(self) -> Indices:
        """The number of directions in which a small push grows."""
        return (self.rates > self.noise[:, None]).sum(axis=1)

    @property
    def stable(self) -> NDArray[np.bool_]:
        return np.asarray((self.rates < -self.noise[:, None]).all(axis=1))


class Face:
    """The states of ``zero`` vanish. Those of ``present`` are the unknowns of an equilibrium."""

    def __init__(self, field: Field, zero: frozenset[str], typical: Floats, values: Floats) -> None:
        model = field.model
        names = model.state_names
        self.field, self.zero, self.typical = field, zero, typical
        self.absent = tuple(pool.name for pool in model.living if pool.name in zero)
        self.populations = tuple(pool.name for pool in model.living if pool.name not in zero)
        carriers = [model.pool(state.quota or state.name).carrier for state in model.states]
        self._quotas = np.flatnonzero([carrier in zero for carrier in carriers])
        vanishing = np.array([name in zero for name in names])
        self._vanishing = np.flatnonzero(vanishing)
        self._outside = np.union1d(self._vanishing, self._quotas)
        self.present = np.setdiff1d(np.arange(field.size), self._outside)
        self.living = np.array([names[i] in self.populations for i in self.present], bool)
        self._base = typical + VANISHING * vanishing
        # Row k gives the growth rate of quota k from the per-capita rates of the states.
        self._quota_rates = np.eye(field.size)[self._quotas]
        for row, i in zip(self._quota_rates, self._quotas, strict=True):
            if vanishing[i]:
                row[names.index(str(carriers[i]))] = -1.0
        self.holdable = self._untouched_by_quotas(values)
        alone = [[name] for name in self.absent if name in model.absorbing]
        stages = [name for name in self.absent if name not in model.absorbing]
        self.invaders = [*alone, stages] if stages else alone
        owners = [model.pool(name).carrier or name for name in names if name in zero]
        self._alone = np.zeros((len(self.invaders), field.size))
        for row, group in zip(self._alone, self.invaders, strict=True):
            row[vanishing] = np.where(np.isin(owners, group), 5.0, -25.0)
        probes = self._base + np.random.default_rng(0).uniform(-1, 0, (8, field.size))
        self._smooth = self.linearisable(probes, values)
        derivatives = field(self.embed(np.zeros((1, len(self.present)))), values).excess[0]
        derivatives = derivatives[:, 1 + self.present]
        self._bound = int(np.linalg.matrix_rank(derivatives, 1e-12)) if derivatives.size else 0

    def _untouched_by_quotas(self, parameters: Floats) -> NDArray[np.bool_]:
        """Whether each minimum is blind to the quotas of the absent populations."""
        field, random = self.field, np.random.default_rng(0)
        probes = self._base + random.uniform(-1, 0, (32, field.size))
        table = abs(field(probes, parameters, field.any_branches(32, random)).arguments)
        touched = table[:, :, 1 + self._quotas].sum(axis=2) > 1e-15 * table.max(axis=2)
        return ~np.isin(np.arange(len(field.minima)), field.owner[touched.any(axis=0)])

    @property
    def kind(self) -> str:
        model = self.field.model
        if not self.absent:
            return "coexistence"
        if not self.populations:
            return "no_life"
        roles = {model.pool(name).role for name in self.populations}
        lost = {model.pool(name).role for name in self.absent}
        return "grazer_free" if "grazer" in lost - roles else "boundary"

    def embed(self, unknowns: Floats) -> Floats:
        """The logarithms of all states, from rows of those of the present ones."""
        logs = np.empty((len(unknowns), self.field.size))
        logs[:] = self._base
        logs[:, self.present] = unknowns
        return logs

    def states(self, logs: Floats) -> Floats:
        states = np.exp(logs)
        states[..., self._vanishing] = 0.0
        return states

    def named(self, logs: Floats) -> dict[str, float]:
        return dict(zip(self.field.model.state_names, self.states(logs).tolist(), strict=True))

    def hold(self, branches: Indices) -> Indices:
        """These branches, but free where a minimum depends on an absent population's quota."""
        return np.where(self.holdable, branches, FREE)

    def system(self, sample: Sample) -> tuple[Floats, Floats]:
        """The per-capita rates of the present states, and their Jacobian in logarithms."""
        rates = sample.rates[:, self.present]
        derivatives = rates[:, :, 1 + self.present]
        diagonal = np.arange(len(self.present))
        derivatives[:, diagonal, diagonal] -= rates[:, :, 0]
        return rates[:, :, 0], derivatives

    def spectrum(self, unknowns: Floats, parameters: Floats, branches: Indices | int) -> Spectrum:
        logs = self.embed(unknowns)  # then the quotas of absent populations run to rest
        logs = relax(self.field, logs, parameters, branches, self._quotas, self._quota_rates, 80)
        sample = self.field(logs, parameters, branches)
        matrix = sample.rates[:, :, 1 : 1 + self.field.size]
        inner = matrix[:, self.present][:, :, self.present]
        if self._bound:
            normals = np.nan_to_num(sample.excess[:, :, 1 + self.present])
            normals /= abs(normals).max(axis=2, keepdims=True) + 1e-300
            tangents = np.linalg.svd(normals)[2][:, self._bound :]
            inner = tangents @ inner @ tangents.transpose(0, 2, 1)
        within = _eigenvalues(inner)
        across = _eigenvalues(matrix[:, self._outside][:, :, self._outside])
        if self._smooth:
            invasion = self._invasion(sample)
        else:
            invasion = np.einsum("kpk->pk", self.invasions(logs, parameters, branches))
        growth = self.field.model.time.growth_rates(within)
        within, across = self.field.model.time.reported(within, across)
        order = np.argsort(-growth, axis=1, kind="stable")
        within, growth = np.take_along_axis(within, order, 1), np.take_along_axis(growth, order, 1)
        noise = 1e-12 + 1e-14 * abs(inner).sum(axis=(1, 2))
        return Spectrum(logs, sample, within, growth, invasion, np.hstack([within, across]), noise)

    def may_oscillate(self, spectrum: Spectrum) -> NDArray[np.bool_]:
        """Whether each equilibrium repels in enough directions to have a cycle around it."""
        growing = (spectrum.growth > spectrum.noise[:, None]).sum(axis=1)
        return np.asarray(growing >= self.field.model.time.oscillating_directions)

    def _invasion(self, sample: Sample) -> Floats:
        invasion = np.empty((len(sample.rates), len(self.invaders)))
        for k, group in enumerate(self.invaders):
            rows = np.array([self.field.model.state_names.index(name) for name in group])
            if len(rows) == 1 and group[0] in self.field.model.absorbing:
                invasion[:, k] = sample.rates[:, rows[0], 0]
            else:
                block = sample.rates[:, rows][:, :, 1 + rows]
                invasion[:, k] = _eigenvalues(block).real.max(axis=1)
        return invasion

    def invasions(self, logs: Floats, parameters: Floats, branches: Indices | int) -> Floats:
        """The invaders' growth rates, first indexed by which of them is by far the commonest."""
        samples = (self.field(logs + shift, parameters, branches) for shift in self._alone)
        return np.array([self._invasion(sample) for sample in samples])

    def linearisable(self, logs: Floats, parameters: Floats) -> bool:
        """Whether the invaders' growth rates are the same from whichever side they vanish."""
        usual = self._invasion(self.field(logs, parameters))
        every = self.invasions(logs, parameters, FREE)
        return all(np.allclose(rates, usual, 1e-6, 1e-9, equal_nan=True) for rates in every)


def _eigenvalues(matrices: Floats) -> NDArray[np.complex128]:
    """NaN for a matrix that is not finite."""
    finite = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full(matrices.shape[:2], np.nan, complex)
    values[finite] = np.linalg.eigvals(matrices[finite])
    return values


def solve_rows(matrices: Floats, vectors: Floats) -> Floats:
    """Solve many linear systems. A singular one gets a long or a least-squares step."""
    scale = abs(matrices).max(axis=2) + abs(vectors) + 1e-18
    scaled = np.nan_to_num(matrices / scale[:, :, None]) - 1e-14 * np.eye(vectors.shape[1])
    right = (vectors / scale)[:, :, None]
    try:
        return np.linalg.solve(scaled, right)[:, :, 0]
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(scaled) @ right)[:, :, 0]


def relax(
    field: Field,
    logs: Floats,
    parameters: Floats,
    branches: Indices | int,
    moving: Indices,
    weights: Floats,
    rounds: int,
) -> Floats:
    """Move some states towards where they come to rest, by ever longer implicit steps.

    ``weights`` turns the per-capita rates of all states into the rates of the moving ones. No step
    overdraws a total.
    """
    logs = logs.copy()
    everything, diagonal = np.arange(field.size), np.arange(len(moving))
    radius, last = np.ones((len(logs), 1)), np.zeros((len(logs), len(moving)))
    for done in range(rounds if len(moving) else 0):
        sample = field(logs, parameters, branches)
        table, left = sample.rates, np.maximum(sample.shares[:, :, 0], 1e-12)
        table[:, everything, 1 + everything] -= table[:, :, 0]
        rates, matrix = table[:, :, 0] @ weights.T, -weights @ table[:, :, 1 + moving]
        repelling = np.maximum(-matrix[:, diagonal, diagonal], 0.0)
        matrix[:, diagonal, diagonal] += max(0.3**done, 1e-4) + 2 * repelling
        step = np.nan_to_num(solve_rows(matrix, rates))
        length = abs(step).max(axis=1, keepdims=True)
        if length.max(initial=0.0) < 1e-11:
            break
        turned = (step * last).sum(axis=1, keepdims=True) < 0
        radius = np.where(turned, 0.5 * np.minimum(radius, abs(last).max(1, keepdims=True)), radius)
        radius = np.where(turned, radius, np.minimum(1.5 * radius, 1.0))
        last = step * np.minimum(1.0, radius / (length + 1e-300))
        drawn = -(sample.shares[:, :, 1 + moving] @ np.expm1(last)[:, :, None])[:, :, 0]
        affordable = np.where(drawn > left, 0.9 * left / np.maximum(drawn, 1e-300), 1.0)
        last *= affordable.min(axis=1, initial=1.0, keepdims=True)
        logs[:, moving] += last
    return logs


def faces(field: Field, parameters: Mapping[str, float]) -> list[Face]:
    """Every face that the flow cannot leave, the interior first."""
    model = field.model
    living = [pool.name for pool in model.living if pool.name in model.state_names]
    populations: list[tuple[str, ...]] = [(name,) for name in living]
    if len(living) > MOST_POPULATIONS:  # stages that refill one another can only vanish together
        populations = [model.stages, *(p for p in populations if p[0] not in model.stages)]
    if len(populations) > MOST_POPULATIONS:
        raise InputError(
            f"model: {model.id} has {len(populations)} populations; equilibria are sought for at "
            f"most {MOST_POPULATIONS}."
        )
    typical = typical_logs(field, parameters)
    values = np.array([parameters[parameter.name] for parameter in model.parameters])
    probes = typical + np.random.default_rng(0).uniform(-4, 1, (16, field.size))
    names = np.array(model.state_names)
    nutrients = {s.name for s in model.states if not s.quota and s.name not in living}
    nutrients -= model.never_empty.keys()

    def refilled(zero: set[str]) -> set[str]:
        vanishing = np.isin(names, list(zero))
        rates = field(probes + VANISHING * vanishing, values).rates[:, :, 0]
        return set(names[vanishing & (rates > 1e15).any(axis=0)].tolist())

    found = []
    for count in range(len(populations) + 1):
        for chosen in combinations(populations, count):
            absent = [name for population in chosen for name in population]
            zero = {*absent} | {n for n in nutrients if model.pool(n).carrier in (None, *absent)}
            while filled := refilled(zero):
                # A conserved total must lie somewhere: in the free nutrient that feeds least.
                free = sorted(n for n in filled & nutrients if not model.pool(n).carrier)
                feeding = {name: len(refilled(zero - {name})) for name in free}
                zero -= {min(free, key=feeding.__getitem__)} if free else filled
            if zero >= set(absent):
                found.append(Face(field, frozenset(zero), typical, values))
    return found


def typical_logs(field: Field, parameters: Mapping[str, float]) -> Floats:
    """The logarithm of a plausible size for each state: its default start, if that is positive."""
    known = dict(parameters)
    for state in field.model.states:
        start = abs(value_of(state.start, known))
        known[state.name] = start if 1e-12 < start < math.inf else 0.01
    return np.log([known[name] for name in field.model.state_names])
