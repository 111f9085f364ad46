"""A small linear equation y′ = A·y, solved exactly over many equal periods.

Matrices are held as e^(A·t) − I. Squaring e^(A·t) itself would lose a slow term's digits to the one beside it.
"""

import math

import numpy as np

from pricing_core.numerics.intrinsics import Floats, at
from pricing_core.numerics.jit import kernel, routine

# With a norm of at most a quarter, so many terms of the series leave 1e-20.
_TERMS = 14


@routine
def _add_product(left: Floats, right: Floats, weight: float, out: Floats) -> None:
    for row in range(len(out)):
        for inner in range(len(out)):
            if left[row, inner] != 0.0:
                for column in range(len(out)):
                    out[row, column] += weight * left[row, inner] * right[inner, column]


@routine
def _doubled(change: Floats) -> Floats:
    twice = change.copy()
    _add_product(change, change, 0.5, twice)
    for index in range(twice.size):
        at(twice, 0)[index] *= 2.0
    return twice


@kernel
def change_over(generator: Floats, time: float) -> Floats:
    """e^(generator × time) − I, by scaling and squaring. It is not finite where that overflows."""
    size, norm = len(generator), 0.0
    for index in range(generator.size):
        norm += abs(at(generator, 0)[index]) * time
    halvings = max(math.frexp(4.0 * norm)[1], 0) if norm < math.inf else 0
    change = np.zeros((size, size))
    for term in range(_TERMS, 0, -1):
        later, change = change, np.zeros((size, size))
        for index in range(size):
            later[index, index] += 1.0
        _add_product(generator, later, time * 0.5**halvings / term, change)
    for _ in range(halvings):
        change = _doubled(change)
    return change


@kernel
def repeat_change(change: Floats, path: Floats) -> None:
    """Fill each column of `path` after the first with the one before, plus `change` times that."""
    known, count = 1, path.shape[1]
    while known < count:
        fresh = min(known, count - known)
        for row in range(len(path)):
            target, own = at(path, row * count + known), at(path, row * count)
            for i in range(fresh):
                target[i] = own[i]
            for inner in range(len(path)):
                weight, source = change[row, inner], at(path, inner * count)
                if weight != 0.0:
                    for i in range(fresh):
                        target[i] += weight * source[i]
        change, known = _doubled(change), 2 * known
