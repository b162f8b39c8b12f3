"""The jump process of a model: its channels and its continuous flows, as symbols.

The amount of a counted pool is its head count, and that of any other pool its density.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from stoichrisk.errors import InputError
from stoichrisk.model.channels import split_flow
from stoichrisk.model.model import Flow, Model
from stoichrisk.model.symbolic import Least, greatest
from stoichrisk.model.transforms.delay import memoryless
from stoichrisk.model.values import pool_values, value_of
from stoichrisk.stochastic.habitat import Habitat

Floats = NDArray[np.float64]


def unit_symbol(pool: str) -> sp.Symbol:
    """Stands for the density of one individual. The space keeps it apart from users' names."""
    return sp.Symbol(f"unit {pool}")


@dataclass(frozen=True)
class Channel:
    """One kind of event. Flows with the same effect share a channel, which changes no law.

    ``rate`` is in events a day in the whole habitat. One event changes counted pools by
    ``steps`` individuals and other pools by the densities ``shifts``. Those of the other pools
    that lose by it are ``consumed``: it cannot happen unless they stay above their floors.
    The individual also ``takes`` its share of stored nutrients, as in ``Flow``, so that much of the
    effect depends on the state.
    """

    name: str
    rate: sp.Expr
    steps: Mapping[str, int]
    shifts: Mapping[str, sp.Expr]
    consumed: tuple[str, ...]
    takes: Mapping[str, Mapping[str, sp.Expr | float]] = field(default_factory=dict)

    def costs(self, consumed_pool: str) -> sp.Basic:
        """Whether an event takes from a consumed pool. A transition may as well give to it, or
        neither."""
        terms = sp.Add.make_args(self.shifts[consumed_pool])
        taken = [term for term in terms if term.could_extract_minus_sign()]
        if len(terms) == 1:
            return sp.true
        return sp.Lt(self.shifts[consumed_pool] - sp.Add(*taken), -sp.Add(*taken))

    @property
    def reverse(self) -> Channel:
        """The event that undoes this one."""
        return replace(
            self,
            steps={name: -step for name, step in self.steps.items()},
            shifts={name: -shift for name, shift in self.shifts.items()},
            consumed=tuple(name for name in self.shifts if name not in self.consumed),
        )


