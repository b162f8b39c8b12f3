"""Records and compiles the kernel for a layout, once."""

import threading
from collections.abc import Callable
from functools import lru_cache

from stoichrisk.compiler.lanes import DOUBLE, SINGLE
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic.kernels import compaction, evaluation, gillespie, stepping
from stoichrisk.stochastic.kernels.frame import Frame, blocks
from stoichrisk.stochastic.kernels.layout import Layout

LANES = 16
Body = Callable[[Frame], None]
_BODIES = {"gillespie": gillespie.advance, "rates": evaluation.evaluate}
_LOCK = threading.Lock()


def record(layout: Layout, body: Body | None = None) -> Program:
    """``body`` is what a block of replicates does, if not what its scheme says."""
    program = Program(LANES, SINGLE if layout.single else DOUBLE)
    if layout.numerous is not None:
        compaction.record(program, layout)
        return program
    with blocks(program, layout) as frame:
        (body or _BODIES.get(layout.scheme, stepping.advance))(frame)
    return program


@lru_cache(maxsize=256)
def _compiled(layout: Layout, body: Body | None) -> Library:
    return Library(record(layout, body))


def kernel(layout: Layout, body: Body | None = None) -> Library:
    with _LOCK:
        return _compiled(layout, body)
