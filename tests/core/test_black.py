import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairstrike as fs
from pricing_core.numerics.black import black_one, black_rows
from pricing_core.numerics.blocks import as_column, empty_results
from pricing_core.threads import using_threads
from tests.core import oracles

FORWARD = fs.Market(future=100, rate=0)
MARKET = fs.Market(spot=100, rate=0.04, dividend_yield=0.015)
ANY_VOL = fs.BlackScholes(vol=0.2)


def wide_grid(count, reach, seed):
    """Options from minutes to decades, up to `reach` deviations from the money."""
    random = np.random.default_rng(seed)
    expiry, vol = 10 ** random.uniform(-5, 1.5, count), 10 ** random.uniform(-2.3, 0.1, count)
    strike = 100 * np.exp(random.uniform(-reach, reach, count) * np.minimum(vol * np.sqrt(expiry), 1))
    return {"strike": strike, "expiry": expiry}, vol


def test_prices_are_within_their_own_error_estimate_of_50_digits():
    terms, vol = wide_grid(1000, 12, seed=1)
    right = np.resize(["call", "put"], vol.size)
    found = fs.price_chain(fs.Chain(right=right, vol=vol, **terms), FORWARD, ANY_VOL)
    rows = zip(np.where(right == "call", 1, -1), terms["strike"], vol * np.sqrt(terms["expiry"]), strict=True)
    exact = np.array([float(oracles.black(int(sign), 100, strike, deviation)) for sign, strike, deviation in rows])
    assert (np.abs(found.price - exact) <= found.error_estimate).all()
    np.testing.assert_allclose(found.price, exact, rtol=1e-9)


def test_implied_volatility_of_out_of_the_money_prices_to_1e_12():
    terms, vol = wide_grid(200_000, 30, seed=2)
    terms["right"] = np.where(terms["strike"] > 100, "call", "put")
    price = fs.price_chain(fs.Chain(vol=vol, **terms), FORWARD, ANY_VOL).price
    found = fs.implied_vol(fs.PricedChain(price=price, **terms), FORWARD)
    assert set(found.status) == {"ok"}
    assert np.abs(found.implied_vol - vol).max() < 1e-12


def test_a_volatility_is_given_only_as_far_as_the_price_determines_it():
    terms, vol = wide_grid(100_000, 10, seed=3)
    vol[::10] *= 10  # towards the upper bound
    price = fs.price_chain(fs.Chain(right="call", vol=vol, **terms), MARKET, ANY_VOL).price
    found = fs.implied_vol(fs.PricedChain(right="call", price=price, **terms), MARKET)
    solved = found.status == "ok"
    assert (np.abs(found.implied_vol - vol)[solved] <= found.error_estimate[solved]).all()
    assert "below_lower_bound" not in found.status
    assert solved[np.minimum(price - found.lower_bound, found.upper_bound - price) > 1e-6].all()


def test_one_option_has_the_bits_of_its_row():
    terms, vol = wide_grid(1001, 6, seed=4)
    sign, strike, expiry = np.resize([1.0, -1.0], vol.size), terms["strike"], np.sort(terms["expiry"])
    strike[[0, 100, 200, 300]] = 1e-310, 0.0, np.inf, np.nan  # each in a block that is otherwise usual
    out, rates = np.empty((7, vol.size)), (0.04, 0.02, 1.0, 0.7)
    black_rows(tuple(map(as_column, (sign, strike, expiry, 0.03, -0.05, vol, 0.03, 0.9))), 100.0, *rates, out)
    rows = zip(sign, strike, expiry, vol, strict=True)
    alone = [black_one(each[0], 100.0, *each[1:3], 0.03, -0.05, each[3], 0.03, 0.9, *rates) for each in rows]
    np.testing.assert_array_equal(alone, out.T)


@pytest.mark.parametrize("quote", ["black", "normal"])
def test_a_long_chain_has_the_same_bits_on_any_number_of_threads(quote):
    terms, vol = wide_grid(150_001, 4, seed=5)
    chain, found = fs.Chain(right="put", vol=vol, **terms), []
    for threads in (1, 3):
        with using_threads(threads):
            priced = fs.price_chain(chain, MARKET, ANY_VOL, greeks=["rho"])
            vols = fs.implied_vol(fs.PricedChain(right="put", price=priced.price, **terms), MARKET, quote=quote)
        found.append([priced.price, priced.greeks["rho"], vols.implied_vol])
    np.testing.assert_array_equal(*found)


def test_large_results_start_on_a_huge_page():
    out = empty_results(7, 700_001)
    assert (out.shape, out.ctypes.data % 2**21, out.flags.c_contiguous) == ((7, 700_001), 0, True)


def test_tiny_deviations_are_found_within_their_error_or_not_at_all():
    random = np.random.default_rng(6)
    vol = 10 ** random.uniform(-14, -6, 400)
    strike = 100 * np.exp(vol * random.uniform(0, 35, vol.size) * (np.arange(vol.size) % 2))
    price = [float(oracles.black(1, 100, *row)) for row in zip(strike, vol, strict=True)]
    found = fs.implied_vol(fs.PricedChain(right="call", strike=strike, expiry=1, price=price), FORWARD)
    solved = found.status == "ok"
    assert solved[vol > 1e-12].all()
    assert (np.abs(found.implied_vol - vol) <= found.error_estimate)[solved].all()


def test_statuses():
    options = fs.PricedChain(right="call", strike=90, expiry=[1, 1, 1, 1, 0, 1], price=[9, 10, 100, None, 11, 12])
    found = fs.implied_vol(options, FORWARD)
    unsolved = ["below_lower_bound", "not_identifiable", "above_upper_bound", "missing_price", "not_identifiable"]
    assert list(found.status) == [*unsolved, "ok"]
    assert np.isnan(found.implied_vol[:5]).all()
    assert (found.lower_bound[0], found.upper_bound[0]) == (10, 100)


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.floats(1e-3, 1e5), st.floats(0, 50), st.floats(0, 5), st.floats(-0.1, 0.3), st.floats(0, 1))
def test_parity_and_bounds_hold_alone_and_in_a_chain(strike, expiry, vol, rate, margin):
    market, model = fs.Market(future=100, rate=rate, margin_ratio=margin), fs.BlackScholes(vol=vol)
    call, put = (fs.price(fs.Vanilla(right=r, strike=strike, expiry=expiry), market, model) for r in ("call", "put"))
    asset, cash = 100 * np.exp((margin - 1) * rate * expiry), strike * np.exp(-rate * expiry)
    assert call.price - put.price == pytest.approx(asset - cash, abs=1e-14 * (asset + cash))
    assert 0 <= call.price <= asset * (1 + 1e-14)
    chain = fs.price_chain(fs.Chain(right=["call", "put"], strike=strike, expiry=expiry), market, model)
    assert chain.price == pytest.approx([call.price, put.price], abs=1e-14 * (asset + cash))


def test_a_greek_that_does_not_exist_is_none_with_a_warning():
    found = fs.price(fs.Vanilla(right="call", strike=100, expiry=1), FORWARD, fs.BlackScholes(vol=0), greeks=["gamma"])
    assert found.greeks == {"gamma": None}
    assert [warning.code for warning in found.warnings] == ["undefined_greek"]
