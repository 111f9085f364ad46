"""An American put under Heston, to 1e-3 on a strike of 100.

We use the default method. The peer has the quickest grid and scheme that a search found to reach 1e-3 for each case.
"""

import time
from collections.abc import Iterator

import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.heston import MODEL
from benchmarks.measure import Row, Section, best_time

IKONEN_TOIVANEN = {"v0": 0.0625, "kappa": 5, "theta": 0.16, "sigma": 0.9, "rho": 0.1}
# Name, model, rate, days, and the peer's time steps, price points and variance points.
CASES = [
    ("American under Heston", IKONEN_TOIVANEN, 0.1, 91, (800, 300, 70)),
    ("The same, Feller broken", MODEL, 0.05, 365, (800, 500, 300)),
]
HEADLINES = {"American under Heston": "An American under Heston"}
CONVERGED = fs.Pde(steps=400, price_points=600, vol_points=100)


def quantlib_price(market, model, days, grid):
    """The price and its time. One run takes seconds, so it needs no warming."""
    exercise = ql.AmericanExercise(quantlib_peer.TODAY, quantlib_peer.TODAY + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), exercise)
    scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
    option.setPricingEngine(ql.FdHestonVanillaEngine(quantlib_peer.heston_model(market, model), *grid, 0, scheme))
    start = time.perf_counter()
    return option.NPV(), time.perf_counter() - start


def compare(name, model, rate, days, grid) -> Row:
    market = {"spot": 100.0, "rate": rate}
    put = fs.Vanilla(right="put", strike=100, expiry=days / 365, exercise="american")
    inputs = put, fs.Market(**market), fs.Heston(**model)
    converged = fs.price(*inputs, CONVERGED).price
    peer_price, peer_seconds = quantlib_price(market, model, days, grid)
    accuracy = f"error {abs(fs.price(*inputs).price - converged):.0e}; peer {abs(peer_price - converged):.0e}"
    peer = f"QuantLib FdHestonVanillaEngine, {' × '.join(map(str, grid))}"
    times, headline = (best_time(lambda: fs.price(*inputs)), peer_seconds), HEADLINES.get(name, "")
    return Row(name, peer, *times, 100, accuracy, section=Section.ONE_CONTRACT, headline=headline)


def rows() -> Iterator[Row]:
    for case in CASES:
        yield compare(*case)
