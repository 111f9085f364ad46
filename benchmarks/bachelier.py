"""Normal implied volatility, beside Black's on the same prices."""

from collections.abc import Iterator

import numpy as np

import fairstrike as fs
from benchmarks.measure import Row, Section, race

MARKET, VOL = fs.Market(future=124.4, rate=0.04), 6.5


def _row(work: str, expiry: np.ndarray, deviations: np.ndarray, exercise: str) -> Row:
    right = np.where(deviations > 0, "call", "put")
    strike = MARKET.future + deviations * VOL * np.sqrt(expiry)
    terms = {"right": right, "strike": strike, "expiry": expiry, "exercise": exercise}
    priced = fs.PricedChain(**terms, price=fs.price_chain(terms, MARKET, fs.Bachelier(vol=VOL)).price)
    error = np.abs(fs.implied_vol(priced, MARKET, quote="normal").implied_vol / VOL - 1).max()
    times = race(lambda: fs.implied_vol(priced, MARKET, quote="normal"), lambda: fs.implied_vol(priced, MARKET))
    return Row(
        work,
        "Our own Black implied volatility",
        *times,
        1,
        f"worst relative error {error:.0e}",
        section=Section.BUDGETS,
    )


def rows() -> Iterator[Row]:
    random, count = np.random.default_rng(1), 1_000_000
    expiry, deviations = random.uniform(0.05, 2, count), random.uniform(-3, 3, count)
    yield _row("Normal implied volatility, 10⁶ options", expiry, deviations, "european")
    expiry, deviations = np.repeat([7, 14, 21, 49, 77, 105, 140], 100) / 365, np.tile(np.linspace(-4, 4, 100), 7)
    yield _row("Normal implied volatility, 7 expiries × 100 Americans", expiry, deviations, "american")
