"""Elementary functions as branch-free polynomials, which vectorise where library calls do not."""

import math
from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np

from stoichrisk.compiler.lanes import DOUBLE, INTEGER, REAL, Value, maximum, minimum, where

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


def sqrt(x: Value) -> Value:
    return x.intrinsic("sqrt")


def floor(x: Value) -> Value:
    return x.intrinsic("floor")


def ceil(x: Value) -> Value:
    return x.intrinsic("ceil")


def polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """The polynomial with these coefficients, constant term first.

    Estrin's scheme pairs the terms, which the processor can then work on at the same time.
    """
    terms: list[Value | float] = list(coefficients)
    while len(terms) > 1:
        pairs = [x * high + low for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x
    return cast(Value, terms[0])


@cache
def _exp_coefficients(degree: int) -> list[float]:
    """Taylor's series with its higher terms folded into the lower ones (economisation)."""
    half = math.log(2) / 2
    tail = [half**k / math.factorial(k + 1) for k in range(20)]
    chebyshev = np.polynomial.chebyshev
    economised = chebyshev.cheb2poly(chebyshev.poly2cheb(tail)[:degree])
    return [1.0, *(float(c) / half**k for k, c in enumerate(economised))]


def exp(x: Value, degree: int = 12) -> Value:
    """Exact to rounding by default, and to 1e-8 at degree 6. It stops short of 0 and infinity."""
    real = x.program.precision
    degree = degree if real is DOUBLE else 5
    limit, rounder = math.floor((real.bias - 1) * math.log(2)), 1.5 * 2**real.mantissa
    x = minimum(maximum(x, -limit), limit + 1)
    shifted = x * (1 / math.log(2)) + rounder  # which leaves the nearest integer in the low bits
    twos = shifted - rounder
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW if degree > 9 else x - twos * math.log(2)
    scale = ((shifted.bits(INTEGER) + real.bias) << real.mantissa).bits(REAL)
    return polynomial(rest, _exp_coefficients(degree)) * scale


def small_integer(number: Value) -> Value:
    """An integer that fits a mantissa as a real. A plain conversion has no AVX2 instruction."""
    real = number.program.precision
    return (number | ((real.bias + real.mantissa) << real.mantissa)).bits(REAL) - 2.0**real.mantissa


def log_positive(x: Value, terms: int = 11) -> Value:
    """The logarithm of a positive, finite, normal number; good to 2e-11 with 6 terms."""
    real = x.program.precision
    offset = round((2 - math.sqrt(2)) * 2**real.mantissa)  # centres the mantissa on 1
    biased = (x.bits(INTEGER) + offset) >> real.mantissa
    mantissa = (x.bits(INTEGER) - ((biased - real.bias) << real.mantissa)).bits(REAL)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = polynomial(ratio * ratio, [2 / (2 * k + 1) for k in range(terms)])
    return (small_integer(biased) - real.bias) * math.log(2) + ratio * series


def log(x: Value) -> Value:
    special = where(x.equals(0.0), -math.inf, where(x > 0.0, x, math.nan))
    return where((x > 0.0) & (x < math.inf), log_positive(x), special)


def power(base: Value, exponent: Value) -> Value:
    """``base ** exponent``. A negative base needs a whole exponent, or gives NaN."""
    size = exp(exponent * log(abs(base)))
    half = exponent * 0.5
    negative = where(floor(half).equals(half), size, -size)
    negative = where(floor(exponent).equals(exponent), negative, math.nan)
    result = where(base.equals(0.0) & (exponent > 0.0), 0.0, where(base < 0.0, negative, size))
    return where(exponent.equals(0.0), 1.0, result)


def tanh(x: Value) -> Value:
    """Near 0, where the usual formula loses its digits, Lambert's continued fraction."""
    fraction: Value | float = 13.0
    for odd in (11.0, 9.0, 7.0, 5.0, 3.0, 1.0):
        fraction = x * x / fraction + odd
    return where(abs(x) < 0.25, x / fraction, 1.0 - 2.0 / (exp(x * 2.0) + 1.0))


def sin(x: Value) -> Value:
    turns = x * (0.5 / math.pi)
    turns = turns - turns.intrinsic("rint")
    turns = maximum(minimum(turns, 0.5 - turns), -0.5 - turns)
    angle = turns * (2 * math.pi)
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
    return angle * polynomial(angle * angle, series)


def cos(x: Value) -> Value:
    return sin(x + math.pi / 2)
