"""How low a population went inside a leap, given what happened in it."""

from collections.abc import Sequence

from stoichrisk.compiler.elementary import floor, log_positive, sqrt
from stoichrisk.compiler.lanes import Value, maximum, minimum
from stoichrisk.stochastic.kernels.frame import Frame
from stoichrisk.stochastic.samplers import exponential


class Minimum:
    """Draws and notes the minimum of a head count, which was ``start`` when the leap began."""

    def __init__(self, frame: Frame, pool: str, start: Value, span: tuple[Value, Value]) -> None:
        self.frame, self.pool, self.start, self.span = frame, pool, start, span

    def of_walk(self, ups: Value, downs: Value, mask: Value) -> None:
        """Of so many steps up and down in random order, by the reflection principle.

        With ``few`` steps of one kind and ``many`` of the other, the walk goes at least ``m``
        under its lower end with probability ``prod((few - i) / (many + 1 + i) for i < m)``.
        Orders that run lower are in fact rarer, as fewer individuals have fewer events, so each
        factor is corrected as for rates in proportion to the count.
        """
        frame, program, pool, start = self.frame, self.frame.program, self.pool, self.start
        lower, few = minimum(start, frame.total(pool)), minimum(ups, downs)
        # A population that nothing refills, and that went on, never reached 0.
        least = 1.0 if frame.model.stays_empty(frame.layout.counts[pool]) else 0.0
        possible = mask & (lower - few < frame.rows["lowest", pool])
        with program.when(possible):
            odds = program.variable(self._uniform())
            falls, rises = program.variable(few), program.variable(maximum(ups, downs) + 1.0)
            low, going = program.variable(lower), program.variable(possible)
            with program.loop() as go_on:
                odds.set(odds * rises / falls)
                if least:
                    odds.set(odds * low / maximum(low - 1.0, 0.5))
                going.set(going & (odds < 1.0) & (low > least + 0.5))
                go_on(going)
                low.set(low - 1.0, going)
                falls.set(falls - 1.0)
                rises.set(rises + 1.0)
            self._note(low, possible)

    def of_bridge(self, integrals: Sequence[Value], mask: Value) -> None:
        """Of a Brownian bridge over a leap with these integrals of the rates."""
        steps = self.frame.steps(self.pool)
        terms = [part * float(step**2) for step, part in zip(steps, integrals, strict=True) if step]
        if terms:
            self.of_variance(sum(terms[1:], terms[0]), mask)

    def of_variance(self, variance: Value, mask: Value) -> None:
        """A bridge that moves over 20 standard deviations is taken to be lowest at an end."""
        frame, pool, start = self.frame, self.pool, self.start
        program, end, lowest = frame.program, frame.total(pool), frame.rows["lowest", pool]
        # Beyond this, a new lowest count has a chance under exp(-20).
        possible = mask & ((end < lowest) | ((start - lowest) * (end - lowest) < variance * 10.0))
        with program.when(possible):
            gap, low = abs(start - end), program.variable(end)
            level = possible & (gap * gap < variance * 400.0)
            with program.when(level, seldom=True):
                spread = variance * 2.0 * exponential(self._uniform())
                if (
                    frame.layout.scheme != "langevin"
                ):  # the limit of ``of_walk``, in whole individuals
                    gap = log_positive((variance + gap) / maximum(variance - gap, variance * 1e-6))
                    gap *= variance * 0.5
                depth = (sqrt(gap * gap + spread) - gap) * 0.5
                depth = depth if frame.layout.scheme == "langevin" else floor(depth)
                low.set(maximum(minimum(start, end) - depth, 0.0), level)
            self._note(low, possible)

    def _uniform(self) -> Value:
        return self.frame.stream.aside(list(self.frame.layout.counts).index(self.pool))

    def _note(self, low: Value, mask: Value) -> None:
        """A threshold is taken to be crossed in proportion to the way down."""
        frame, pool, (began, ended) = self.frame, self.pool, self.span
        share = (self.start - frame.rows["threshold", pool]) / (self.start - low + 0.5)
        frame.reach(pool, low, began + (ended - began) * minimum(maximum(share, 0.0), 1.0), mask)
