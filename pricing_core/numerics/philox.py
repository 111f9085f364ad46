"""Philox 4×32-10 (Salmon, Moraes, Dror and Shaw, 2011): random bits as a pure function of a counter and a key."""

import numpy as np

from pricing_core.numerics.intrinsics import from_bits
from pricing_core.numerics.jit import inline

WORD = 0xFFFFFFFF
Words = tuple[int, int, int, int]


@inline
def _round(words: Words, k0: int, k1: int) -> Words:
    # Words sit in 64-bit integers, where a masked product compiles to one widening vector multiply.
    first, second = np.uint64((words[0] & WORD) * 0xD2511F53), np.uint64((words[2] & WORD) * 0xCD9E8D57)
    half = np.uint64(32)
    return (
        int(np.int64(second >> half)) ^ words[1] ^ k0,
        int(np.int64(second)),
        int(np.int64(first >> half)) ^ words[3] ^ k1,
        int(np.int64(first)),
    )


@inline
def _five_rounds(words: Words, k0: int, k1: int) -> Words:
    words = _round(_round(words, k0, k1), k0 + 0x9E3779B9, k1 + 0xBB67AE85)
    words = _round(_round(words, k0 + 2 * 0x9E3779B9, k1 + 2 * 0xBB67AE85), k0 + 3 * 0x9E3779B9, k1 + 3 * 0xBB67AE85)
    return _round(words, k0 + 4 * 0x9E3779B9, k1 + 4 * 0xBB67AE85)


@inline
def philox(c0: int, c1: int, c2: int, c3: int, k0: int, k1: int) -> Words:
    """Four 32-bit words. Only the low 32 bits of each argument count."""
    words = _five_rounds(_five_rounds((c0, c1, c2, c3), k0, k1), k0 + 5 * 0x9E3779B9, k1 + 5 * 0xBB67AE85)
    return words[0] & WORD, words[1] & WORD, words[2] & WORD, words[3] & WORD


@inline
def uniform(word: int) -> float:
    """The middle of one of 2³² equal cells of (0, 1), so never an end."""
    return from_bits(0x3FF0000000080000 | (word << 20)) - 1.0
