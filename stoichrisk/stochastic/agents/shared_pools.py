"""The shared pools of one replicate, as Python sees and changes them."""

from __future__ import annotations

import math
from array import array
from collections.abc import Collection, Mapping

import numpy as np

from stoichrisk.errors import ComputationError
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.values import value_of
from stoichrisk.stochastic.agents import accounts
from stoichrisk.stochastic.agents.accounts import Changes
from stoichrisk.stochastic.agents.agent_frame import layout_of, rows_of
from stoichrisk.stochastic.agents.clones import Clones, Genotype
from stoichrisk.stochastic.agents.design import Design
from stoichrisk.stochastic.agents.kernel import kernel
from stoichrisk.stochastic.agents.parts import factor_symbol
from stoichrisk.stochastic.batch import Plan
from stoichrisk.stochastic.kernels.frame import SLACK
from stoichrisk.stochastic.kernels.layout import Row, Status
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import unit_symbol
from stoichrisk.stochastic.streams import WORDS

Shifts = dict[str, float]  # densities, by pool


class Stopped(ComputationError):
    """A replicate that cannot go on."""

    def __init__(self, status: Status, day: float, reason: str) -> None:
        super().__init__(f"the simulation stopped on day {day:.6g}: {reason}.")
        self.status = status


class SharedPools:
    def __init__(
        self,
        design: Design,
        microcosm: Microcosm,
        start: Mapping[str, float],
        plan: Plan,
        clones: Clones,
        rng: np.random.Generator,
    ) -> None:
        self.design, self.habitat, self.clones = design, microcosm.habitat, clones
        self.parameters = dict(microcosm.parameters)
        self._kernel, self._rows = kernel(design, plan.stiff), rows_of(design)
        self._state = array("d", bytes(8 * len(self._rows)))
        self._shifts: dict[tuple[int, str, Genotype], Shifts] = {}
        self._amounts = {
            name: self._rows["amount", name]
            for name in design.process.pools
            if name not in design.grazers
        }
        self._until, self._count = self._rows["setting", "until"], self._rows["setting", "clones"]
        self._time, self._event, self._clone, self._status = (
            self._rows["run", name] for name in ("time", "event", "clone", "status")
        )
        for name, value in self.parameters.items():
            self["argument", name] = value
        for name in self.habitat.counted:
            self["argument", unit_symbol(name).name] = self.habitat.unit(name)
        for name in ("step", "leap", "tolerance", "budget"):
            self["setting", name] = getattr(plan, name)
        self["run", "substep"], self["run", "clock"] = plan.step, rng.exponential()
        words = np.frombuffer(self._state, np.uint64)
        words[[self._rows["word", i] for i in range(WORDS)]] = rng.bit_generator.random_raw(WORDS)
        for name, amount in start.items():
            self["amount", name] = amount
        self._total = microcosm.total
        for name in layout_of(design, plan.stiff).counts:
            self["threshold", name] = math.floor(microcosm.thresholds.get(name, 0)) + 0.5
            self["lost", name] = self["lowest", name] = math.inf
        for pool in design.model.living:
            self["lowest", pool.name] = math.inf
            self._note(pool.name)
        self._opening = self._open_ledger(start)

    def __getitem__(self, row: Row) -> float:
        return self._state[self._rows[row]]

    def __setitem__(self, row: Row, value: float) -> None:
        self._state[self._rows[row]] = value

    @property
    def day(self) -> float:
        return self._state[self._time]

    def advance(self, until: float) -> tuple[int, int] | None:
        """Go on to this day, or to an event: then return its number and that of its clone."""
        state = self._state
        if state[self._time] >= until:
            return None
        state[self._until], state[self._count] = until, len(self.clones.listed)
        self._kernel.advance(state.buffer_info()[0], self.clones.table.buffer_info()[0])
        if state[self._status]:
            failed = state[self._status] == Status.FAILED
            reason = "a rate was negative or undefined" if failed else "it ran out of steps"
            raise Stopped(Status(int(state[self._status])), self.day, reason)
        event = state[self._event]
        return None if event < 0 else (int(event), int(state[self._clone]))

    def note_total(self, heads: Mapping[str, int]) -> None:
        """Follow the sum of the watched pools, given the head counts of the agents."""
        if summed := self.design.summed:
            self["run", "heads"] = sum(heads.get(name, 0) for name in summed)
            shared = sum(self["amount", name] for name in summed if name not in heads)
            self._reach(self._total, self["run", "heads"] + shared)

    def densities(self) -> dict[str, float]:
        """Every pool of the model. What rounding leaves of an empty remainder is cut off."""
        self._observe()
        return {p.name: max(self["density", p.name], 0.0) for p in self.design.model.pools}

    def amounts(self) -> dict[str, float]:
        """Of the model's simulated pools. That of the agents' pools is their density."""
        self._observe()
        model = self.design.model
        return {
            p.name: self["amount", p.name] for p in model.pools if p.name not in model.remainders
        }

    def set_amounts(self, amounts: Mapping[str, float]) -> None:
        """A change from outside, entered in the ledger. The agents that it adds are yet to come."""
        counted, before = self.design.process.counted, self.amounts()
        shifts = {
            name: float(amount - before[name]) * (self.habitat.unit(name) if name in counted else 1)
            for name, amount in amounts.items()
        }
        for balance in accounts.balances_of(self.design.model):
            if balance.total is None:
                shares = balance.content.items()
                net = sum(value_of(s, self.parameters) * shifts.get(n, 0.0) for n, s in shares)
                self["amount", accounts.account(balance.element, accounts.SIDES[net < 0])] += abs(
                    net
                )
        for name in amounts.keys() & self._amounts:
            self["amount", name] = float(amounts[name])
            if self.design.model.pool(name).living:
                self._note(name)

    def restore_remainders(self, densities: Mapping[str, float], totals: Collection[str]) -> None:
        """Lower those of these pools that are closed totals by their remainders' gain."""
        now = self.densities()
        for balance in self.design.model.balances:
            if (name := balance.remainder) and str(balance.total) in totals:
                share = value_of(balance.content[name], self.parameters)
                self["amount", str(balance.total)] -= (now[name] - densities[name]) * share

    def shifts(self, changes: Changes, pool: str, genotype: Genotype) -> Shifts:
        """What these changes of the design come to for one adult of a pool."""
        key = id(changes), pool, genotype
        if key not in self._shifts:
            if len(self._shifts) > 10_000:
                self._shifts.clear()
            unit, known = self.habitat.unit(pool), self._known(genotype)
            self._shifts[key] = {n: value_of(c, known) * unit for n, c in changes.items()}
        return self._shifts[key]

    def affords(self, shifts: Shifts, times: float = 1.0) -> bool:
        """Whether every pool that pays for these shifts stays above its floor."""
        self._observe()
        state, rows = self._state, self._rows
        for name, shift in shifts.items():
            spare = rows.get(("spare", name))  # the ledger has none
            if shift < 0 and spare and state[spare] < -shift * times * (1 - 2 * SLACK):
                return False
        return True

    def apply(self, shifts: Shifts, times: float = 1.0) -> None:
        """Remainders follow by themselves, and so do the pools that are made of individuals."""
        state, amounts, counted = self._state, self._amounts, self.design.process.counted
        for name, shift in shifts.items():
            if name in counted:
                self._react(name, round(shift * times / self.habitat.unit(name)))
            elif name in amounts:
                state[amounts[name]] = max(state[amounts[name]] + shift * times, 0.0)

    def reduce(self, pool: str, left: float) -> None:
        """Take all but this much of a shared pool out of the water: individuals, if counted."""
        shifts = self.shifts(self.design.removal[pool], pool, self.clones.plain)
        self.apply(shifts | {pool: 0.0}, self["amount", pool] - left)
        self["amount", pool] = left
        if self.design.model.pool(pool).living:
            self._note(pool)

    def unload(self, carrier: str, share: float, *, released: bool) -> None:
        """Release or discard this share of the nutrients that a population carries."""
        for pool in self.design.model.pools:
            if pool.carrier == carrier and pool.name in self._amounts:
                amount = self["amount", pool.name] * share
                if released and pool.release:
                    self.apply({pool.name: -1.0, pool.release: 1.0}, amount)
                else:
                    self.reduce(pool.name, self["amount", pool.name] - amount)

    def take(self, takes: Mapping[str, Changes], pool: str, body: float) -> None:
        """Move the share of each stored nutrient that a body of this size holds."""
        for store, changes in takes.items():
            held = min(body * self.habitat.unit(pool) / self.densities()[pool], 1.0)
            shifts = {name: value_of(change, self.parameters) for name, change in changes.items()}
            self.apply(shifts, held * self["amount", store])

    def set_parameter(self, name: str, value: float) -> None:
        self.parameters[name] = self["argument", name] = value

    def ledger(self) -> dict[str, dict[str, float]]:
        """For each element, what is held, with the bodies added up one by one, and what is due."""
        densities, found = self.densities(), {}
        for balance in accounts.balances_of(self.design.model):
            content = self.design.individual(accounts.symbolic(balance.content))
            known = self._known(self.clones.plain)
            held = sum(
                value_of(share, known) * densities[name]
                for name, share in content.items()
                if name not in self.design.grazers
            )
            for clone in self.clones:
                share = value_of(content.get(clone.pool, 0), self._known(clone.genotype))
                bodies = math.fsum(member.body for member in clone.members)
                held += share * bodies * self.habitat.unit(clone.pool)
            gained = lost = 0.0
            if balance.total is None:
                start = self._opening[balance.element]
                gained, lost = (
                    self["amount", accounts.account(balance.element, side)] - (start or 1.0)
                    for side in accounts.SIDES
                )
            else:
                start = value_of(balance.total, known | densities | {TIME.name: self.day})
            entries = {"held": held, "due": start + gained - lost, "gained": gained, "lost": lost}
            found[balance.element] = entries
        return found

    def _open_ledger(self, start: Mapping[str, float]) -> dict[str, float]:
        """Accounts open at the stock and not at 0, which gives the solver a scale for errors."""
        densities = {name: amount * self.habitat.unit(name) for name, amount in start.items()}
        known = self.parameters | densities
        densities |= {n: value_of(rest, known) for n, rest in self.design.model.remainders.items()}
        opening = {}
        for balance in accounts.balances_of(self.design.model):
            if balance.total is None:
                stock = sum(value_of(s, known) * densities[n] for n, s in balance.content.items())
                opening[balance.element] = stock
                for side in accounts.SIDES:
                    self["amount", accounts.account(balance.element, side)] = stock or 1.0
        return opening

    def _known(self, genotype: Genotype) -> dict[str, float]:
        factors = self.clones.factors(genotype)
        units = {unit_symbol(name).name: self.habitat.unit(name) for name in self.habitat.counted}
        return self.parameters | units | {factor_symbol(n).name: f for n, f in factors.items()}

    def _observe(self) -> None:
        self._state[self._count] = len(self.clones.listed)
        self._kernel.observe(self._state.buffer_info()[0], self.clones.table.buffer_info()[0])

    def _react(self, pool: str, step: int) -> None:
        self["amount", pool] = max(self["amount", pool] + step, 0.0)
        self._note(pool)
        if step and not self["amount", pool]:
            self.unload(pool, 1.0, released=True)

    def _note(self, pool: str) -> None:
        self._reach(pool, self["amount", pool])

    def _reach(self, name: str, amount: float) -> None:
        self["lowest", name] = min(self["lowest", name], amount)
        if ("threshold", name) in self._rows and amount < self["threshold", name]:
            self["lost", name] = min(self["lost", name], self.day)
