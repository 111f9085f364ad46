"""Normal draws that depend only on the seed, the stream, the path, the step and what they drive."""

import numpy as np

from pricing_core.numerics.intrinsics import Floats, Integers, at, stack
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.normal_quantile import normal_quantile
from pricing_core.numerics.philox import philox, uniform

ROW = 64  # paths whose draws lie side by side
_FOUR_ROWS = 4 * ROW


@kernel
def _fill(seed: int, stream: int, roles: Integers, first_row: int, first_quad: int, out: Floats) -> None:
    """One counter gives a path its draws for four steps."""
    rows, factors, steps, _ = out.shape
    uniforms = stack(_FOUR_ROWS)
    for row in range(rows):
        first_path = (first_row + row) * ROW
        for factor in range(factors):
            role = roles[factor]
            for step in range(0, steps, 4):
                quad = first_quad + (step >> 2)
                for i in range(ROW):
                    words = philox(first_path + i, quad, role, stream, seed, seed >> 32)
                    uniforms[i], uniforms[ROW + i] = uniform(words[0]), uniform(words[1])
                    uniforms[2 * ROW + i], uniforms[3 * ROW + i] = uniform(words[2]), uniform(words[3])
                target = at(out, ((row * factors + factor) * steps + step) * ROW)
                for i in range(min(4, steps - step) * ROW):
                    target[i] = normal_quantile(uniforms[i])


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
