"""A chain of 200 Americans with quarterly cash dividends, to 2e-4 on a spot of 100.

The peer has the quickest grid that a search found to come near 2e-4 on the strikes at which it is timed. It solves for
each strike alone, so a few of them give its time an option.
"""

import time
from collections.abc import Iterator

import numpy as np
import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.measure import Row, best_time

DAYS, EX_DAYS, CASH, RATE, VOL = 365, (30, 121, 212, 303), 0.75, 0.05, 0.25
MARKET = fs.Market.model_validate(
    {"spot": 100, "rate": RATE, "dividends": {"times": [day / 365 for day in EX_DAYS], "cash": [CASH] * 4}}
)
MODEL = fs.BlackScholes(vol=VOL)
STRIKES = np.linspace(70, 130, 200)
TIMED = slice(20, None, 40)
# Time steps and price points.
PEER_GRIDS = {"call": (100, 800), "put": (3200, 800)}
CONVERGED = fs.Pde(steps=640, price_points=3072)


def quantlib_prices(right, strikes, grid):
    """The prices, and the time of each."""
    today, flat = quantlib_peer.TODAY, quantlib_peer.flat_curve
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOL, quantlib_peer.DAY_COUNT))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), flat(0.0), flat(RATE), vol)
    dividends = ql.DividendVector([today + day for day in EX_DAYS], [CASH] * len(EX_DAYS))
    engine, kind = ql.FdBlackScholesVanillaEngine(process, dividends, *grid), getattr(ql.Option, right.title())
    exercise = ql.AmericanExercise(today, today + DAYS)
    options = [ql.VanillaOption(ql.PlainVanillaPayoff(kind, float(strike)), exercise) for strike in strikes]
    for option in options:
        option.setPricingEngine(engine)
    start = time.perf_counter()
    return np.array([option.NPV() for option in options]), (time.perf_counter() - start) / len(options)


def chain(right, strikes):
    return fs.Chain(right=right, strike=strikes, expiry=DAYS / 365, exercise="american")


def compare(right) -> Row:
    options, grid = chain(right, STRIKES), PEER_GRIDS[right]
    converged = fs.price_chain(chain(right, STRIKES[TIMED]), MARKET, MODEL, CONVERGED).price
    peer_prices, peer_seconds = quantlib_prices(right, STRIKES[TIMED], grid)
    ours, theirs = (
        np.abs(found - converged).max() for found in (fs.price_chain(options, MARKET, MODEL).price[TIMED], peer_prices)
    )
    return Row(
        f"American {right} with quarterly dividends, each of 200",
        f"QuantLib FdBlackScholesVanillaEngine, {' × '.join(map(str, grid))}",
        best_time(lambda: fs.price_chain(options, MARKET, MODEL)) / STRIKES.size,
        peer_seconds,
        50,
        f"error {ours:.0e}; peer {theirs:.0e}",
        headline=f"Each of 200 American {right}s with cash dividends",
    )


def rows() -> Iterator[Row]:
    for right in PEER_GRIDS:
        yield compare(right)
