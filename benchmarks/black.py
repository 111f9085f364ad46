"""Black-Scholes and its inverse, on a million options."""

from collections.abc import Iterator

import numpy as np
from fast_vollib.jackel.jackel_iv import jackel_iv_black
from scipy.special import ndtr

import fairstrike as fs
from benchmarks.measure import Row, race
from pricing_core.numerics.black import black_rows
from pricing_core.numerics.blocks import as_column

COUNT, SPOT, RATE, YIELD = 1_000_000, 100.0, 0.03, 0.01
GREEKS = ("delta", "gamma", "vega", "theta", "rho")


def numpy_black(sign, strike, expiry, vol):
    root = np.sqrt(expiry)
    deviation = vol * root
    asset, cash = SPOT * np.exp(-YIELD * expiry), strike * np.exp(-RATE * expiry)
    d1 = np.log(asset / cash) / deviation + 0.5 * deviation
    asset_leg, cash_leg = sign * asset * ndtr(sign * d1), sign * cash * ndtr(sign * (d1 - deviation))
    density = asset * np.exp(-0.5 * d1 * d1) / np.sqrt(2 * np.pi)
    theta = YIELD * asset_leg - RATE * cash_leg - 0.5 * density * vol / root
    gamma = density / (SPOT**2 * deviation)
    return asset_leg - cash_leg, asset_leg / SPOT, gamma, density * root, theta, expiry * cash_leg


def rows() -> Iterator[Row]:
    random = np.random.default_rng(1)
    expiry, vol = random.uniform(0.05, 2, COUNT), random.uniform(0.1, 0.6, COUNT)
    forward = SPOT * np.exp((RATE - YIELD) * expiry)
    strike = forward * np.exp(random.uniform(-3, 3, COUNT) * vol * np.sqrt(expiry))
    is_call = random.random(COUNT) < 0.5
    terms = {"right": np.where(is_call, "call", "put"), "strike": strike, "expiry": expiry}
    market, model = fs.Market(spot=SPOT, rate=RATE, dividend_yield=YIELD), fs.BlackScholes(vol=0.2)
    chain, sign = fs.Chain(**terms, vol=vol), np.where(is_call, 1.0, -1.0)

    price = fs.price_chain(chain, market, model).price
    yield Row(
        "Black-Scholes and 5 Greeks, 10⁶ options",
        "numpy with scipy",
        *race(
            lambda: fs.price_chain(chain, market, model, greeks=GREEKS),
            lambda: numpy_black(sign, strike, expiry, vol),
            rounds=6,
        ),
        7,
        f"prices differ by {np.abs(price - numpy_black(sign, strike, expiry, vol)[0]).max():.0e}",
        headline="A million Europeans under Black, with 5 Greeks",
    )

    # The rest of the time above is the system's, zeroing 56 MB of new pages, and the checks of the rows.
    columns, out = tuple(map(as_column, (sign, strike, expiry, RATE, RATE - YIELD, vol, -1, 1))), np.empty((7, COUNT))
    times = race(
        lambda: black_rows(columns, SPOT, RATE, RATE - YIELD, 1.0, 1.0, out),
        lambda: numpy_black(sign, strike, expiry, vol),
    )
    yield Row("The same, kernel alone, into arrays that exist", "numpy with scipy", *times, 7)

    priced, undiscounted = fs.PricedChain(**terms, price=price), price * np.exp(RATE * expiry)
    ours = np.abs(fs.implied_vol(priced, market).implied_vol - vol).max()
    peer = np.abs(jackel_iv_black(undiscounted, forward, strike, expiry, is_call) - vol).max()
    yield Row(
        "Implied volatility, 10⁶ options",
        "fast-vollib, Jäckel",
        *race(
            lambda: fs.implied_vol(priced, market),
            lambda: jackel_iv_black(undiscounted, forward, strike, expiry, is_call),
        ),
        15,
        f"worst error {ours:.0e}; peer {peer:.0e}",
        headline="A million implied volatilities",
    )
