"""American options under Black, in process and over HTTP."""

from collections.abc import Iterator

import numpy as np
import QuantLib as ql

import fairstrike as fs
from benchmarks.measure import Row, Section, race
from benchmarks.quantlib_peer import DAY_COUNT, TODAY, flat_curve
from benchmarks.round_trips import live_service

MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
MODEL = {"type": "black_scholes", "vol": 0.2}
PEER = "QuantLib QdFp accurate"
COUNT = 2000
_CHECKED = 250  # against QuantLib at high precision, which is slow


def distinct_options():
    """Each has its own expiry and volatility, so that none shares a boundary. All have an early-exercise premium."""
    random = np.random.default_rng(1)
    return {
        "right": random.choice(["call", "put"], COUNT).tolist(),
        "strike": random.uniform(80, 120, COUNT),
        "expiry": random.integers(7, 731, COUNT) / 365,
        "vol": random.uniform(0.1, 0.6, COUNT),
        "exercise": "american",
    }


def quantlib_pricer(options, scheme):
    """A function that reprices options that are already built."""
    spot, built = ql.QuoteHandle(ql.SimpleQuote(MARKET["spot"])), []
    curves = flat_curve(MARKET["dividend_yield"]), flat_curve(MARKET["rate"])
    columns = (options[name] for name in ("right", "strike", "expiry", "vol"))
    for right, strike, expiry, vol in zip(*columns, strict=True):
        surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAY_COUNT))
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + round(365 * expiry)))
        option.setPricingEngine(ql.QdFpAmericanEngine(ql.BlackScholesMertonProcess(spot, *curves, surface), scheme))
        built.append(option)

    def reprice():
        for option in built:
            option.recalculate()
        return np.array([option.NPV() for option in built])

    return reprice


def in_process() -> Iterator[Row]:
    options, market, model = distinct_options(), fs.Market(**MARKET), fs.BlackScholes(**MODEL)
    chain, peer = fs.Chain(**options), quantlib_pricer(options, ql.QdFpAmericanEngine.accurateScheme())
    sample = {name: column[:_CHECKED] for name, column in options.items()}
    truth = quantlib_pricer(sample, ql.QdFpAmericanEngine.highPrecisionScheme())()
    prices = fs.price_chain(chain, market, model).price, peer()
    ours, theirs = (np.abs(price[:_CHECKED] - truth).max() for price in prices)
    times = race(lambda: fs.price_chain(chain, market, model), peer)
    accuracy = f"worst error {ours:.0e} on a spot of 100; peer {theirs:.0e}"
    work, each = "American under Black, each of 2,000", (time / COUNT for time in times)
    yield Row(work, PEER, *each, 25, accuracy, headline="Each of 2,000 Americans under Black")


def rows() -> Iterator[Row]:
    yield from in_process()
    options = distinct_options()
    peer = quantlib_pricer(options, ql.QdFpAmericanEngine.accurateScheme())
    with live_service(threads=1) as service:
        request = {"options": options, "market": MARKET, "model": MODEL}
        gap = np.abs(service.post("/v1/price/chain", request)["price"] - peer()).max()
        times = race(lambda: service.post("/v1/price/chain", request), peer)
    work = "A 2,000-option American chain over HTTP"
    yield Row(work, f"{PEER}, in process", *times, 10, f"differs by {gap:.0e}", section=Section.SERVICE)
