"""Records and compiles the kernel for a layout, once."""

import threading
from functools import lru_cache

from stoichrisk.compiler.lanes import DOUBLE, SINGLE
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic.kernels import compaction, evaluation, gillespie, stepping
from stoichrisk.stochastic.kernels.frame import blocks
from stoichrisk.stochastic.kernels.layout import Layout

LANES = 16
_BODIES = {"gillespie": gillespie.advance, "rates": evaluation.evaluate}
_LOCK = threading.Lock()


def record(layout: Layout) -> Program:
    program = Program(LANES, SINGLE if layout.single else DOUBLE)
    if layout.numerous is not None:
        compaction.record(program, layout)
        return program
    with blocks(program, layout) as frame:
        _BODIES.get(layout.scheme, stepping.advance)(frame)
    return program


@lru_cache(maxsize=128)
def _compiled(layout: Layout) -> Library:
    return Library(record(layout))


def kernel(layout: Layout) -> Library:
    with _LOCK:
        return _compiled(layout)
