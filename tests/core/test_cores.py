"""Large chains and fits are shared between threads, and their number changes no bit."""

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.calibration import compiled_errors
from pricing_core.threads import using_threads

MARKET = fs.Market(spot=100, rate=0.04, dividend_yield=0.01)
HESTON = fs.Heston(**fs.Heston.examples[0])
BATES = HESTON.replaced({"jumps": fs.Jumps(intensity=0.4, mean=-0.1, stdev=0.15)})


def on_each_count(work):
    results = []
    for count in (1, 2, 5):
        with using_threads(count):
            results.append(work())
    return results


def quotes_of(model, expiries, strikes):
    expiry = np.repeat(np.geomspace(0.1, 2, expiries), strikes)
    strike = 100 * np.exp(0.2 * np.sqrt(expiry) * np.tile(np.linspace(-2, 1.5, strikes), expiries))
    terms = {"right": "call", "strike": strike, "expiry": expiry}
    vol = fs.price_chain(terms, MARKET, model, implied_vol=True).implied_vol
    return fs.Quotes(**terms, implied_vol=vol + 1e-3 * np.random.default_rng(0).normal(size=vol.size))


@pytest.mark.parametrize(
    ("model", "exercise", "greeks", "rows"),
    [
        (HESTON, "european", (), 10_000),
        (BATES, "european", ("vega",), 9000),
        (fs.BlackScholes(vol=0.3), "american", (), 1500),
    ],
)
def test_a_large_chain_has_the_same_bits(model, exercise, greeks, rows):
    random = np.random.default_rng(0)
    terms = {"right": "put", "strike": random.uniform(70, 130, rows), "expiry": random.integers(1, 90, rows) / 50}
    first, *others = on_each_count(lambda: fs.price_chain(terms | {"exercise": exercise}, MARKET, model, greeks=greeks))
    assert np.isfinite(first.price).all()
    assert others == [first, first]


@pytest.mark.parametrize(
    ("model", "dividends", "strikes"),
    [(HESTON, None, 2), (fs.BlackScholes(vol=0.3), {"times": [0.2], "cash": [2]}, 150)],
)
def test_a_chain_on_grids_has_the_same_bits(model, dividends, strikes):
    terms = {"strike": np.tile(np.linspace(80, 120, strikes), 2), "expiry": np.repeat([0.3, 0.6], strikes)}
    chain, market = fs.Chain(right="put", exercise="american", **terms), MARKET.model_dump() | {"dividends": dividends}
    first, *others = on_each_count(lambda: fs.price_chain(chain, market, model))
    assert first.method == "pde"
    assert others == [first, first]


def test_a_large_fit_has_the_same_bits():
    quotes = quotes_of(HESTON, 12, 300)
    first, *others = on_each_count(lambda: fs.calibrate(quotes, MARKET, {"type": "heston"}))
    assert first.model.values() == pytest.approx(HESTON.values(), rel=0.02)
    assert others == [first, first]


@pytest.mark.parametrize(
    ("model", "fixed"),
    [
        (HESTON, ()),
        (HESTON, ("kappa",)),
        (BATES, ("theta", "jumps.mean")),
        (fs.SteinStein(**fs.SteinStein.examples[0]), ()),
        (fs.BlackScholes(vol=0.2, jumps=BATES.jumps), ()),
    ],
)
def test_a_small_fit_in_compiled_code_ends_where_the_general_one_does(model, fixed, monkeypatch):
    quotes = quotes_of(model, 6, 9)
    compiled = fs.calibrate(quotes, MARKET, model, fixed=fixed)
    monkeypatch.setattr(compiled_errors, "is_worth_sharing", lambda *_: True)
    general = fs.calibrate(quotes, MARKET, model, fixed=fixed)
    assert compiled.model.values() == pytest.approx(general.model.values(), rel=1e-4)
    assert compiled.fit.standard_errors == pytest.approx(general.fit.standard_errors, rel=1e-3)
