"""An American put by least squares, and the memory of three factors at a million paths."""

import tracemalloc
from collections.abc import Iterator

import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.heston import MODEL
from benchmarks.measure import Row, race
from pricing_core.threads import using_threads

PATHS, DATES = 100_000, 50
SPOT, STRIKE, RATE, VOL = 36.0, 40.0, 0.06, 0.2  # the first row of Longstaff and Schwartz's table
PUT, MARKET = fs.Vanilla(right="put", strike=STRIKE, expiry=1, exercise="american"), fs.Market(spot=SPOT, rate=RATE)


def ours():
    with using_threads(1):
        return fs.price(PUT, MARKET, fs.BlackScholes(vol=VOL), fs.Lsm(paths=PATHS, steps=DATES))


def quantlib_option(training_paths):
    """A sample is an antithetic pair, so both sides fit to as many paths, and value on as many."""
    vol = ql.BlackConstantVol(quantlib_peer.TODAY, ql.NullCalendar(), VOL, quantlib_peer.DAY_COUNT)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)), quantlib_peer.flat_curve(RATE), ql.BlackVolTermStructureHandle(vol)
    )
    exercise = ql.AmericanExercise(quantlib_peer.TODAY, quantlib_peer.TODAY + 365)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), exercise)
    settings = {"requiredSamples": PATHS // 2, "nCalibrationSamples": training_paths // 2, "seed": 1}
    option.setPricingEngine(
        ql.MCAmericanEngine(process, "pseudorandom", timeSteps=DATES, antitheticVariate=True, **settings)
    )
    return option


def peak_bytes_of_three_factors():
    jumps, rate = fs.Jumps(intensity=2, mean=-0.05, stdev=0.05), fs.Cir(r0=RATE, kappa=0.5, theta=RATE, sigma=0.1)
    tracemalloc.start()
    fs.price(PUT, MARKET, fs.Heston(**MODEL, jumps=jumps, short_rate=rate), fs.Lsm(paths=1_000_000))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def rows() -> Iterator[Row]:
    exact, found, peak = fs.price(PUT, MARKET, fs.BlackScholes(vol=VOL)).price, ours(), peak_bytes_of_three_factors()
    assert peak < 2e9, f"a million paths took {peak} bytes"
    peer = quantlib_option(found.details["training_paths"])
    times = race(ours, peer.recalculate, rounds=2)
    accuracy = (
        f"off by {abs(found.price - exact):.4f}, standard error {found.error_estimate:.4f}; peer off by "
        f"{abs(peer.NPV() - exact):.4f}, {peer.errorEstimate():.4f}. Three factors, 10⁶ paths: {peak / 1e6:.0f} MB"
    )
    yield Row(
        "Least-squares Monte Carlo, 10⁵ × 50",
        "QuantLib MCAmericanEngine",
        *times,
        20,
        accuracy,
        headline="Least squares on 100,000 paths",
    )
