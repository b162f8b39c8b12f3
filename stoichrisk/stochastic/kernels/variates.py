"""The random numbers for both halves of a leap, all drawn before it starts."""

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from typing import NamedTuple

from stoichrisk.compiler.lanes import Value
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.kernels.frame import Frame
from stoichrisk.stochastic.kernels.partition import Partition
from stoichrisk.stochastic.process import Channel

Draw = Callable[[int, Value], Sequence[Value]]


class Drawn(NamedTuple):
    """``numbers`` for these ``channels``, in the lanes of ``mask``."""

    channels: list[int]
    mask: Value
    numbers: list[Value]


class Half(NamedTuple):
    """A uniform for each Poisson channel, and a variate for each group of Gaussian ones."""

    uniforms: list[Drawn]
    variates: list[Drawn]


def draw_halves(frame: Frame, partition: Partition) -> tuple[Half, Half]:
    def normals(count: int, mask: Value) -> Sequence[Value]:
        return samplers.normal_pair(*frame.stream.uniforms(count, mask))

    def pair(group: list[int], masks: list[Value], each: int, draw: Draw) -> list[Drawn]:
        """So many numbers for ``each`` half, in the lanes where any of the channels needs them."""
        mask = reduce(operator.or_, (masks[j] for j in group))
        numbers = [frame.program.variable(0.5, wide=True) for _ in range(2 * each)]
        with frame.program.when(mask):
            for number, value in zip(numbers, draw(2 * each, mask), strict=True):
                number.set(value)
        values = [number.now for number in numbers]
        return [Drawn(group, mask, values[:each]), Drawn(group, mask, values[each:])]

    uniforms, variates = [], []  # for the first half and the second, in turn
    if frame.layout.tau_leaping:
        # Channels that change the same pools are mostly of one kind, and are drawn together.
        for group in _groups(frame, lambda channel: frozenset(channel.steps)):
            uniforms += pair(group, partition.poisson, len(group), frame.stream.uniforms)
    if frame.layout.demographic_noise:
        for group in _groups(frame, lambda channel: _direction(frame, channel)):
            variates += pair(group, partition.gaussian, 1, normals)
    frame.drew()
    return Half(uniforms[::2], variates[::2]), Half(uniforms[1::2], variates[1::2])


def _groups(frame: Frame, key: Callable[[Channel], Hashable]) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for index, channel in enumerate(frame.process.channels):
        groups.setdefault(key(channel), []).append(index)
    return list(groups.values())


def _direction(frame: Frame, channel: Channel) -> Hashable:
    """The same for channels with opposite effects, which can share one variate."""
    sign = 1 if next(iter(channel.steps.values())) > 0 else -1
    effect = {**channel.steps, **channel.shifts}
    signed = frozenset((n, sign * size) for n, size in effect.items() if n in frame.amounts)
    return signed, str(channel.takes)
