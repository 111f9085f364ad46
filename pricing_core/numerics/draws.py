"""Normal draws that depend only on the seed, the stream, the path, the step and what they drive."""

import numpy as np

from pricing_core.numerics.intrinsics import Floats, Integers, Pointer, at, copy, stack
from pricing_core.numerics.jit import kernel, routine
from pricing_core.numerics.lanes import mirrored, store
from pricing_core.numerics.loops import interleaved
from pricing_core.numerics.normal_quantile import MAX_COUNT, normal_quantiles
from pricing_core.numerics.philox import philox, uniform

ROW = 64  # paths whose draws lie side by side
_STEPS_AT_ONCE = MAX_COUNT // ROW


@kernel
def _fill(seed: int, stream: int, roles: Integers, first_row: int, first_quad: int, out: Floats) -> None:
    """One counter gives a path its draws for four steps."""
    rows, factors, steps, _ = out.shape
    uniforms = stack(MAX_COUNT)
    for row in range(rows):
        first_path = (first_row + row) * ROW
        for factor in range(factors):
            role = roles[factor]
            for start in range(0, steps, _STEPS_AT_ONCE):
                count = min(_STEPS_AT_ONCE, steps - start)
                for step in range(0, count, 4):
                    quad, four = first_quad + ((start + step) >> 2), at(uniforms, step * ROW)
                    for i in interleaved(ROW, 2):
                        words = philox(first_path + i, quad, role, stream, seed, seed >> 32)
                        four[i], four[ROW + i] = uniform(words[0]), uniform(words[1])
                        four[2 * ROW + i], four[3 * ROW + i] = uniform(words[2]), uniform(words[3])
                normal_quantiles(uniforms, count * ROW, at(out, ((row * factors + factor) * steps + start) * ROW))


@routine
def load_draws(source: Pointer, row_stride: int, antithetic: bool, target: Pointer) -> None:
    """Draws for two rows of paths: one row's, each beside its negative, or else that row's and the next one's."""
    if antithetic:
        for i in range(0, ROW, 4):
            store(target, 2 * i, mirrored(source, i))
    else:
        copy(source, ROW, target)
        copy(at(source, row_stride), ROW, at(target, ROW))


def draw_rows(seed: int, stream: int, roles: Integers, steps: int, first_row: int, rows: int) -> Floats:
    """Independent normals by (row, role, step, path within the row). Each role is a Brownian motion of its own."""
    out = np.empty((rows, roles.size, steps, ROW))
    _fill(seed, stream, roles, first_row, 0, out)
    return out


def normals(seed: int, stream: int, step: int, first: int, count: int) -> Floats:
    """One step's draws for `count` paths from path `first`, both multiples of `ROW`."""
    out = np.empty((count // ROW, 1, 1, ROW))
    _fill(seed, stream, np.array([-1]), first // ROW, step, out)
    return out.reshape(count)
