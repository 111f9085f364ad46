import math

import mpmath as mp
import numba
import numpy as np
import pytest

from pricing_core.numerics import complex_maths, vector_maths
from pricing_core.numerics.loops import interleaved

RANDOM = np.random.default_rng(1)
SMALL = RANDOM.choice([-1, 1], 300) * 10 ** RANDOM.uniform(-20, -0.1, 300)


def over(function, *columns):
    """The function in a compiled loop, as kernels use it."""
    if len(columns) == 2:
        return numba.njit(lambda ys, xs: [function(ys[i], xs[i]) for i in range(xs.size)])(*columns)
    return numba.njit(lambda xs: [function(x) for x in xs])(np.array(columns[0]))


def worst_ulps(found, exact, *columns):
    with mp.workdps(60):
        truths = [exact(*map(mp.mpmathify, point)) for point in zip(*columns, strict=True)]
        return max(abs(value - truth) / abs(truth) for value, truth in zip(found, truths, strict=True)) * 2**52


@pytest.mark.parametrize(
    ("name", "exact", "points", "ulps"),
    [
        ("exp", mp.exp, np.r_[RANDOM.uniform(-700, 709.7, 1000), SMALL], 1),
        ("log", mp.log, np.r_[10 ** RANDOM.uniform(-320, 308, 1000), 1 + SMALL[abs(SMALL) > 1e-15]], 1),
        ("unchecked_log", mp.log, np.r_[10 ** np.linspace(-307, 308, 300), 2.0**-1022, 0.99, 1.01], 1),
        ("log1p", mp.log1p, np.r_[SMALL, RANDOM.uniform(0, 100, 300)], 2),
        (
            "mills_ratio",
            lambda x: mp.ncdf(-x) / mp.npdf(x),
            np.r_[RANDOM.uniform(-1, 9, 900), 10.0 ** np.arange(13)],
            2,
        ),
        ("normal_cdf", mp.ncdf, RANDOM.uniform(-2, 9, 500), 4),
    ],
)
def test_real_functions_against_mpmath(name, exact, points, ulps):
    assert worst_ulps(over(getattr(vector_maths, name), points), exact, points) <= ulps


def test_sine_and_cosine():
    angles = np.r_[RANDOM.uniform(-10, 10, 500), RANDOM.uniform(-1e9, 1e9, 500), SMALL]
    sines, cosines = zip(*over(vector_maths.sincos, angles), strict=True)
    assert worst_ulps(sines, mp.sin, angles) <= 2
    assert worst_ulps(cosines, mp.cos, angles) <= 2


def test_atan2_in_every_quadrant():
    ys, xs = np.r_[RANDOM.normal(size=900), SMALL, 1, 0], np.r_[RANDOM.normal(size=1200), 0, -1]
    assert worst_ulps(over(vector_maths.atan2, ys, xs), mp.atan2, ys, xs) <= 3


@pytest.mark.parametrize(("name", "exact"), [("csqrt", mp.sqrt), ("cexpm1", mp.expm1), ("clog1p", mp.log1p)])
def test_complex_functions_against_mpmath(name, exact):
    points = np.r_[SMALL, RANDOM.uniform(1, 5, 200)] * np.exp(1j * RANDOM.uniform(-3.14, 3.14, 500))
    assert worst_ulps(over(getattr(complex_maths, name), points), exact, points) <= 6


def test_whole_numbers_of_either_sign():
    points = np.r_[RANDOM.uniform(-1e15, 1e15, 300), RANDOM.uniform(-9, 9, 300), 0, 2047]
    assert over(vector_maths.to_whole, points) == [round(x) for x in points]


def test_an_interleaved_loop_covers_its_range_and_its_hints_reach_llvm():
    @numba.njit
    def number(out):
        for row in range(len(out)):
            for i in interleaved(out.shape[1], 4):
                out[row, i] = row + i

    number(out := np.zeros((3, 37)))
    assert (out == np.add.outer(np.arange(3), np.arange(37))).all()
    # LLVM takes the count away once it has used it, and leaves the hint beside it.
    assert "llvm.loop.unroll.disable" in number.inspect_llvm(number.signatures[0])


def test_special_values():
    edges = [-math.inf, -800.0, 0.0, 800.0, math.inf, math.nan]
    np.testing.assert_equal(over(vector_maths.exp, edges), [0, 0, 1, math.inf, math.inf, math.nan])
    np.testing.assert_equal(
        over(vector_maths.log, [-1, 0, 1, math.inf, math.nan]), [np.nan, -np.inf, 0, np.inf, np.nan]
    )
