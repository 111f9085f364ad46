"""Scrambled Sobol points for the coarse shape of each Brownian path.

A path's steps are gathered into a few segments. A Brownian bridge turns a Sobol point into the segments' increments,
and the pseudo-random draws within each segment are shifted to add up to them. That is the exact conditional law, so
nothing is biased, and Sobol's evenness goes to the few directions that carry most of a payoff's variance.

Each replicate has its own nested scramble, by hashing (Laine and Karras, 2011; Burley, 2020). Points within a replicate
are not independent, so a standard error must come from the spread between replicates.
"""

from collections import deque
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from pricing_core.numerics.draws import ROW
from pricing_core.numerics.intrinsics import Floats, Integers, at, call_llvm, intrinsic, stack
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.normal_quantile import normal_quantiles
from pricing_core.numerics.philox import philox, uniform

MAX_POINTS = 4096  # in a replicate
_SEGMENTS, _MAX_FACTORS = 16, 5
_POINTS_BLOCK = _SEGMENTS * ROW
_SCRAMBLE_ROLE = -2


@cache
def _points() -> Integers:
    """Unscrambled points by (dimension, point), with their bits in reverse order."""
    from scipy.stats import qmc  # It takes most of a second to import.

    fractions = qmc.Sobol(_SEGMENTS * _MAX_FACTORS, scramble=False).random(MAX_POINTS)
    whole, bits = (fractions.T * MAX_POINTS).astype(np.int64), MAX_POINTS.bit_length() - 1
    return np.ascontiguousarray(sum(((whole >> bit) & 1) << (bits - 1 - bit) for bit in range(bits)))


@intrinsic
def _scrambled(_: Any, reversed_bits: Any, shift: Any, multiplier: Any) -> Any:
    """Sums and products carry only upwards, so in reversed bits each digit is permuted by those before it.

    numba would do this in 64 bits, which AVX2 cannot multiply.
    """

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        x, added, factor = (builder.trunc(each, word) for each in args)
        x = builder.xor(x, builder.mul(x, word(0x3D20ADEA)))
        x = builder.mul(builder.add(x, added), builder.or_(factor, word(1)))
        for constant in (0x05526C56, 0x53A22864):
            x = builder.xor(x, builder.mul(x, word(constant)))
        return builder.zext(call_llvm(builder, "llvm.bitreverse.i32", x), args[0].type)

    return types.int64(types.int64, types.int64, types.int64), generate


@kernel
def _impose(
    points: Integers, bridge: Floats, bounds: Integers, weights: Floats, seed: int, first_row: int, size: int,
    draws: Floats,
) -> None:  # fmt: skip
    rows, factors, steps, _ = draws.shape
    segments = bounds.size - 1
    uniforms, coarse, gap = stack(_POINTS_BLOCK), stack(_POINTS_BLOCK), stack(ROW)
    for row in range(rows):
        replicate, first_point = divmod((first_row + row) * ROW, size)
        for factor in range(factors):
            for level in range(segments):
                dimension = level * factors + factor
                words = philox(replicate, dimension, _SCRAMBLE_ROLE, 0, seed, seed >> 32)
                target, source = at(uniforms, level * ROW), points[dimension, first_point : first_point + ROW]
                for i in interleaved(ROW, 4):
                    target[i] = uniform(_scrambled(source[i], words[0], words[1]))
            normal_quantiles(uniforms, segments * ROW, coarse)
            own = at(draws, (row * factors + factor) * steps * ROW)
            for segment in range(segments):
                for i in range(ROW):
                    gap[i] = 0.0
                for level in range(segments):
                    weight, column = bridge[segment, level], at(coarse, level * ROW)
                    if weight != 0.0:
                        for i in range(ROW):
                            gap[i] += weight * column[i]
                for step in range(bounds[segment], bounds[segment + 1]):
                    weight, column = weights[step], at(own, step * ROW)
                    for i in range(ROW):
                        gap[i] -= weight * column[i]
                for step in range(bounds[segment], bounds[segment + 1]):
                    weight, column = weights[step], at(own, step * ROW)
                    for i in range(ROW):
                        column[i] += weight * gap[i]


def _bridge(lengths: Floats) -> Floats:
    """The rotation from draws in order of bisection, the whole span first, to each segment's standard increment."""
    count = lengths.size
    columns = [np.sqrt(lengths)]
    spans = deque([(0, count)])
    while spans:
        start, end = spans.popleft()
        if end - start > 1:
            middle = (start + end) // 2
            column = np.zeros(count)
            column[start:middle] = np.sqrt(lengths[start:middle]) / lengths[start:middle].sum()
            column[middle:end] = -np.sqrt(lengths[middle:end]) / lengths[middle:end].sum()
            columns.append(column)
            spans += [(start, middle), (middle, end)]
    matrix = np.column_stack(columns)
    rotation: Floats = matrix / np.linalg.norm(matrix, axis=0)
    return rotation


class SobolBridge:
    """Replicates of `size` points, a power of two from `ROW` to `MAX_POINTS`, for steps of the given lengths."""

    def __init__(self, step_lengths: Floats, size: int, seed: int) -> None:
        steps = step_lengths.size
        self._bounds = np.linspace(0, steps, min(steps, _SEGMENTS) + 1).round().astype(np.int64)
        lengths = np.add.reduceat(step_lengths, self._bounds[:-1])
        self._weights = np.sqrt(step_lengths / np.repeat(lengths, np.diff(self._bounds)))
        self._points, self._bridge, self._size, self._seed = _points(), _bridge(lengths), size, seed

    def impose(self, draws: Floats, first_row: int) -> None:
        """Change rows of independent draws, in place, so that they follow the Sobol points."""
        assert draws.shape[1] <= _MAX_FACTORS
        _impose(self._points, self._bridge, self._bounds, self._weights, self._seed, first_row, self._size, draws)
