import math
import operator

import numpy as np
import pytest

from stoichrisk.deterministic.newton import newton


def square_root(of, guess, **rules):
    def solve(x):
        return np.linalg.solve(np.diag(2 * x), of - x**2), 2 * x

    rules = {"iterations": 8, "tolerance": 1e-9, **rules}
    return newton(solve, np.array([guess]), move=operator.add, **rules)


def test_convergence_is_quadratic():
    iterates, corrections, derivative = square_root(2, 1.0)
    errors = abs(np.ravel(iterates) - math.sqrt(2))
    assert (errors[1:] <= errors[:-1] ** 2 + 1e-15).all()
    assert 1 + sum(corrections) == pytest.approx(iterates[-1])
    assert derivative == pytest.approx(2 * math.sqrt(2))


def test_a_failure_gives_no_root():
    assert square_root(2, 0.0) is None
    assert square_root(2, math.nan) is None
    assert square_root(-1, 0.3) is None
    assert square_root(2, 1.0, iterations=2) is None
    assert square_root(2, 1.0, bound=lambda previous: 0.4) is None


def test_corrections_that_stall_within_the_noise_are_accepted():
    rules = {"move": operator.add, "iterations": 8, "tolerance": 1e-9}
    assert len(newton(lambda x: (1e-8, None), 0.0, noise=1e-7, **rules).corrections) == 2
    assert newton(lambda x: (1e-6, None), 0.0, noise=1e-7, **rules) is None
