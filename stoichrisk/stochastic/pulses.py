"""Finds a step that resolves whatever a model's formulas do in time, such as a brief pulse.

An adaptive solver cannot see what falls between the times at which it looks.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp
from numpy.lib.stride_tricks import sliding_window_view

from stoichrisk.compiler.expressions import Evaluator
from stoichrisk.compiler.lanes import INTEGER
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.deterministic.model import Model
from stoichrisk.deterministic.symbolic import TIME
from stoichrisk.stochastic.process import Floats

_LOOKS = 2**15  # at least so many; anything briefer than their spacing can be missed
_AREA, _OVERSHOOT = 0.03, 0.05  # what straight lines between steps may miss of a course's changes


def resolving_step(model: Model, parameters: Mapping[str, float], days: float) -> float:
    """The longest power of two that does, or infinity if a step of a day does."""
    if model.autonomous or model.discrete:
        return math.inf
    spacing = 2.0 ** math.floor(math.log2(days / _LOOKS))
    times = np.arange(0.0, days, spacing)
    library, count = _compiled(model)
    courses = np.empty((len(times), count))
    given = np.array([len(times), *(parameters[parameter.name] for parameter in model.parameters)])
    library.call("courses", given.astype(float), times, courses)
    courses = courses.T[np.isfinite(courses).all(axis=0)]
    looks = longest = round(2.0 ** math.floor(math.log2(min(1.0, days / 2))) / spacing)
    while looks > 1 and not _resolves(courses, times, looks, np.array(model.breaks)):
        looks //= 2
    return math.inf if looks == longest else looks * spacing


def _resolves(courses: Floats, times: Floats, looks: int, breaks: Floats) -> bool:
    """Whether steps of so many looks do, judged also with the steps shifted by a half."""
    spans = sliding_window_view(times, looks + 1)[:: looks // 2]
    # Kernels stop at every break, so a step that holds one is no test.
    smooth = breaks.searchsorted(spans[:, 0]) == breaks.searchsorted(spans[:, -1], "right")
    for course in courses:
        steps = sliding_window_view(course, looks + 1)[:: looks // 2][smooth]
        first, last, usual = steps[:, :1], steps[:, -1:], np.median(course)
        missed = np.abs(steps - first - (last - first) * np.linspace(0, 1, looks + 1)).sum() / 2
        beyond = np.maximum(steps - np.maximum(first, last), np.minimum(first, last) - steps)
        # A change of under about a hundredth of the usual value is no reason for short steps.
        if missed > _AREA * (np.abs(course - usual) + 0.01 * abs(usual)).sum():
            return False
        if beyond.max(initial=0.0) > _OVERSHOOT * (np.ptp(course) + 0.2 * abs(usual)):
            return False
    return True


@lru_cache(maxsize=64)
def _compiled(model: Model) -> tuple[Library, int]:
    """``courses(count and parameters, times, out)``, and the number of courses for each time."""
    symbols = [sp.Symbol(parameter.name) for parameter in model.parameters]
    formulas = [*(flow.rate for flow in model.flows), *model.remainders.values()]
    known = {TIME, *symbols}
    courses = list(dict.fromkeys(c for formula in formulas for c in _courses(formula, known)))
    program = Program()
    with program.function("courses", 3) as (given, times, out):
        values = {symbol: given[place] for place, symbol in enumerate(symbols, 1)}
        with program.repeat(given[0].to(INTEGER)) as index:
            evaluate = Evaluator(program, values | {TIME: times[index]}, symbols)
            for place, course in enumerate(courses):
                out[index * len(courses) + place] = evaluate(course)
    return Library(program), len(courses)


def _courses(node: sp.Basic, known: set[sp.Symbol]) -> Iterator[sp.Expr]:
    """The largest parts of a formula that vary with time and with no pool."""
    if not node.has(TIME):
        return
    if isinstance(node, sp.Expr) and node.free_symbols <= known:
        yield node
        return
    for part in node.args:
        yield from _courses(part, known)
