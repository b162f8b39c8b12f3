"""A random stream for each replicate: xoshiro256++ (Blackman and Vigna 2021).

A stream is fixed by a key and the replicate's number, and by nothing else.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stoichrisk.compiler.lanes import REAL, Value, Variable

WORDS = 4
_GOLDEN = 0x9E3779B97F4A7C15
_MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def stream_key(*identity: object) -> bytes:
    """A key for anything with a stable ``repr``: the seed, and what is being simulated."""
    return hashlib.sha256(repr(identity).encode()).digest()


def seed_words(key: bytes, replicates: NDArray[np.integer]) -> NDArray[np.uint64]:
    """The generator's four words for each replicate, from SplitMix64 on each quarter of the key."""
    quarters = np.frombuffer(key, "<u8").astype(np.uint64)
    z = quarters[:, None] + replicates.astype(np.uint64) * np.uint64(_GOLDEN)
    for places, factor in _MIXERS:
        z ^= z >> np.uint64(places)
        z *= np.uint64(factor)
    z ^= z >> np.uint64(31)
    return z


def uniforms(key: bytes, replicates: NDArray[np.integer]) -> NDArray[np.float64]:
    """One uniform in (0, 1) for each replicate, for choices made before it starts."""
    return ((seed_words(key, replicates)[0] >> np.uint64(12)) + 0.5) * 2.0**-52


def generator(key: bytes, replicate: int = 0) -> np.random.Generator:
    """A NumPy generator, for draws made outside the kernels."""
    return np.random.default_rng([int.from_bytes(key, "little"), replicate])


def _rotated(word: Value, places: int) -> Value:
    return (word << places) | (word >> (64 - places))


class Stream:
    """The streams of a kernel's lanes.

    Only the lanes of a draw's mask advance, so no replicate depends on its neighbours.
    """

    def __init__(self, words: Sequence[Variable]) -> None:
        self.words = words

    def bits(self, mask: Value) -> Value:
        a, b, c, d = (word.now for word in self.words)
        result = _rotated(a + d, 23) + a
        c, d = c ^ a, d ^ b
        following = a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)
        for word, value in zip(self.words, following, strict=True):
            word.set(value, mask)
        return result

    def rewind(self) -> None:
        """Undo the last draw of every lane."""
        a, b, c, d = (word.now for word in self.words)
        d, both = _rotated(d, 64 - 45), b ^ c
        a, first_b = a ^ d, both ^ (both << 17) ^ (both << 34) ^ (both << 51)
        for word, value in zip(self.words, (a, first_b, b ^ first_b ^ a, d ^ first_b), strict=True):
            word.set(value)

    def uniform(self, mask: Value) -> Value:
        return _uniform(self.bits(mask))

    def uniforms(self, count: int, mask: Value) -> list[Value]:
        """Two uniforms from each word. They are independent to 32 binary places."""
        words = [self.bits(mask) for _ in range(0, count, 2)]
        return [_uniform(half) for word in words for half in (word, _rotated(word, 32))][:count]

    def aside(self, number: int) -> Value:
        """A further uniform, hashed from the state, which it leaves as it is.

        Bookkeeping draws these, so that what is recorded never changes a path.
        """
        return _uniform(self.words[1] * pow(_GOLDEN, number + 1, 2**64))


def _uniform(bits: Value) -> Value:
    """The centre of one of the equal parts of (0, 1) that a mantissa can tell apart."""
    real = bits.program.precision
    one_to_two = ((bits >> (64 - real.mantissa)) | (real.bias << real.mantissa)).bits(REAL)
    return one_to_two - (1.0 - 0.5 ** (real.mantissa + 1))
