"""A fast path for the usual leaps, and stream compaction of the lanes that need the full one.

In the plain kernel all the lanes of a block wait while one repeats a substep or fires an exact
event. Here every step of a tile of replicates has two passes. The first records the same leap
without anything that is marked ``rarely``, and holds back the replicates that would have needed
it. The second packs those into full blocks for the plain leap. While many are held back, the first
pass is left out.

The fast path stores its streams as soon as it has drawn, which frees many registers. It draws as
often in every lane, so the second pass can rewind them.

The result is that of the plain kernel to the last bit. The leap must have no catastrophes and no
breaks.
"""

from collections.abc import Mapping
from functools import partial
from typing import cast

from stoichrisk.compiler.lanes import INTEGER, REAL, Value, Variable, minimum, where
from stoichrisk.compiler.machine import has_avx512
from stoichrisk.compiler.program import Array, Program
from stoichrisk.stochastic.kernels import stepping
from stoichrisk.stochastic.kernels.fast_path import FastPathFrame
from stoichrisk.stochastic.kernels.frame import Frame, kind_of, settings_in, step_count
from stoichrisk.stochastic.kernels.layout import Layout, Row
from stoichrisk.stochastic.kernels.tiles import Tile

CONSTANTS = ("argument", "threshold", "centre", "spread", "memory")
MOST_LANES = 32
MOST_POOLS = MOST_VARYING = 8  # so that a tile takes well under a megabyte of a thread's stack
_TILE = 2048
_CROWD = 0.4  # the share of held replicates from which the fast path does not pay
_LONGEST_PAUSE = 63  # steps


def _set_late(row: Row) -> bool:
    """Whether the usual case of a leap changes a row after its last draw."""
    return row[0] in ("amount", "lowest", "losses") or row in (("run", "work"), ("run", "substep"))


def record(program: Program, layout: Layout) -> None:
    """Record ``advance(state, settings)``, for a multiple of ``MOST_LANES`` replicates."""
    with program.function("advance", 2) as (state, given):
        passes = _Passes(program, layout, state, given)
        with program.every(_TILE, passes.replicates) as first:
            size = minimum(passes.replicates - first, _TILE)
            places = {row: start + first for row, start in passes.starts.items()}
            passes.load(state, places, size)
            passes.advance(size)
            passes.unload(state, places, size)


class _Passes:
    """The passes over one ``tile``. Held replicates ``queue`` for a spare block at its end."""

    def __init__(self, program: Program, layout: Layout, state: Array, given: Array) -> None:
        self.program, self.layout, self.settings = program, layout, settings_in(given)
        self.replicates = self.settings["replicates"].to(INTEGER)
        self.starts = {row: self.replicates * index for row, index in layout.rows.items()}
        self.noisy: list[Row] = [(r, n) for n in layout.fluctuating for r in ("argument", "latent")]
        shared = {row for row in layout.rows if row[0] in CONSTANTS} - {
            *layout.varying,
            *self.noisy,
        }
        self.shared = {row: state[self.starts.pop(row)] for row in layout.rows if row in shared}
        # Two registers to a value hide the processor's latencies; more would spill.
        self.wide = MOST_LANES if layout.single and has_avx512() else program.width
        self.tile = Tile(program, list(self.starts), _TILE + self.wide, self.wide)
        self.draws = program.variable(program.constant(0, INTEGER))  # on the fast path
        self.held = program.scratch(_TILE, INTEGER)  # a block's mask, at its first column
        self.queue = program.scratch(_TILE, INTEGER)

    def load(self, state: Array, places: Mapping[Row, Value], size: Value) -> None:
        with self.program.lanes(self.wide), self.program.every(self.wide, size) as column:
            values = {row: state.lanes(at + column, kind_of(row)) for row, at in places.items()}
            frame = self._frame(values)
            stepping.draw_first_times(frame)
            self.tile.put(column, frame.rows)

    def unload(self, state: Array, places: Mapping[Row, Value], size: Value) -> None:
        with self.program.every(self.program.width, size) as column:
            for row, value in self.tile.lanes(column).items():
                state[places[row] + column] = value

    def advance(self, size: Value) -> None:
        program = self.program
        resume, pause = (program.variable(program.constant(0, INTEGER)) for _ in range(2))
        with program.repeat(step_count(self.settings)) as step:
            if self.noisy:
                self._fluctuate(size)
            fast, length = step >= resume, program.variable(size)
            with program.when(fast):
                self._take_fast_path(step, size)
                length.set(self._queue_held(size))
                crowded = length.to(REAL) > size.to(REAL) * _CROWD
                pause.set(where(crowded, minimum(pause * 2 + 1, _LONGEST_PAUSE), 0))
                resume.set(step + pause)
            self._take_full_path(step, length, fast)

    def _fluctuate(self, size: Value) -> None:
        with self.program.lanes(self.wide), self.program.every(self.wide, size) as column:
            frame = self._frame(self.tile.lanes(column))
            stepping.draw_environment(frame)
            changed = [*self.noisy, *(row for row in frame.rows if row[0] == "word")]
            self.tile.put(column, {row: frame.rows[row] for row in changed})

    def _take_fast_path(self, step: Value, size: Value) -> None:
        with self.program.lanes(self.wide), self.program.every(self.wide, size) as column:
            full = self._frame(self.tile.lanes(column))
            words = {row: value for row, value in full.rows.items() if row[0] == "word"}
            frame = FastPathFrame(full, partial(self.tile.put, column, words))
            stepping.cross(frame, *frame.enter_step(step))
            changed = {row: frame.rows[row] for row in self.tile.arrays if _set_late(row)}
            self.tile.update(column, changed, ~frame.held)
            self.held[column] = frame.held.packed()
            self.draws.set(frame.stream.draws)

    def _queue_held(self, size: Value) -> Value:
        """Put the columns of the held replicates in the queue, and count them."""
        program = self.program
        length = program.variable(program.constant(0, INTEGER))
        with program.every(self.wide, size) as column:
            bits = program.variable(self.held[column])
            with program.loop() as go_on:
                go_on(bits > 0)
                self.queue[length] = column + ((bits & -bits) - 1).intrinsic("ctpop")
                length.set(length + 1)
                bits.set(bits & (bits - 1))
        return length.now

    def _take_full_path(self, step: Value, length: Value, queued: Value) -> None:
        """Advance so many replicates: those in the queue if ``queued``, or else the tile's."""
        program, tile = self.program, self.tile
        with program.every(program.width, length) as first:
            column, last = where(queued, _TILE, first), length - 1
            with program.when(queued), program.repeat(program.width) as lane:
                tile.put(column + lane, tile.one(self.queue[minimum(first + lane, last)]))
            frame = self._frame(tile.lanes(column))
            with program.repeat(where(queued, self.draws, 0)):
                frame.stream.rewind()
            stepping.cross(frame, *frame.enter_step(step))
            tile.put(column, frame.rows)
            with program.when(queued), program.repeat(program.width) as lane:
                tile.put(self.queue[minimum(first + lane, last)], tile.one(column + lane))

    def _frame(self, values: Mapping[Row, Value]) -> Frame:
        rows = {row: self.program.variable(value) for row, value in values.items()}
        rows |= cast(dict[Row, Variable], self.shared)  # which nothing assigns
        return Frame(self.program, self.layout, rows, self.settings)
