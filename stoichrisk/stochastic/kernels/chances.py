"""The random numbers for both halves of a leap, all drawn before it starts."""

import operator
from collections.abc import Callable, Hashable
from functools import reduce
from typing import NamedTuple

from stoichrisk.compiler.lanes import Value
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.kernels.frame import Frame
from stoichrisk.stochastic.kernels.regimes import Regimes
from stoichrisk.stochastic.process import Channel


class Drawn(NamedTuple):
    """``numbers`` for these ``channels``, in the lanes of ``mask``."""

    channels: list[int]
    mask: Value
    numbers: list[Value]


class Half(NamedTuple):
    """A uniform for each Poisson channel, and a variate for each group of Gaussian ones."""

    uniforms: list[Drawn]
    variates: list[Drawn]


def draw_halves(frame: Frame, regimes: Regimes) -> tuple[Half, Half]:
    first, second = Half([], []), Half([], [])
    scheme, stream = frame.layout.scheme, frame.stream

    def variates(count: int, mask: Value) -> list[Value]:
        return list(samplers.normal_pair(*stream.uniforms(count, mask)))

    if scheme == "leap":
        # Channels that change the same pools are mostly of one kind, and are drawn together.
        for group in _groups(frame, lambda channel: frozenset(channel.steps)):
            mask = reduce(operator.or_, (regimes.poisson[j] for j in group))
            pair = _pair(frame, group, mask, len(group), stream.uniforms)
            first.uniforms.append(pair[0])
            second.uniforms.append(pair[1])
    if scheme != "flow":
        for group in _groups(frame, lambda channel: _direction(frame, channel)):
            mask = reduce(operator.or_, (regimes.gaussian[j] for j in group))
            pair = _pair(frame, group, mask, 1, variates)
            first.variates.append(pair[0])
            second.variates.append(pair[1])
    frame.drew()
    return first, second


def _pair(
    frame: Frame,
    group: list[int],
    mask: Value,
    each: int,
    draw: Callable[[int, Value], list[Value]],
) -> tuple[Drawn, Drawn]:
    """So many numbers for ``each`` half."""
    numbers = [frame.program.variable(0.5, wide=True) for _ in range(2 * each)]
    with frame.program.when(mask):
        for number, value in zip(numbers, draw(2 * each, mask), strict=True):
            number.set(value)
    values = [number.now for number in numbers]
    return Drawn(group, mask, values[:each]), Drawn(group, mask, values[each:])


def _groups(frame: Frame, key: Callable[[Channel], Hashable]) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for index, channel in enumerate(frame.process.channels):
        groups.setdefault(key(channel), []).append(index)
    return list(groups.values())


def _direction(frame: Frame, channel: Channel) -> Hashable:
    """The same for channels with opposite effects, which can share one variate."""
    sign = 1 if next(iter(channel.steps.values())) > 0 else -1
    effect = {**channel.steps, **channel.shifts}.items()
    return frozenset((n, sign * size) for n, size in effect if n in frame.amounts), str(
        channel.takes
    )
