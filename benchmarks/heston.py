"""A Heston surface, and a fit to one."""

from collections.abc import Iterator

import numpy as np
import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.measure import Row, race

MARKET = {"spot": 100.0, "rate": 0.03, "dividend_yield": 0.01}
MODEL = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
# A market in a crash, like the DAX of July 2002: high and steep at the short end.
STRESSED = {"v0": 0.14, "kappa": 9.2, "theta": 0.0375, "sigma": 1.0, "rho": -0.5}
STRESSED |= {"jumps": {"intensity": 0.21, "mean": -0.3, "stdev": 0.29}}
STRESSED_DAYS = [13, 41, 75, 120, 165, 256, 345, 430, 524, 703]
DAYS = [30, 60, 91, 122, 182, 273, 365, 547, 730, 1095]
SURFACE_STRIKES, SURFACE_DAYS = np.tile(np.linspace(70, 130, 100), 10), np.repeat(DAYS, 100)


def quantlib_surface():
    engine = ql.ExponentialFittingHestonEngine(quantlib_peer.heston_model(MARKET, MODEL))
    return quantlib_peer.european_pricer(engine, SURFACE_STRIKES, SURFACE_DAYS)


def noisy_quotes(model=MODEL, expiries=DAYS):
    """100 implied volatilities of the model, each off by about half a point."""
    days = np.repeat(expiries, 10)
    strikes = 100 * np.exp(0.2 * np.sqrt(days / 365) * np.tile(np.linspace(-2, 1.5, 10), 10))
    terms, market = {"right": "call", "strike": strikes, "expiry": days / 365}, fs.Market(**MARKET)
    price = fs.price_chain(fs.Chain(**terms), market, fs.Heston(**model)).price
    vols = fs.implied_vol(fs.PricedChain(price=price, **terms), market).implied_vol
    return strikes, days, vols + 0.005 * np.random.default_rng(1).normal(size=100)


def rows() -> Iterator[Row]:
    market, model, peer = fs.Market(**MARKET), fs.Heston(**MODEL), quantlib_surface()
    chain = fs.Chain(right="call", strike=SURFACE_STRIKES, expiry=SURFACE_DAYS / 365)
    gap = np.abs(fs.price_chain(chain, market, model).price - peer()).max()
    yield Row(
        "Heston, 10 expiries × 100 strikes",
        "QuantLib ExponentialFitting",
        *race(lambda: fs.price_chain(chain, market, model), peer),
        200,
        f"prices differ by {gap / 100:.0e} of spot",
        headline="A Heston surface of 1,000 options",
    )

    strikes, days, vols = noisy_quotes()
    quotes = fs.Quotes(right="call", strike=strikes, expiry=days / 365, implied_vol=vols)

    def our_fit():
        return fs.calibrate(quotes, market, {"type": "heston"}).fit.sse_vol

    def peer_fit():
        return quantlib_peer.calibrate_heston(MARKET, strikes, days, vols)

    accuracy = f"squared error {1e4 * our_fit():.3f} vol points²; peer {1e4 * peer_fit():.3f}"
    yield Row(
        "Heston calibration, 100 quotes",
        "QuantLib, Laguerre 64",
        *race(our_fit, peer_fit),
        50,
        accuracy,
        headline="A Heston fit to 100 quotes",
    )
