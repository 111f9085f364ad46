import numba
import numpy as np
import pytest
from scipy import special, stats

from pricing_core.numerics.draws import ROW, draw_rows, normals
from pricing_core.numerics.intrinsics import at
from pricing_core.numerics.normal_quantile import MAX_COUNT, normal_quantile, normal_quantiles
from pricing_core.numerics.philox import WORD, philox
from pricing_core.numerics.sobol import SobolBridge

ROLES = np.arange(2)


@numba.njit
def words_of(c0, c1, c2, c3, k0, k1):
    return philox(c0, c1, c2, c3, k0, k1)


@numba.njit
def quantiles_both_ways(uniforms):
    together = np.empty(uniforms.size)
    normal_quantiles(at(uniforms, 0), uniforms.size, at(together, 0))
    return together, [normal_quantile(u) for u in uniforms]


# The known-answer vectors published with Random123.
@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [
        ((0,) * 6, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((WORD,) * 6, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_words(counter_and_key, expected):
    assert words_of(*counter_and_key) == expected


def test_the_quantile_is_exact_from_the_first_cell_to_the_last():
    lower = (np.floor(np.geomspace(1, 2**31, MAX_COUNT // 2)) - 0.5) / 2**32
    uniforms = np.concatenate([lower, 1 - lower])
    for found in quantiles_both_ways(uniforms):
        np.testing.assert_allclose(found, special.ndtri(uniforms), rtol=4e-15)


def test_a_draw_does_not_depend_on_what_else_is_drawn():
    whole = draw_rows(7, 0, ROLES, 37, 0, 6)
    assert (draw_rows(7, 0, ROLES[1:], 18, 4, 2) == whole[4:, 1:, :18]).all()
    assert (normals(7, 0, 3, ROW, ROW) == normals(7, 0, 3, 0, 2 * ROW)[ROW:]).all()


def test_draws_are_normal_and_independent_across_steps_roles_streams_and_seeds():
    blocks = [draw_rows(seed, stream, ROLES, 5, 0, 500) for seed, stream in [(0, 0), (0, 1), (1, 0), (2**32, 0)]]
    series = np.concatenate([block.transpose(1, 2, 0, 3).reshape(10, -1) for block in blocks])
    assert stats.kstest(series.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(series) - np.eye(40)).max() < 4.5 / np.sqrt(series.shape[1])


def bridged(lengths, size, rows):
    draws = draw_rows(3, 0, ROLES, lengths.size, 0, rows)
    SobolBridge(lengths, size, 3).impose(draws, 0)
    return draws.transpose(1, 2, 0, 3).reshape(2, lengths.size, -1)


def test_sobol_puts_one_end_point_in_each_stratum_of_each_replicate():
    lengths = np.random.default_rng(0).uniform(0.1, 1, 37)
    ends = np.einsum("s,fsp->fp", np.sqrt(lengths / lengths.sum()), bridged(lengths, 256, 12)).reshape(6, 256)
    assert (np.sort(np.floor(256 * special.ndtr(ends))) == np.arange(256)).all()
    assert len({replicate[0] for replicate in ends}) == 6


def test_sobol_leaves_the_steps_independent_standard_normals():
    series = bridged(np.random.default_rng(1).uniform(0.1, 1, 21), ROW, 1000).reshape(42, -1)
    assert np.abs(np.cov(series) - np.eye(42)).max() < 0.025
    assert stats.kstest(series[:, ::ROW].ravel(), "norm").pvalue > 1e-3
