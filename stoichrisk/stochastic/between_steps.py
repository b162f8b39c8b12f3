"""Variates for what happens between the kernel's steps, from the stream of each replicate."""

import threading
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stoichrisk.compiler.lanes import INTEGER
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import WORDS, Stream

Lanes = slice | NDArray[np.integer]
_LOCK = threading.Lock()


def draw(law: str, words: Floats, lanes: Lanes, *parameters: ArrayLike) -> Floats:
    """A variate for each of some ``lanes`` of the streams' rows ``words``, which this advances.

    The ``law`` is "uniform", or "binomial" with its trials and its chances.
    """
    own = words[:, lanes]
    size = own.shape[1]
    given = np.zeros((WORDS + 2, -(-size // LANES) * LANES))
    given[:WORDS, :size] = own
    for row, values in zip(given[WORDS:], parameters, strict=False):
        row[:size] = values
    with _LOCK:
        library = _compiled()
    library.call(law, given, np.array([given.shape[1]], float))
    words[:, lanes] = given[:WORDS, :size]
    return given[WORDS, :size]


@cache
def _compiled() -> Library:
    program = Program(LANES)
    for law in ("uniform", "binomial"):
        with program.function(law, 2) as (given, size):
            lanes = size[0].to(INTEGER)
            with program.every(LANES, lanes) as first:
                *places, own, other = (lanes * row + first for row in range(WORDS + 2))
                stream = Stream([program.variable(given.lanes(at, INTEGER)) for at in places])
                trials, chance = given.lanes(own), given.lanes(other)
                if law == "uniform":
                    given[own] = stream.uniform(trials >= 0.0)
                else:
                    given[own] = samplers.binomial(stream, trials, chance, trials > 0.0)
                for place, word in zip(places, stream.words, strict=True):
                    given[place] = word
    return Library(program)
