"""The juveniles of each replicate by their development at birth, kept between a kernel's steps.

A kernel knows only how many were born in a step and how many are left. All are lost at one rate,
so it need not be settled who died until they are due to mature: of any group, the survivors are a
sample without replacement. So a step costs the same however many cohorts there are.

A replicate's juveniles are in three groups, from the youngest:

- ``fresh`` cohorts, each noted with how many of all the fresh were alive when it was born;
- ``sealed`` cohorts, whose sizes were all settled at one time, when they added up to ``listed``;
- those that are ``due`` to mature.

When the first fresh cohort is reached, no sealed one is left, and all the fresh are sealed.
"""

import threading
from collections.abc import Callable
from enum import IntEnum
from functools import cache

import numpy as np

from stoichrisk.compiler.elementary import floor, sqrt
from stoichrisk.compiler.lanes import (
    INTEGER,
    MASK,
    Operand,
    Value,
    Variable,
    maximum,
    minimum,
    where,
)
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Array, Program
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import WORDS, Stream

_NORMAL = 20.0  # from this mean on, a count is drawn as a rounded normal
_NEGLIGIBLE = 1e-12  # of the sum of the chances so far
_FIRST_PLACES = 64
_LOCK = threading.Lock()


class Row(IntEnum):
    """What is known of each replicate.

    The caller gives how many were ``BORN`` and ``LOST`` while the development went from ``BEGAN``
    to ``DEVELOPED``, and how much of it to expect in the step ``AHEAD``. ``HEAD``, ``MIDDLE`` and
    ``TAIL`` are the numbers of the first sealed cohort, the first fresh one, and the next to come.
    """

    BORN, LOST, BEGAN, DEVELOPED, AHEAD = range(5)
    FRESH, SEALED, LISTED, DUE, HEAD, MIDDLE, TAIL = range(5, 12)


class _Field(IntEnum):
    """A cohort was born evenly between a ``FIRST`` and a ``LAST`` development."""

    FIRST, LAST, SIZE, ALL_FRESH = range(4)


class Cohorts:
    """``rows`` is by ``Row`` and replicate. Unless ``whole``, each draw is replaced by its mean."""

    def __init__(self, size: int, *, whole: bool) -> None:
        self.rows, self.whole = np.zeros((len(Row), size)), whole
        self._ring = np.zeros((size, _FIRST_PLACES, len(_Field)))

    @property
    def alive(self) -> Floats:
        return self.rows[Row.FRESH] + self.rows[Row.SEALED] + self.rows[Row.DUE]

    def update(self, words: Floats) -> None:
        """Enter the births and losses, and find who is due. ``words`` are a batch's streams.

        Those who would mature in the first half of the step ahead are due now, so that the error in
        their time is as often early as late.
        """
        rows = self.rows
        if (rows[Row.TAIL] - rows[Row.HEAD]).max() >= self._ring.shape[1]:
            self._ring = np.concatenate([self._ring, self._ring], axis=1)
        with _LOCK:
            library = _compiled(self.whole)
        sizes = np.array([rows.shape[1], words.shape[1], self._ring.shape[1]], float)
        library.call("update", words, rows, self._ring, sizes)
        rows[Row.BORN] = rows[Row.LOST] = rows[Row.AHEAD] = 0.0
        rows[Row.BEGAN] = rows[Row.DEVELOPED]


@cache
def _compiled(whole: bool) -> Library:
    program = Program()
    with program.function("update", 4) as (words, rows, ring, sizes):
        size, lanes, places = (sizes[index].to(INTEGER) for index in range(3))
        with program.repeat(size) as replicate:
            streams = [lanes * index + replicate for index in range(WORDS)]
            stream = Stream([program.variable(words[place].bits(INTEGER)) for place in streams])
            own = {row: program.variable(rows[size * int(row) + replicate]) for row in Row}
            ledger = _Ledger(Urn(program, stream, whole=whole), own, ring, replicate, places)
            ledger.enter()
            ledger.mature()
            for row, value in own.items():
                rows[size * int(row) + replicate] = value
            for place, word in zip(streams, stream.words, strict=True):
                words[place] = word
    return Library(program)


class Urn:
    """Counts drawn from one stream, or their means unless they are to be ``whole``."""

    def __init__(self, program: Program, stream: Stream, *, whole: bool) -> None:
        self.program, self.stream, self.whole = program, stream, whole

    def binomial(self, trials: Value, chance: Value) -> Value:
        chance = minimum(maximum(chance, 0.0), 1.0)
        if not self.whole:
            return trials * chance
        rare = minimum(chance, 1.0 - chance)
        mean, odds = trials * rare, rare / (1.0 - rare)
        count = self._count(mean, mean * (1.0 - rare), trials, lambda k: (trials - k) * odds)
        return where(chance > 0.5, trials - count, count)

    def hypergeometric(self, drawn: Value, marked: Value, total: Value) -> Value:
        """How many of the ``marked`` are among so many ``drawn`` from the ``total``."""
        total = maximum(total, 1e-300)
        if not self.whole:
            return minimum(drawn / total, 1.0) * minimum(marked, total)
        few, rare = minimum(drawn, floor(total) - drawn), minimum(marked, floor(total) - marked)
        mean = few * rare / total
        variance = mean * (1.0 - rare / total) * (total - few) / maximum(total - 1.0, 1.0)

        def ratio(k: Value) -> Value:
            return (few - k) * (rare - k) / (total - few - rare + k + 1.0)

        count = self._count(mean, variance, minimum(few, rare), ratio)
        count = where(rare < marked, few - count, count)
        return where(few < drawn, marked - count, count)

    def _count(
        self, mean: Value, variance: Value, most: Value, ratio: Callable[[Value], Value]
    ) -> Value:
        """By inversion. The chance of ``k + 1`` is that of ``k`` times ``ratio(k) / (k + 1)``."""
        program, count = self.program, self.program.variable(0.0)
        with program.when(mean > 0.0):
            uniform = self.stream.uniform(program.constant(True, MASK))
            with program.when(mean >= _NORMAL):
                rounded = floor(mean + sqrt(variance) * samplers.normal(uniform) + 0.5)
                count.set(minimum(maximum(rounded, 0.0), most))
            with program.when(mean < _NORMAL):
                term, total = program.variable(1.0), program.variable(1.0)

                def add_terms(more: Callable[[], Value]) -> None:
                    with program.loop() as go_on:
                        go_on((count < most) & more())
                        term.set(term * ratio(count.now) / (count + 1.0))
                        total.set(total + term)
                        count.set(count + 1.0)

                add_terms(lambda: term > total * _NEGLIGIBLE)
                wanted = total * uniform
                for variable, start in ((count, 0.0), (term, 1.0), (total, 1.0)):
                    variable.set(start)
                add_terms(lambda: total < wanted)
        return count.now


