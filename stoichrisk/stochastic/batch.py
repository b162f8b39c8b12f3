"""Runs batches of replicates of one microcosm through its kernel."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.errors import InputError, unknown_name
from stoichrisk.model.acting import act, calendar, expected
from stoichrisk.model.breaks import breaks, timing_parameters
from stoichrisk.model.schedule import SAME_TIME, Action
from stoichrisk.model.symbolic import TIME
from stoichrisk.model.transforms.delay import with_tallies
from stoichrisk.stochastic.between_steps import Lanes, draw
from stoichrisk.stochastic.environment import latent_for
from stoichrisk.stochastic.kernels import compaction
from stoichrisk.stochastic.kernels.build import LANES, kernel
from stoichrisk.stochastic.kernels.layout import Layout, Row, Scheme, Status
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats, process_of, unit_symbol
from stoichrisk.stochastic.streams import WORDS, seed_words

_ALL = slice(None)
_KEPT = ("word", "argument", "threshold", "centre", "spread", "memory", "strike rate", "share")


@dataclass(frozen=True)
class Plan:
    """How it is simulated.

    Replicates meet every ``step`` days, and can be looked at only then. One leap turns over at
    most the share ``leap`` of a modest population. ``tolerance`` bounds the relative error of one
    substep of the ODE solver. A replicate that needs over ``budget`` substeps or events is given
    up. A leap is compacted, which changes only its speed, if ``numerous`` names the counted pools
    that are as a rule too large for Poisson events.
    """

    scheme: Scheme
    step: float
    leap: float = math.inf
    tolerance: float = 1e-6
    stiff: bool = False
    budget: float = 1e8
    numerous: tuple[str, ...] | None = None

    def steps(self, days: float) -> int:
        return steps_in(days, self.step)

    def scaled(self, factor: float) -> Plan:
        """The same with steps and leaps so many times as long."""
        budget = self.budget / min(factor, 1.0)
        return replace(self, step=self.step * factor, leap=self.leap * factor, budget=budget)


def steps_in(days: float, step: float) -> int:
    """The last step may be a short one, however short."""
    return max(math.ceil(days / step - 1e-9), int(days > 0))


class Batch:
    """Replicates side by side: the kernel's whole state, ready to be advanced."""

    knows_delay = False

    def __init__(self, microcosm: Microcosm, plan: Plan, key: bytes, replicates: ArrayLike) -> None:
        if microcosm.model.delay and not (self.knows_delay or plan.scheme == "rates"):
            raise InputError(f"this is not allowed for {microcosm.model.id}, which has a delay.")
        numbers = np.asarray(replicates)
        self.microcosm, self.plan, self.size, self.position = microcosm, plan, len(numbers), 0
        self.layout, self.time = layout_of(microcosm, plan), 0.0
        block = LANES if self.layout.numerous is None else compaction.MOST_LANES
        self.state = np.zeros((len(self.layout.rows), -(-self.size // block) * block))
        self._reseed(key, numbers)
        for row, value in _constants(microcosm, self.layout).items():
            self[row] = value
        self["run", "substep"] = 2 * plan.step
        for name in self.layout.fluctuating:
            self["latent", name] = math.nan
        self.restart(microcosm.start)
        self._calendar = deque(_calendar(microcosm) if plan.scheme != "rates" else ())
        self._numbers: list[Mapping[str, Any]] = [e.numbers for e in microcosm.model.events]

    def __getitem__(self, row: Row) -> Floats:
        """A view that cannot be written to."""
        return _read_only(self.state[self.layout.rows[row], : self.size])

    def __setitem__(self, row: Row, value: ArrayLike) -> None:
        layout = self.layout
        if row[0] in compaction.CONSTANTS and np.ndim(value) and row not in layout.varying:
            compacted = (
                layout.numerous is not None and len(layout.varying) < compaction.MOST_VARYING
            )
            varying = layout.varying | {row} if compacted else frozenset()
            numerous = layout.numerous if compacted else None
            self.layout = replace(layout, numerous=numerous, varying=varying)
        self.state[self.layout.rows[row], : self.size] = value

    def set_parameters(self, parameters: Mapping[str, ArrayLike]) -> None:
        """From now on use these values: one for all the replicates, or one for each."""
        steady = [name for name in self.microcosm.parameters if name not in self.layout.fluctuating]
        if unknown := [name for name in parameters if name not in steady]:
            raise unknown_name("parameter without noise", unknown[0], steady)
        for name, value in parameters.items():
            self["argument", name] = value
        vars(self).pop("breaks", None)
        self._forget_next_event()

    def set_microcosms(self, microcosms: Sequence[Microcosm], chosen: NDArray[np.integer]) -> None:
        """Start each replicate as its ``chosen`` one of these, which differ only in numbers."""
        constants = [_constants(microcosm, self.layout) for microcosm in microcosms]
        for row in constants[0]:
            values = np.array([each[row] for each in constants])
            self[row] = values[0] if (values == values[0]).all() else values[chosen]
        if self.layout.single and not all(_fits_single_precision(m, self.plan) for m in microcosms):
            self.layout = replace(self.layout, single=False)
        vars(self).pop("breaks", None)
        if self._numbers and any(_calendar(m) != list(self._calendar) for m in microcosms):
            raise InputError("events: their times cannot differ between replicates of one batch.")
        self._numbers = [
            {n: np.array([m.model.events[i].numbers[n] for m in microcosms])[chosen] for n in own}
            for i, own in enumerate(self._numbers)
        ]
        starts = {name: [m.start[name] for m in microcosms] for name in self.microcosm.start}
        self.restart({name: np.array(amounts)[chosen] for name, amounts in starts.items()})

    def set_amounts(self, amounts: Mapping[str, ArrayLike]) -> None:
        """Go on from these amounts. Earlier minima and losses stand, and new ones are noted."""
        for name, amount in amounts.items():
            self["amount", name] = amount
        for name, pools in self.layout.minima.items():
            present = sum(self["amount", pool] for pool in pools)
            self["lowest", name] = np.minimum(self["lowest", name], present)
        for name in self.layout.counts:
            gone = self["lowest", name] < self["threshold", name]
            self["lost", name] = np.minimum(self["lost", name], np.where(gone, self.time, math.inf))
        self._forget_next_event()

    def restart(self, amounts: Mapping[str, ArrayLike]) -> None:
        """As ``set_amounts``, but earlier minima and losses are forgotten."""
        for row in self.layout.rows:
            if row[0] in ("lowest", "lost"):
                self[row] = math.inf
        self.set_amounts(amounts)

    def resample(self, parents: NDArray[np.integer], key: bytes) -> None:
        """Make each replicate a copy of its parent, history and all, with a future of its own."""
        if len(parents) != self.size:
            raise InputError(f"parents: {len(parents)} are given for {self.size} replicates.")
        self.state[:, : self.size] = self.state[:, : self.size][:, parents]
        self._numbers = [
            {name: value[parents] if np.ndim(value) else value for name, value in own.items()}
            for own in self._numbers
        ]
        self._reseed(key, np.arange(self.size))

    def select(self, parents: NDArray[np.integer]) -> None:
        """As ``resample``, but quicker: each replicate keeps its own stream and its constants."""
        noisy = [("argument", name) for name in self.layout.fluctuating]
        for row, index in self.layout.rows.items():
            if row[0] not in _KEPT or row in noisy:
                self.state[index, : self.size] = self.state[index].take(parents)
        self["run", "clock"] = math.nan

    def _reseed(self, key: bytes, replicates: NDArray[np.integer]) -> None:
        words = seed_words(key, replicates).view(np.float64)
        for index in range(WORDS):
            self["word", index] = words[index]
        self["run", "clock"] = math.nan

    def _forget_next_event(self) -> None:
        """The direct method has drawn its time from propensities that no longer hold."""
        if self.plan.scheme == "gillespie":
            self["run", "clock"] = math.nan

    def advance_to(self, time: float, *, before_events: bool = False) -> None:
        """Go on to any later time within the horizon; a step that holds it is cut in two.

        The events of that very time take place, unless it stops ``before_events``.
        """
        days = self.microcosm.days
        if not self.time <= time <= days:
            raise InputError(
                f"time = {time:g} is not allowed: it must be {self.time:g} to {days:g}."
            )
        self._pass_events(time / SAME_TIME**2 - 1e-300 if before_events else time)
        self._flow_to(time)

    def advance(self, position: int) -> None:
        """Go on to the end of this many steps."""
        self._pass_events(min(position * self.plan.step, self.microcosm.days))
        self._take_steps(position)

    def _pass_events(self, until: float) -> None:
        while self._calendar and self._calendar[0][0] <= until * SAME_TIME:
            time, number = self._calendar.popleft()
            self._flow_to(time)
            self._act(number)

    def _act(self, number: int) -> None:
        model, process = self.microcosm.model, self.microcosm.process
        constants, units = self.constants()
        constants |= self._numbers[number]
        amounts = {name: self["amount", name].copy() for name in process.pools}
        running = self["run", "status"] == Status.RUNNING
        for _ in act(model, model.events[number].actions, constants, amounts, units, self._draw):
            self.set_amounts(
                {n: np.where(running, a, self["amount", n]) for n, a in amounts.items()}
            )

    def _draw(self, action: Action, size: Any, held: Floats) -> Any:
        """Whole individuals, where they are counted. What is left of a large pool is whole too."""
        if action.pool not in self.microcosm.process.counted or self.plan.scheme == "flow":
            return expected(action, size, held)
        if action.verb == "add":
            return np.maximum(np.rint(held + size), 0.0) - held
        return held - self.binomials(np.rint(held), 1 - size)

    def constants(self, lanes: Lanes = _ALL) -> tuple[dict[str, Any], dict[str, Any]]:
        """The parameters and the time, and the density of one individual of each counted pool.

        Each is one number unless these lanes differ in it.
        """
        process = self.microcosm.process
        first = self.layout.rows["argument", process.arguments[0].name]
        rows = self.state[first : first + len(process.arguments), : self.size][:, lanes]
        alike = (rows == rows[:, :1]).all(axis=1)
        values = zip(process.arguments, rows, alike, strict=True)
        known = {symbol.name: row[0] if same else row for symbol, row, same in values}
        units = {name: known.pop(unit_symbol(name).name) for name in process.counted}
        return known | {TIME.name: self.time}, units

    def binomials(self, trials: Floats, chances: ArrayLike, lanes: Lanes = _ALL) -> Floats:
        """One variate for each of these replicates, from its own stream."""
        return draw("binomial", self._words, lanes, trials, chances)

    def uniforms(self, lanes: Lanes = _ALL) -> Floats:
        return draw("uniform", self._words, lanes)

    @property
    def _words(self) -> Floats:
        first = self.layout.rows["word", 0]
        return self.state[first : first + WORDS, : self.size]

    def _flow_to(self, time: float) -> None:
        days, step = self.microcosm.days, self.plan.step
        position = self.plan.steps(days) if time == days else math.floor(time / step + 1e-9)
        if position > self.position:
            self._take_steps(position)
        self._advance_within_step(time)

    def _take_steps(self, position: int) -> None:
        days, step = self.microcosm.days, self.plan.step
        if self.time > self.position * step and position > self.position:
            self.position += 1
            self._advance_within_step(min(self.position * step, days))
        self._call(self.position, position, step, days)
        self.position, self.time = position, max(self.time, min(position * step, days))

    def _advance_within_step(self, time: float) -> None:
        length = time - self.time
        if length > 1e-9 * self.plan.step and self.plan.scheme != "generations":
            first = self.time / length
            self._call(first, first + 1.5, length, time, single=False)
            self.time = time

    def _call(self, first: float, last: float, step: float, days: float, **changes: Any) -> None:
        plan, table = self.plan, self.breaks
        self.state[:, self.size :] = self.state[:, self.size - 1 : self.size]  # spare lanes
        budget = min(plan.budget, 2**24 - 2) if self.layout.single else plan.budget
        settings = self.state.shape[1], first, last, step, days, plan.leap, plan.tolerance, budget
        given = np.concatenate([settings, table])  # in the order of SETTINGS
        totals = {
            name: self["amount", name].copy() for name in self.layout.process.model.changing_totals
        }
        kernel(replace(self.layout, **changes) if changes else self.layout).call(
            "advance", self.state, given
        )
        for name, total in totals.items():  # no flow changes one, but single precision would
            self["amount", name] = total

    @cached_property
    def breaks(self) -> Floats:
        """The kernel's table: a list of breaks, from 0 to infinity, for each set of values that
        the replicates have of the parameters that place them."""
        model = self.microcosm.process.model
        if model.autonomous or self.plan.scheme == "rates":
            return np.empty(0)
        names = timing_parameters(model)
        drawn = np.array([self["argument", name] for name in names]).reshape(-1, self.size)
        distinct, own = np.unique(drawn, axis=1, return_inverse=True)
        lists = [
            np.r_[0.0, _breaks(self.microcosm, self.plan, zip(names, values, strict=True)), np.inf]
            for values in distinct.T
        ]
        self["run", "break"] = np.cumsum([0, *map(len, lists)])[own.ravel()]
        if any(len(days) > 2 for days in lists):
            self.layout = replace(self.layout, numerous=None, breaks=True)
        return np.concatenate(lists)

    @property
    def amounts(self) -> Floats:
        """The simulated pools by replicates. Rows follow ``Process.pools``."""
        return _read_only(self.state[: len(self.microcosm.process.pools), : self.size])


def _constants(microcosm: Microcosm, layout: Layout) -> dict[Row, float]:
    process, environment = microcosm.process, microcosm.environment
    values = process.argument_values(microcosm.parameters, microcosm.habitat)
    rows: dict[Row, float] = {
        ("argument", symbol.name): value
        for symbol, value in zip(process.arguments, values, strict=True)
    }
    for name in layout.counts:
        rows["threshold", name] = math.floor(microcosm.thresholds.get(name, 0)) + 0.5
    for noise in environment.fluctuations:
        name = noise.parameter
        latent = latent_for(microcosm.model.parameter(name), microcosm.parameters[name], noise)
        rows["centre", name], rows["spread", name] = latent.centre, latent.spread
        rows["memory", name] = latent.memory
    for number, catastrophe in enumerate(environment.catastrophes):
        rows["strike rate", number], rows["share", number] = catastrophe.rate, catastrophe.share
    return rows


def _calendar(microcosm: Microcosm) -> list[tuple[float, int]]:
    return calendar(microcosm.model, microcosm.parameters, 0.0, microcosm.days)


def _read_only(view: Floats) -> Floats:
    view.flags.writeable = False
    return view


def _breaks(microcosm: Microcosm, plan: Plan, drawn: Iterable[tuple[str, float]] = ()) -> Floats:
    parameters = {**microcosm.parameters, **dict(drawn)}
    return breaks(microcosm.model, parameters, 0.0, microcosm.days, plan.step)


def layout_of(microcosm: Microcosm, plan: Plan) -> Layout:
    environment = microcosm.environment
    stopping = plan.scheme != "rates" and len(_breaks(microcosm, plan)) > 0
    compactable = plan.scheme == "leap" and not (environment.catastrophes or stopping)
    compactable &= len(microcosm.process.pools) <= compaction.MOST_POOLS
    process = microcosm.process
    if microcosm.model.delay and plan.scheme != "rates":
        process = process_of(with_tallies(microcosm.model.between_events), process.counted)
        compactable = False
    return Layout(
        process,
        plan.scheme,
        plan.stiff,
        tuple(noise.parameter for noise in environment.fluctuations),
        tuple(catastrophe.pool for catastrophe in environment.catastrophes),
        _fits_single_precision(microcosm, plan),
        plan.numerous if compactable else None,
        microcosm.summed,
        stopping,
        microcosm.tallied,
    )


def _fits_single_precision(microcosm: Microcosm, plan: Plan) -> bool:
    """Whether seven digits are plenty, and no number can leave their range.

    That is so when a closed system's whole state is head counts, of a size at which their own
    noise is thousands of times the rounding. No continuous amount is ever rounded to seven digits.
    """
    process, model = microcosm.process, microcosm.model
    units = [microcosm.habitat.unit(name) for name in process.counted]
    return (
        plan.scheme == "leap"
        and plan.tolerance >= 1e-4
        and plan.steps(microcosm.days) <= 500_000
        and not (plan.stiff or microcosm.environment.catastrophes or model.origin or model.delay)
        and model.autonomous
        and bool(model.remainders)
        and set(process.pools) == {*process.counted, *model.changing_totals}
        and all(1e-9 <= unit <= 1e2 for unit in units)
        and all(1e-4 <= value <= 1e2 for value in (*microcosm.parameters.values(), plan.step))
        and all(count <= 1e11 for count in microcosm.start.values())
        and all(threshold <= 1e6 for threshold in microcosm.thresholds.values())
    )