@dataclass(frozen=True, eq=False)
class Process:
    """A model with some of its pools counted."""

    model: Model
    counted: tuple[str, ...]

    @cached_property
    def pools(self) -> tuple[str, ...]:
        """The simulated pools: all but the remainders of closed systems."""
        return tuple(p.name for p in self.model.pools if p.name not in self.model.remainders)

    @cached_property
    def arguments(self) -> tuple[sp.Symbol, ...]:
        """The constants that a kernel is given."""
        parameters = [sp.Symbol(parameter.name) for parameter in self.model.parameters]
        return (*parameters, *map(unit_symbol, self.counted))

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        merged: dict[object, Channel] = {}
        for channel in (channel for flow in self.model.flows for channel in self._channels(flow)):
            steps, shifts = frozenset(channel.steps.items()), frozenset(channel.shifts.items())
            effect = steps, shifts, str(channel.takes)
            if twin := merged.get(effect):
                name, rate = f"{twin.name}, {channel.name}", twin.rate + channel.rate
                channel = replace(twin, name=name, rate=rate)
            merged[effect] = channel
        return tuple(merged.values())

    @cached_property
    def drifts(self) -> dict[str, sp.Expr]:
        """The rate of change of each simulated pool that continuous flows change."""
        parts = (part for flow in self.model.flows for part in split_flow(self.model, flow))
        flows = [f for p in parts if not self._jumps(p) for f in (p, *self.model.taken(p))]
        rates = {
            pool: sp.Add(*(f.changes[pool] * f.rate for f in flows if pool in f.changes))
            for pool in self.pools
        }
        return {pool: rate for pool, rate in rates.items() if rate != 0}

    @cached_property
    def free_pools(self) -> dict[str, dict[str, sp.Expr]]:
        """For each balance without a remainder: its free nutrient pool, and what a unit of the
        amount of each other pool is worth in it."""
        found: dict[str, dict[str, sp.Expr]] = {}
        for balance in self.model.balances:
            pools = [self.model.pool(name) for name in balance.content]
            free = [pool.name for pool in pools if not (pool.living or pool.carrier)]
            if (
                balance.remainder is None
                and free
                and not set(balance.content) & {*found, *self.model.remainders}
            ):
                found[free[0]] = {
                    name: sp.S(share) / balance.content[free[0]] * self.unit(name)
                    for name, share in balance.content.items()
                    if name != free[0]
                }
        return found

    @cached_property
    def steps(self) -> NDArray[np.int64]:
        """The individuals that one event adds, by simulated pool and channel."""
        return np.array([[c.steps.get(name, 0) for c in self.channels] for name in self.pools])

    @cached_property
    def singular(self) -> tuple[int, ...]:
        """The channels that take individuals at an infinite rate once some population is gone."""

        def explodes(rate: sp.Expr, pool: str) -> bool:
            known = dict.fromkeys(map(str, rate.free_symbols), 1.0) | self.model.defaults
            near, nearer = (value_of(rate, known | {pool: left}) for left in (1e-30, 1e-60))
            return abs(nearer) > 10 * abs(near) + 1

        return tuple(
            index
            for index, channel in enumerate(self.channels)
            if min(channel.steps.values(), default=0) < 0
            and any(power.exp.is_positive is not True for power in channel.rate.atoms(sp.Pow))
            and any(explodes(channel.rate, pool) for pool in self.counted)
        )

    def unit(self, pool: str) -> sp.Expr:
        """The density of one unit of a pool's amount."""
        return unit_symbol(pool) if pool in self.counted else sp.S.One

    @property
    def only_jumps(self) -> bool:
        """Whether every rate stays as it is between events."""
        return not self.drifts and self.model.autonomous and not self.model.discrete

    def argument_values(self, parameters: Mapping[str, float], habitat: Habitat) -> list[float]:
        ordered = [parameters[parameter.name] for parameter in self.model.parameters]
        return [*ordered, *map(habitat.unit, self.counted)]

    def start(
        self,
        parameters: Mapping[str, float],
        state: Mapping[str, float],
        habitat: Habitat,
    ) -> dict[str, float]:
        """The amount in each simulated pool at a state, once counts are rounded.

        Quotas are kept, except that a carried nutrient gives way if rounding up would leave the
        free pool negative.
        """
        if habitat.patches > 1:
            each = self.start(parameters, state, habitat.patch)
            return each | {name: each[name] * habitat.patches for name in self.counted}
        counts = {name: float(round(state[name] / habitat.unit(name))) for name in self.counted}
        rounded = {**state, **{name: n * habitat.unit(name) for name, n in counts.items()}}
        pools = pool_values(self.model, parameters, rounded)
        for pool in self.model.pools:
            if counts.get(pool.carrier or "") == 0 and pool.name in self.pools:
                held, pools[pool.name] = pools[pool.name], 0.0
                if pool.release:
                    pools[pool.release] += held
        for balance in self.model.balances:
            if balance.remainder is None:
                continue
            nutrients = [name for name in balance.content if not self.model.pool(name).living]
            richest = max(nutrients, key=pools.__getitem__)
            if richest != balance.remainder:
                pools[richest] += min(pools[balance.remainder], 0.0)
            if pools[richest] < 0 or (pools[richest] == 0 and self.model.pool(richest).carrier):
                heads = ", ".join(f"{n:g} of {name}" for name, n in counts.items())
                raise InputError(
                    f"habitat.volume = {habitat.volume:g} is too small: the start, rounded to "
                    f"whole individuals ({heads}), holds more {balance.element} than the system "
                    "has. Use a larger volume or a smaller start."
                )
        return {name: counts.get(name, pools[name]) for name in self.pools}

    def amounts(self, states: Floats, habitat: Habitat) -> Floats:
        """The amounts, unrounded, at an array of states. The first axis of both is by name."""
        named = dict(zip(self.model.state_names, states, strict=True))
        for state in self.model.states:
            if state.quota:
                named[state.quota] = named[state.name] * named[self._carrier(state.quota)]
        return np.array([named[name] / habitat.unit(name) for name in self.pools])

    def states(self, amounts: Floats, habitat: Habitat) -> Floats:
        """The reverse of ``amounts``. The quota of a population that is gone is NaN."""
        named = dict(zip(self.pools, amounts, strict=True))
        states = np.empty((len(self.model.states), *np.shape(amounts)[1:]))
        for index, state in enumerate(self.model.states):
            row, pool = states[index, ...], state.quota or state.name
            np.multiply(named[pool], habitat.unit(pool), out=row)
            if state.quota:
                carrier = named[self._carrier(pool)] * habitat.unit(self._carrier(pool))
                row /= np.where(carrier > 0, carrier, np.nan)
        return states

    def _carrier(self, pool: str) -> str:
        return str(self.model.pool(pool).carrier)

    def _jumps(self, flow: Flow) -> bool:
        return any(name in self.counted for name in flow.changes)

    def _channels(self, flow: Flow) -> list[Channel]:
        parts = [self._channel(part) for part in split_flow(self.model, flow) if self._jumps(part)]
        if len(parts) < 2:
            return parts
        loss, gain = parts
        both, leaving, entering = transition_rates(flow, *loss.steps, *gain.steps)
        shifts = {
            name: shift
            for name in {**loss.shifts, **gain.shifts}
            if (shift := loss.shifts.get(name, 0) + gain.shifts.get(name, 0)) != 0
        }
        steps = {**loss.steps, **gain.steps}
        return [
            Channel(flow.name, both, steps, shifts, gain.consumed, loss.takes),
            replace(loss, rate=leaving),
            replace(gain, rate=entering),
        ]

    def _channel(self, flow: Flow) -> Channel:
        changes = {name: sp.S(change) for name, change in flow.changes.items()}
        sizes = {name: value_of(change, self.model.defaults) for name, change in changes.items()}
        heads = [name for name in changes if name in self.counted]
        if flow.reaction:
            steps = {name: round(sizes[name]) for name in heads}
            flux = unit_symbol(heads[0])
        else:
            (head,) = heads
            steps = {head: -1 if sizes[head] < 0 else 1}
            flux = unit_symbol(head) * steps[head] / changes[head]
        shifts = {name: change * flux for name, change in changes.items() if name not in steps}
        consumed = tuple(name for name in shifts if sizes[name] < 0)
        return Channel(flow.name, flow.rate / flux, steps, shifts, consumed, flow.takes)


def transition_rates(flow: Flow, source: str, target: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Events a day in which an individual changes pool, only leaves, and only enters.

    The last two are 0 unless the masses make the flux more individuals on one side than on the
    other. They then keep the mean on the ODE.
    """
    leaving = -flow.changes[source] / unit_symbol(source)
    entering = flow.changes[target] / unit_symbol(target)
    return (
        flow.rate * Least(leaving, entering),
        flow.rate * greatest(leaving - Least(leaving, entering), 0),
        flow.rate * greatest(entering - Least(leaving, entering), 0),
    )


@lru_cache(maxsize=128)
def process_of(model: Model, counted: tuple[str, ...]) -> Process:
    """The one process for these counted pools, so that its kernels are compiled once.

    Of a model with a delay, it tells only the pools and the time scales.
    """
    return Process(memoryless(model), counted)
