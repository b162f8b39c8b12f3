"""Keeps the quick tests short where each case compiles its own kernels."""

import pytest


def some_quick(cases, every=3):
    """The first of every so many cases is quick, and the others are slow."""
    return [
        pytest.param(case, marks=[pytest.mark.slow] * bool(number % every))
        for number, case in enumerate(cases)
    ]
