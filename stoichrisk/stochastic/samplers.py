"""Random variates across lanes. Most are inverse distribution functions of one uniform."""

import math
import operator
from collections.abc import Sequence
from functools import reduce

from stoichrisk.compiler.elementary import (
    exp,
    floor,
    log,
    log_positive,
    polynomial,
    sqrt,
)
from stoichrisk.compiler.lanes import DOUBLE, INTEGER, SINGLE, Value, maximum, minimum, where
from stoichrisk.stochastic.streams import Stream

LARGE_MEAN = 12.0
_TERMS_A_ROUND = 4
# The most terms to sum, and how far the mean and the uniform err low against rounding.
_INVERSION = {DOUBLE: (60, 1e-9, 5e-16), SINGLE: (32, 2e-7, 5e-7)}


def exponential(uniform: Value) -> Value:
    return -log_positive(uniform, terms=6)


def normal(uniform: Value) -> Value:
    """The normal quantile (Wichura 1988, PPND7): good to 2e-7, and to 1e-5 beyond 6.7."""
    program = uniform.program
    centred = uniform - 0.5
    r = 0.180625 - centred * centred
    above = polynomial(r, [3.3871327179, 50.434271938, 159.29113202, 59.109374720]) * centred
    below = polynomial(r, [1.0, 17.895169469, 78.757757664, 67.187563600])
    top, bottom = program.variable(above), program.variable(below)
    tail = r < 0.0
    with program.when(tail):
        depth = sqrt(exponential(minimum(uniform, 1.0 - uniform)))
        r = depth - 1.6
        top.set(polynomial(r, [1.4234372777, 2.7568153900, 1.3067284816, 0.17023821103]), tail)
        bottom.set(polynomial(r, [1.0, 0.73700164250, 0.12021132975]), tail)
        far = depth > 5.0
        with program.when(far):
            r = depth - 5.0
            top.set(polynomial(r, [6.6579051150, 3.0812263860, 0.42873294147, 0.017337204]), far)
            bottom.set(polynomial(r, [1.0, 0.24197894225, 0.012258202635]), far)
        top.set(-top, tail & (centred < 0.0))
    return top / bottom


def normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Two independent normals from two uniforms (Box and Muller 1958), good to 1e-5."""
    radius, half = sqrt(exponential(first) * 2.0), (second - 0.5) * math.pi
    terms = [(-1) ** (k // 2) / math.factorial(k) for k in range(11)]
    cosine, sine = polynomial(half * half, terms[::2]), polynomial(half * half, terms[1::2]) * half
    return radius * (cosine * cosine - sine * sine), radius * sine * cosine * 2.0


def poisson(uniform: Value, mean: Value) -> Value:
    return poissons([uniform], [mean])[0]


def poissons(uniforms: Sequence[Value], means: Sequence[Value]) -> list[Value]:
    """Poisson quantiles: by summing terms, or from ``LARGE_MEAN`` on by Giles's (2016) series.

    The series misplaces the distribution function by under 1e-4, and less as the mean grows.
    Several quantiles share one loop, which keeps the processor busier than one loop each.
    """
    program = means[0].program
    smalls = [where(mean < LARGE_MEAN, mean, 0.0) for mean in means]
    terms, shrink, margin = _INVERSION[program.precision]
    # After term k, what is left of the uniform is kept times exp(mean) / mean**k.
    # Erring low keeps it under the sum of all the terms, whatever the rounding.
    lefts = [
        program.variable((uniform - margin) * exp(small * (1 - shrink), degree=7) - 1.0)
        for uniform, small in zip(uniforms, smalls, strict=True)
    ]
    counts = [program.variable(0.0, wide=True) for _ in means]
    inverses = [1.0 / abs(small) for small in smalls]  # a mean can be minus zero
    weights = program.table([-1 / math.factorial(k) for k in range(1, terms + 1)])
    index = program.variable(program.constant(0, INTEGER))
    with program.loop() as go_on:
        for term in range(_TERMS_A_ROUND):
            for count, left, inverse in zip(counts, lefts, inverses, strict=True):
                count.set(count + 1.0, left > 0.0)
                left.set(left * inverse + weights[index + term])
        index.set(index + _TERMS_A_ROUND)
        go_on(reduce(operator.or_, (left > 0.0 for left in lefts)).any() & (index < terms))
    for count, uniform, mean in zip(counts, uniforms, means, strict=True):
        large = mean >= LARGE_MEAN
        with program.when(large, seldom=True):
            count.set(_large_poisson(normal(uniform), mean), large)
    return [count.now for count in counts]


def _large_poisson(w: Value, mean: Value) -> Value:
    root = sqrt(mean)
    square, inverse = w * w, 1.0 / root
    third = polynomial(square, [-8 / 405, 7 / 810, 1 / 270])
    second = w * polynomial(square, [-1 / 36, -1 / 72]) + third * inverse
    return maximum(floor(mean + root * w + (square * (1 / 6) + 1 / 3) + second * inverse), 0.0)


def binomial(stream: Stream, trials: Value, chance: Value, mask: Value) -> Value:
    """Successes in whole ``trials``: exact unless over 1,000 of either outcome are expected."""
    program = trials.program
    rare = minimum(chance, 1.0 - chance)
    mean = trials * rare
    count, few = program.variable(0.0, wide=True), mask & (mean <= 1000.0)
    with program.when(mask & ~few):
        spread = sqrt(mean * (1.0 - rare)) * normal(stream.uniform(mask & ~few))
        count.set(floor(mean + spread + 0.5), mask & ~few)
    hazard = where(rare < 1e-8, rare, -log(1.0 - rare))
    reached, going = program.variable(0.0, wide=True), program.variable(few & (mean > 0.0))
    with program.loop() as go_on:  # skips from one rare outcome to the next
        go_on(going)
        reached.set(reached + floor(exponential(stream.uniform(going)) / hazard) + 1.0, going)
        going.set(going & (reached <= trials))
        count.set(count + 1.0, going)
    return where(chance > 0.5, trials - count, count)
