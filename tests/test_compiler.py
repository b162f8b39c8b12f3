import math

import numpy as np
import pytest
import sympy as sp

from stoichrisk.compiler import elementary
from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.model.symbolic import Least

WIDTH = 8


def apply(function, numbers):
    program = Program(WIDTH)
    with program.function("f", 2) as (source, target), program.repeat(len(numbers) // WIDTH) as i:
        target[i * WIDTH] = function(source.lanes(i * WIDTH))
    result = np.empty(len(numbers))
    Library(program).call("f", np.array(numbers, float), result)
    return result


@pytest.mark.parametrize(
    ("function", "truth", "numbers", "rtol", "atol"),
    [
        (elementary.exp, np.exp, np.linspace(-700, 700, 4000), 1e-15, 0),
        (lambda x: elementary.exp(x, 6), np.exp, np.linspace(-50, 50, 4000), 1e-8, 0),
        (elementary.log, np.log, np.geomspace(1e-300, 1e300, 4000), 1e-15, 0),
        (elementary.log, np.log, np.linspace(0.5, 2, 4000), 1e-15, 0),
        (elementary.sin, np.sin, np.linspace(-50, 50, 4000), 0, 2e-14),
        (elementary.cos, np.cos, np.linspace(-50, 50, 4000), 0, 2e-14),
    ],
)
def test_elementary_functions_match_numpy(function, truth, numbers, rtol, atol):
    np.testing.assert_allclose(apply(function, numbers), truth(numbers), rtol=rtol, atol=atol)


def test_undefined_values_stay_nan():
    numbers = [math.nan, -1, 0, math.inf] * 2
    expected = [math.nan, math.nan, -math.inf, math.inf] * 2
    np.testing.assert_equal(apply(elementary.log, numbers), expected)
    assert np.isnan(apply(elementary.exp, numbers)[0])


def test_expressions_and_slopes_of_a_minimum():
    x = sp.Symbol("x")
    expression = Least(x**3, 2 / x, 1.5) + x**2.5
    numbers = np.linspace(0.1, 3, 64)

    def truth(v):
        return np.minimum(np.minimum(v**3, 2 / v), 1.5) + v**2.5

    def compiled(expression):
        return apply(lambda v: Evaluator(v.program, {x: v})(expression), numbers)

    slope = (truth(numbers + 1e-7) - truth(numbers - 1e-7)) / 2e-7
    np.testing.assert_allclose(compiled(expression), truth(numbers), rtol=1e-14)
    np.testing.assert_allclose(compiled(expression.diff(x)), slope, rtol=1e-6)


def test_each_lane_loops_on_its_own_and_reads_its_own_entry():
    def halvings(start):
        program = start.program
        value, count = program.variable(start), program.variable(0.0, wide=True)
        with program.loop() as go_on:
            big = value > 1.0
            go_on(big)
            value.set(value * 0.5, big)
            count.set(count + 1.0, big)
        return program.table([10.0 * i for i in range(8)])[count.to(INTEGER)]

    assert list(apply(halvings, [2.0**i for i in range(8)])) == [10.0 * i for i in range(8)]
