"""Binomial variates for what happens between steps, from the stream of each replicate."""

import threading
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from stoichrisk.compiler.lanes import INTEGER
from stoichrisk.compiler.machine import Library
from stoichrisk.compiler.program import Program
from stoichrisk.stochastic import samplers
from stoichrisk.stochastic.kernels.build import LANES
from stoichrisk.stochastic.process import Floats
from stoichrisk.stochastic.streams import WORDS, Stream

_LOCK = threading.Lock()


def binomials(words: Floats, trials: ArrayLike, chances: ArrayLike) -> Floats:
    """A binomial variate for each replicate.

    ``words`` are the rows of a batch's streams, which this advances. They may have spare lanes.
    """
    given, size = np.zeros((2, words.shape[1])), np.size(trials)
    given[0, :size], given[1, :size] = trials, chances
    with _LOCK:
        library = _compiled()
    library.call("draw", words, given, np.array([words.shape[1]], float))
    return given[0, :size]


@cache
def _compiled() -> Library:
    program = Program(LANES)
    with program.function("draw", 3) as (words, given, size):
        lanes = size[0].to(INTEGER)
        with program.every(LANES, lanes) as first:
            places = [lanes * index + first for index in range(WORDS)]
            stream = Stream([program.variable(words.lanes(place, INTEGER)) for place in places])
            trials, chance = given.lanes(first), given.lanes(lanes + first)
            given[first] = samplers.binomial(stream, trials, chance, trials > 0.0)
            for place, word in zip(places, stream.words, strict=True):
                words[place] = word
    return Library(program)
