"""Replicates of a model with a maturation delay.

The kernel runs the model without maturation, and adds up the births and the development. Between
its steps the juveniles mature, each at the end of a step that is nearest to its own time. The error
is so of second order in the step, like that of a leap.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from stoichrisk.errors import InputError
from stoichrisk.model.symbolic import GIVE_STAGES, TIME
from stoichrisk.model.transforms.delay import BORN, DEVELOPMENT, delay_of
from stoichrisk.model.values import values_of
from stoichrisk.stochastic.batch import Batch, Plan
from stoichrisk.stochastic.cohorts import Cohorts, Row
from stoichrisk.stochastic.kernels.frame import SLACK
from stoichrisk.stochastic.kernels.layout import Status
from stoichrisk.stochastic.kernels.partition import MANY
from stoichrisk.stochastic.microcosm import Microcosm
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import WORDS

_SPARE_BIRTHS = 100.0  # a tally starts so far above 0, since a leap may take births back


class DelayBatch(Batch):
    """Juveniles that are added from outside are newborn, and those taken are of any age."""

    knows_delay = True

    def __init__(self, microcosm: Microcosm, plan: Plan, key: bytes, replicates: ArrayLike) -> None:
        self.delay, size = delay_of(microcosm.model), np.size(replicates)
        whole = self.delay.source in microcosm.habitat.counted and plan.scheme != "flow"
        self.cohorts = Cohorts(size, whole=whole)
        self._unit = microcosm.habitat.unit(self.delay.source)
        self._pace, self._unbooked = np.zeros(size), np.zeros(size)
        super().__init__(microcosm, plan, key, replicates)

    def set_amounts(self, amounts: Mapping[str, ArrayLike]) -> None:
        before = self["amount", self.delay.source].copy()
        super().set_amounts(amounts)
        if self.delay.source in amounts:
            self._book(np.maximum(self["amount", self.delay.source] - before, 0.0))

    def _refuse(self, *args: Any, **kwargs: Any) -> None:
        raise InputError(f"replicates with a delay cannot be copied. {GIVE_STAGES}")

    resample = select = set_microcosms = _refuse  # the cohorts are no part of the kernel's state

    def _call(self, first: float, last: float, step: float, days: float, **changes: Any) -> None:
        rows, yields = self.cohorts.rows, self._yields()
        for number in first + np.arange(int(last - first)):
            end = min((number + 1) * step, days)
            rows[Row.AHEAD] = self._pace * (span := end - self.time)
            self._update()
            self._mature(yields)
            grazers = self["amount", self.delay.source] + self["amount", self.delay.target]
            tally = (grazers + _SPARE_BIRTHS * self.cohorts.whole) * self._unit
            self["amount", BORN], self["amount", DEVELOPMENT] = tally, 1.0
            super()._call(number, number + 1.5, step, days, **changes)
            self.time, running = end, self["run", "status"] == Status.RUNNING
            developed = np.where(running, np.maximum(self["amount", DEVELOPMENT] - 1.0, 0.0), 0.0)
            rows[Row.DEVELOPED] += developed
            self._pace = developed / span
            self._book((self["amount", BORN] - tally) / self._unit)
            self._mature(yields)

    def _book(self, born: Floats) -> None:
        """Enter these births, and the losses that then leave the juveniles that there are.

        The Gaussian noise of a large pool can make either negative, or a fraction. That much is
        carried over, so the cohorts may differ from such a pool by a few individuals.
        """
        cohorts, running = self.cohorts, self["run", "status"] == Status.RUNNING
        held, born = self["amount", self.delay.source], np.where(running, born, 0.0)
        if cohorts.whole:
            self._unbooked += born
            born = np.maximum(np.rint(self._unbooked), 0.0)
            self._unbooked = np.where(held > MANY, self._unbooked - born, 0.0)
            held = np.rint(held)
        lost = np.where(running, cohorts.alive + born - held, 0.0)
        missing = np.where(cohorts.whole & (held > MANY), 0.0, np.maximum(-lost, 0.0))
        cohorts.rows[Row.BORN] = np.maximum(born + missing, 0.0)
        cohorts.rows[Row.LOST] = np.maximum(lost, 0.0)
        self._update()

    def _update(self) -> None:
        first = self.layout.rows["word", 0]
        self.cohorts.update(self.state[first : first + WORDS])

    def _yields(self) -> dict[str, Floats]:
        """What one maturation adds to each nutrient pool that it changes."""
        model = self.microcosm.model
        known = {name: self["argument", name] for name in model.defaults}
        found = {
            name: values_of(sp.S(change), known) * self._unit
            for name, change in self.delay.flow.changes.items()
            if not model.pool(name).living
        }
        return {name: each for name, each in found.items() if np.any(each)}

    def _mature(self, yields: Mapping[str, Floats]) -> None:
        """One that is due waits while the nutrient that it needs as an adult cannot be spared."""
        source, target, due = self.delay.source, self.delay.target, self.cohorts.rows[Row.DUE]
        moved = np.minimum(due, self["amount", source])
        for name, each in yields.items() if self.cohorts.whole else ():
            with np.errstate(all="ignore"):
                affordable = np.maximum(np.floor(self._spare(name) / -each + SLACK), 0.0)
            moved = np.where(each < 0, np.minimum(moved, affordable), moved)
        moved = np.where(self["run", "status"] == Status.RUNNING, moved, 0.0)
        if moved.any():
            due -= moved
            changes = {source: -1.0, target: 1.0, **yields}
            pools = changes.keys() & self.microcosm.process.pools
            super().set_amounts({n: self["amount", n] + changes[n] * moved for n in pools})

    def _spare(self, pool: str) -> Floats:
        """How far a pool is above its floor."""
        microcosm, model = self.microcosm, self.microcosm.model
        known = {name: self["argument", name] for name in model.defaults} | {TIME.name: self.time}
        for name in microcosm.process.pools:
            known[name] = self["amount", name] * microcosm.habitat.unit(name)
        held = model.remainders.get(pool, sp.Symbol(pool))
        return np.asarray(values_of(held - model.pool(pool).floor, known))
