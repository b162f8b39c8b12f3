"""The kernel that couples patches between their steps.

It adds them up into the whole habitat, draws how low the sum went within the step, moves the
dispersers with all that they carry, and counts local extinctions. Lanes are replicates, and patches
are a loop, so the code does not grow with them.
"""

import math
import operator
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, reduce

import sympy as sp

from stoichrisk.compiler.elementary import floor
from stoichrisk.compiler.lanes import INTEGER, MASK, REAL, Value, maximum, minimum, where
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Array, Program
from stoichrisk.model.transforms.patches import MOST_PATCHES, emigration
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.kernels.frame import Frame, kind_of
from stoichrisk.stochastic.kernels.layout import Layout, Row, Status
from stoichrisk.stochastic.kernels.minima import Minimum
from stoichrisk.stochastic.kernels.partition import MANY
from stoichrisk.stochastic.watched import Watched

# A call is told these, and then the table of ``dispersal.destinations``. A ``stride`` is the length
# of a row of the patches' state. Only at the end of a step is there a ``census``.
GIVEN = ("replicates", "stride", "patches", "began", "ended", "dispersing", "census")
# The rows of the occupancy, which has a last block of columns for the whole habitat. Sums of
# squares keep their digits about the ``START``.
PRESENT, START, SUM, SQUARES, EXTINCTIONS, RECOLONISATIONS, CENSUSES = range(7)
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Coupling:
    """All that the kernel is specialised to."""

    whole: Layout
    patch: Layout
    dispersing: tuple[str, ...]
    watched: Watched


def record(coupling: Coupling) -> Program:
    """Record ``couple(whole, patches, occupancy, given)``."""
    program = Program(LANES)
    with program.function("couple", 4) as (whole, patches, occupancy, given):
        settings = {name: given[index] for index, name in enumerate(GIVEN)}
        replicates = settings["replicates"].to(INTEGER)
        with program.every(LANES, replicates) as first:
            places = {row: replicates * index + first for row, index in coupling.whole.rows.items()}
            rows = {r: program.variable(whole.lanes(at, kind_of(r))) for r, at in places.items()}
            frame = Frame(program, coupling.whole, rows, settings)
            _Block(coupling, frame, first, (patches, occupancy, given)).run()
            for row, at in places.items():
                whole[at] = rows[row]
    return program


@lru_cache(maxsize=32)
def _compiled(coupling: Coupling) -> Library:
    return Library(record(coupling))


def coupling_kernel(coupling: Coupling) -> Library:
    with _LOCK:
        return _compiled(coupling)


