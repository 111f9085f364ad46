"""Heston paths, in process and over HTTP."""

import tracemalloc
from collections.abc import Iterator

import pyfeng
import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.heston import MARKET, MODEL
from benchmarks.measure import Row, Section, best_time, race
from benchmarks.round_trips import live_service
from pricing_core.threads import using_threads

OPTION = {"type": "vanilla", "right": "call", "strike": 100.0, "expiry": 1.0}
STEPS = 50
TERMS = fs.Vanilla(**OPTION), fs.Market(**MARKET), fs.Heston(**MODEL)


def simulate(paths, **settings):
    with using_threads(1):
        return fs.price(*TERMS, fs.MonteCarlo(paths=paths, steps=STEPS, **settings))


def peak_bytes(paths):
    tracemalloc.start()
    simulate(paths)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def pyfeng_pricer(paths):
    peer = pyfeng.HestonMcAndersen2008(
        MODEL["v0"], vov=MODEL["sigma"], mr=MODEL["kappa"], rho=MODEL["rho"], theta=MODEL["theta"],
        intr=MARKET["rate"], divr=MARKET["dividend_yield"],
    )  # fmt: skip
    peer.configure(n_path=paths, dt=1 / STEPS, rn_seed=1)
    return lambda: peer.price(OPTION["strike"], MARKET["spot"], OPTION["expiry"])


def quantlib_pricer(paths):
    """Its default step is the same one. A sample is an antithetic pair, so both sides walk as many paths."""
    process = quantlib_peer.heston_model(MARKET, MODEL).process()
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call, OPTION["strike"]), ql.EuropeanExercise(quantlib_peer.TODAY + 365)
    )
    settings = {"timeSteps": STEPS, "antitheticVariate": True, "requiredSamples": paths // 2, "seed": 1}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(process, "pseudorandom", **settings))
    return option


def rows() -> Iterator[Row]:
    exact, ours, peer = fs.price(*TERMS).price, simulate(100_000), pyfeng_pricer(100_000)
    few, many = peak_bytes(100_000), peak_bytes(2_000_000)
    assert many < 1.2 * few, f"memory grew with the paths, from {few} to {many} bytes"
    accuracy = (
        f"off by {abs(ours.price - exact):.4f}, standard error {ours.error_estimate:.4f}; peer off by "
        f"{abs(peer() - exact):.4f}. Peak memory {few / 1e6:.1f} MB, and {many / 1e6:.1f} MB at 20 times the paths"
    )
    yield Row(
        "Heston QE paths, 10⁵ × 50",
        "PyFENG",
        *race(lambda: simulate(100_000), peer),
        7,
        accuracy,
        headline="100,000 Heston paths of 50 steps",
    )

    method = {"type": "monte_carlo", "paths": 200_000, "steps": STEPS}
    request = {"instrument": OPTION, "market": MARKET, "model": MODEL, "method": method}
    option = quantlib_pricer(200_000)
    with live_service() as service:
        error = service.post("/v1/price", request)["error_estimate"]
        times = best_time(lambda: service.post("/v1/price", request)), best_time(option.recalculate, 0, 1)
    accuracy = f"standard error {error:.4f}; peer {option.errorEstimate():.4f}. The service uses every core"
    yield Row(
        "200,000 Heston paths of 50 steps over HTTP", "QuantLib in process", *times, 15, accuracy, section=Section.CORES
    )