class _Ledger:
    """Records the update of one replicate. Its ring has so many ``places``, a power of two."""

    def __init__(
        self, urn: Urn, rows: dict[Row, Variable], ring: Array, replicate: Value, places: Value
    ) -> None:
        self.urn, self.program, self.rows = urn, urn.program, rows
        self.ring, self.replicate, self.places = ring, replicate, places

    def _place(self, cohort: Value, field: _Field) -> Value:
        slot = self.replicate * self.places + (cohort.to(INTEGER) & (self.places - 1))
        return slot * len(_Field) + int(field)

    def _get(self, cohort: Value, field: _Field) -> Value:
        return self.ring[self._place(cohort, field)]

    def _set(self, cohort: Value, field: _Field, value: Value) -> None:
        self.ring[self._place(cohort, field)] = value

    def _add(self, row: Row, change: Operand) -> None:
        self.rows[row].set(maximum(self.rows[row] + change, 0.0))

    def enter(self) -> None:
        """Share out the losses, and add the newborn, who were at risk for half of the time."""
        rows, urn = self.rows, self.urn
        born, lost = rows[Row.BORN].now, rows[Row.LOST].now
        fresh, sealed, due = (rows[row].now for row in (Row.FRESH, Row.SEALED, Row.DUE))
        older = fresh + sealed + due
        young = urn.binomial(lost, born / maximum(born + older * 2.0, 1e-300))
        young = minimum(maximum(young, lost - older), born)
        of_fresh = urn.hypergeometric(lost - young, fresh, older)
        of_due = urn.hypergeometric(lost - young - of_fresh, due, sealed + due)
        self._add(Row.FRESH, born - young - of_fresh)
        self._add(Row.SEALED, young + of_fresh + of_due - lost)
        self._add(Row.DUE, -of_due)
        with self.program.when(born > young):
            fields = rows[Row.BEGAN], rows[Row.DEVELOPED], born - young, rows[Row.FRESH]
            for field, value in zip(_Field, fields, strict=True):
                self._set(rows[Row.TAIL], field, value)
            self._add(Row.TAIL, 1.0)

    def mature(self) -> None:
        program, rows = self.program, self.rows
        head, ahead = rows[Row.HEAD], rows[Row.AHEAD]
        now = rows[Row.DEVELOPED] - 1.0  # the development at the birth of one that is just due
        front = now + ahead * 0.5
        with program.loop() as go_on:
            go_on(head < rows[Row.TAIL])
            first, last = self._get(head, _Field.FIRST), self._get(head, _Field.LAST)
            # A cohort of one instant is split between the step's ends, to keep its mean time.
            instant = ~(last > first)
            go_on(where(instant, first <= now + ahead, first < front))
            with program.when(head >= rows[Row.MIDDLE]):
                self._seal()
            share = where(instant, 1.0 - (first - now) / ahead, (front - first) / (last - first))
            share = where(last <= now, 1.0, share)
            size = self._get(head, _Field.SIZE)
            listed = self.urn.binomial(size, share)
            alive = self.urn.hypergeometric(listed, rows[Row.SEALED].now, rows[Row.LISTED].now)
            self._add(Row.LISTED, -listed)
            self._add(Row.SEALED, -alive)
            self._add(Row.DUE, alive)
            self._set(head, _Field.SIZE, size - listed)
            self._set(head, _Field.FIRST, where(instant, first, front))
            go_on(share >= 1.0)
            self._add(Row.HEAD, 1.0)

    def _seal(self) -> None:
        """From the youngest back: those alive now are a sample of those alive at each birth."""
        rows = self.rows
        cohort, alive = (
            self.program.variable(rows[Row.TAIL]),
            self.program.variable(rows[Row.FRESH]),
        )
        with self.program.loop() as go_on:
            go_on(cohort > rows[Row.MIDDLE])
            cohort.set(cohort - 1.0)
            born, among = (self._get(cohort, field) for field in (_Field.SIZE, _Field.ALL_FRESH))
            left = self.urn.hypergeometric(alive.now, born, among)
            self._set(cohort, _Field.SIZE, left)
            alive.set(alive - left)
        self._add(Row.DUE, rows[Row.SEALED])  # nothing, but for the rounding of means
        rows[Row.SEALED].set(rows[Row.FRESH])
        rows[Row.LISTED].set(rows[Row.FRESH])
        rows[Row.FRESH].set(0.0)
        rows[Row.MIDDLE].set(rows[Row.TAIL])