class _Block:
    """One block of replicates: the ``whole`` habitat, whose stream draws all, and its patches."""

    def __init__(
        self, coupling: Coupling, whole: Frame, first: Value, arrays: tuple[Array, Array, Array]
    ) -> None:
        self.coupling, self.whole, self.program, self.first = coupling, whole, whole.program, first
        self.layout, self.settings = coupling.patch, whole.settings
        self.patches, self.occupancy, self.given = arrays
        self.count, self.replicates, self.stride = (
            self.settings[name].to(INTEGER) for name in ("patches", "replicates", "stride")
        )
        self.always = self.program.constant(True, MASK, wide=True)

    def run(self) -> None:
        self._add_up()
        with self.program.when(self.settings["dispersing"] > 0.0):
            for number, pool in enumerate(self.coupling.dispersing):
                self._disperse(number, pool)
        lost = (self.whole.rows["lost", name] < math.inf for name in self.coupling.watched.sums)
        counted = where(reduce(operator.or_, lost), 0.0, self.settings["census"].widened())
        total = self.program.variable(0.0, wide=True)
        with self._each_patch() as (index, patch):
            total.set(total + self._census(index, self._note_presence(index, patch), counted))
        self._census(self.count, total, counted)
        self._add(CENSUSES, self.count, counted)

    @contextmanager
    def _each_patch(self, *changed: Row) -> Iterator[tuple[Value, Frame]]:
        program = self.program
        with program.repeat(self.count) as index:
            column = index * self.replicates + self.first
            places = {row: self.stride * at + column for row, at in self.layout.rows.items()}
            rows = {
                r: program.variable(self.patches.lanes(p, kind_of(r))) for r, p in places.items()
            }
            yield index, Frame(program, self.layout, rows, self.settings)
            for row in changed:
                self.patches[places[row]] = rows[row]

    def _add_up(self) -> None:
        whole, tallies = self.whole, [("losses", name) for name in self.layout.tallied]
        starts = {name: whole.total(name) for name in self.layout.tallied}
        summed: list[Row] = [*(("amount", name) for name in whole.amounts), *tallies]
        sums = {row: self.program.variable(0.0, wide=True) for row in summed}
        with self._each_patch(*tallies) as (index, patch):
            for row, total in sums.items():
                total.set(total + patch.rows[row])
            for row in tallies:
                patch.rows[row].set(0.0)
            for status in (Status.FAILED, Status.UNFINISHED):
                whole.stop(status, patch.rows["run", "status"].equals(float(status)))
            self._note_presence(index, patch)
        for name, amount in whole.amounts.items():
            total = sums["amount", name]
            amount.set(total if name in whole.process.counted else total / self.settings["patches"])
        span = self.settings["began"], self.settings["ended"]
        for name, start in starts.items() if self.layout.demographic_noise else ():
            whole.stream.bits(self.always)  # or each step would draw its minimum from one number
            least, downs = Minimum(whole, name, start, span), sums["losses", name]
            ups = maximum(downs + whole.total(name) - start, 0.0)
            few = whole.running & (start <= MANY) & (self.layout.scheme != "langevin")
            least.of_walk(floor(ups + 0.5), floor(downs + 0.5), few)
            least.of_variance(ups + downs, whole.running & ~few)
        whole.note_minima(span[1], whole.running)

    def _disperse(self, number: int, pool: str) -> None:
        """All leave before any arrives."""
        program, changes = self.program, emigration(self.layout.process.model, pool).changes
        moved: list[Row] = [("amount", name) for name in (pool, *changes)]
        arrivals = {name: program.scratch(MOST_PATCHES * LANES, REAL) for name in (pool, *changes)}
        with program.repeat(self.count) as index:
            for array in arrivals.values():
                array[index * LANES] = program.constant(0.0, wide=True)
        with self._each_patch(*moved) as (index, patch):
            row = (self.count * number + index) * (self.count * 2 + 1) + len(GIVEN)
            left = program.variable(self._some(pool, patch.amounts[pool], self.given[row]))
            with program.when(left > 0.0):
                self._settle(row, pool, left, self._leave(patch, pool, left, changes), arrivals)
        counts = [name for name, pools in self.layout.counts.items() if pool in pools]
        renewed: list[Row] = [(row, name) for row in ("lost", "lowest") for name in counts]
        with self._each_patch(*moved, *renewed) as (index, patch):
            for name, array in arrivals.items():
                patch.amounts[name].set(patch.amounts[name] + array.lanes(index * LANES))
            for name in counts:  # a leap takes more care near a loss that has not come yet
                refilled = (patch.rows["lost", name] < math.inf) & (patch.total(name) > 0.0)
                patch.rows["lost", name].set(math.inf, refilled)
                patch.rows["lowest", name].set(patch.total(name), refilled)

    def _some(self, pool: str, amount: Value, chance: Value) -> Value:
        """Each individual with this chance, or that share of a continuous pool."""
        if pool not in self.layout.process.counted or not self.layout.demographic_noise:
            return where(self.whole.running, amount * chance, 0.0)
        some = self.whole.running & (amount >= 1.0)
        drawn = samplers.binomial(self.whole.stream, floor(amount), chance, some)
        return where(some, drawn, 0.0)

    def _leave(
        self, patch: Frame, pool: str, emigrants: Value, changes: Mapping[str, sp.Expr]
    ) -> dict[str, Value]:
        """Take the emigrants out. Returns what each of them takes of each pool."""
        moment, unit = patch.at(self.settings["ended"]), patch.constant(patch.process.unit(pool))
        cargo = {name: moment.evaluate(-change) * unit for name, change in changes.items()}
        cargo[pool] = self.program.constant(1.0)
        for name, each in cargo.items():
            amount = patch.amounts[name]
            amount.set(maximum(amount - emigrants * each, 0.0), emigrants > 0.0)
        if self.layout.tau_leaping and pool in patch.process.counted:
            count = patch.amounts[pool]  # only a large pool may hold a fraction
            count.set(floor(count + 0.5), count <= MANY)
        return cargo

    def _settle(
        self,
        row: Value,
        pool: str,
        left: Value,
        cargo: Mapping[str, Value],
        to: Mapping[str, Array],
    ) -> None:
        place, left = self.program.variable(row + 1), self.program.variable(left.now)
        with self.program.loop() as go_on:
            target = self.given[place].to(INTEGER) * LANES
            settled = self._some(pool, left, self.given[place + 1])
            for name, each in cargo.items():
                to[name][target] = to[name].lanes(target) + where(
                    settled > 0.0, settled * each, 0.0
                )
            left.set(left - settled)
            go_on((left > 0.0) & (self.given[place + 1] < 1.0))
            place.set(place + 2)

    def _note_presence(self, index: Value, patch: Frame) -> Value:
        """Returns the watched head count of the patch."""
        count = minimum(*map(patch.total, self.coupling.watched.sums))
        place = self._place(PRESENT, index)
        change = (count >= 0.5).to(REAL) - self.occupancy.lanes(place)
        with self.program.when(abs(change) > 0.0):
            self._add(PRESENT, index, change)
            self._add(EXTINCTIONS, self.count, maximum(-change, 0.0))
            self._add(RECOLONISATIONS, self.count, maximum(change, 0.0))
        return count

    def _census(self, index: Value, count: Value, counted: Value) -> Value:
        deviation = where(
            counted > 0.0, count - self.occupancy.lanes(self._place(START, index)), 0.0
        )
        self._add(SUM, index, deviation)
        self._add(SQUARES, index, deviation * deviation)
        return count

    def _place(self, row: int, index: Value) -> Value:
        return ((self.count + 1) * row + index) * self.replicates + self.first

    def _add(self, row: int, index: Value, value: Value) -> None:
        place = self._place(row, index)
        self.occupancy[place] = self.occupancy.lanes(place) + value
