"""A daily snowball under Black, a book of them, and a barrier under Heston.

pricelib's PDE is the snowball's usual peer, but it needs an older numpy than we do, so our own simulation stands in.
"""

import time
from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import QuantLib as ql

import fairstrike as fs
from benchmarks import quantlib_peer
from benchmarks.measure import Row, Section, best_time

NOTE = {"initial": 100, "coupon": 0.12, "knock_out_level": 1.03, "knock_in_level": 0.8}
MARKET, BLACK = fs.Market(spot=81, rate=0.02, dividend_yield=0.05), fs.BlackScholes(vol=0.2)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
HESTON_MARKET = {"spot": 100.0, "rate": 0.03}
CONVERGED = fs.Pde(steps=256, price_points=1000, vol_points=200)
# The peer's time steps, price points and variance points.
PEER_GRID = 400, 800, 100
BOOK_SIZE, SIMULATED = 200, 1


def snowball() -> Row:
    note = fs.Snowball(**NOTE, knock_out_times=[month / 12 for month in range(3, 13)], knock_in_times="daily")

    def value(method=None):
        # A copy, so that no run finds the terms that an earlier one read.
        return fs.price(note.replaced({}), MARKET, BLACK, method, greeks=["delta", "gamma"])

    exact, simulated = value(fs.Pde(steps=400, price_points=2000)), value(fs.MonteCarlo())
    accuracy = f"{abs(value().price - exact.price):.0e} from a fine grid; peer's error {simulated.error_estimate:.0e}"
    times = best_time(value), best_time(lambda: value(fs.MonteCarlo()), at_least=1, warm=False)
    work = "A one-year daily snowball, with delta and gamma"
    return Row(work, "Our simulation", *times, 100, accuracy, section=Section.ONE_CONTRACT)


def book() -> Row:
    today = date(2025, 6, 10)
    market = fs.Market(spot=100, rate=0.02, dividend_yield=0.05, as_of=today, calendar="XSHG")
    shifts = fs.Shifts(underlying=np.linspace(-0.2, 0.2, 21).tolist(), volatility=[-0.04, -0.02, 0, 0.02, 0.04])
    notes = []
    for place in range(BOOK_SIZE):
        start = today - timedelta(place % 60)
        months = fs.Schedule(start=start, end=start + timedelta(365), every="1M", skip=2)
        notes.append(fs.Snowball(**NOTE | {"initial": 95 + place / 8}, knock_out_times=months, knock_in_times="daily"))

    def seconds(count, method=None):
        positions = [fs.Position(instrument=note, quantity=1, method=method) for note in notes[:count]]
        start = time.perf_counter()
        fs.value_book(positions, market, BLACK, shifts, greeks=["delta", "gamma"])
        return (time.perf_counter() - start) * BOOK_SIZE / count

    seconds(1)
    peer = f"Our simulation of {SIMULATED}, scaled up"
    return Row(
        "200 daily snowballs, 21 × 5 scenarios", peer, seconds(BOOK_SIZE), seconds(SIMULATED, fs.MonteCarlo()), None
    )


def heston_barrier() -> Iterator[Row]:
    """The peer's error falls only like its spacing, so it is timed on a grid that leaves about ten times ours."""
    option = fs.Barrier(right="call", strike=100, expiry=1, barrier=125, kind="up_out", monitoring="continuous")
    market, model = fs.Market(**HESTON_MARKET), fs.Heston(**HESTON)
    converged = fs.price(option, market, model, CONVERGED).price
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100.0), ql.EuropeanExercise(quantlib_peer.TODAY + 365)
    theirs = ql.BarrierOption(ql.Barrier.UpOut, 125.0, 0.0, payoff, exercise)
    theirs.setPricingEngine(ql.FdHestonBarrierEngine(quantlib_peer.heston_model(HESTON_MARKET, HESTON), *PEER_GRID))
    start = time.perf_counter()
    peer_error, peer_seconds = abs(theirs.NPV() - converged), time.perf_counter() - start
    peer = f"QuantLib FdHestonBarrierEngine, {' × '.join(map(str, PEER_GRID))}"

    def row(name, method, target, headline=""):
        accuracy = f"error {abs(fs.price(option, market, model, method).price - converged):.0e}; peer {peer_error:.0e}"
        seconds = best_time(lambda: fs.price(option.replaced({}), market, model, method))
        return Row(name, peer, seconds, peer_seconds, target, accuracy, section=Section.ONE_CONTRACT, headline=headline)

    yield row("An up-and-out call under Heston, to 1e-3", fs.Pde(steps=48), 100, "A barrier under Heston")
    yield row("The same, at the default accuracy", None, None)


def rows() -> Iterator[Row]:
    yield snowball()
    yield book()
    yield from heston_barrier()
