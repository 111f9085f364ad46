"""What a second core gains, on work that is large enough to share."""

from collections.abc import Iterator

import numpy as np

import fairstrike as fs
from benchmarks import american, heston
from benchmarks.measure import Row, cores_row

ROWS = 1_000_000


def rows() -> Iterator[Row]:
    random, market = np.random.default_rng(1), fs.Market(**heston.MARKET)
    black, model = fs.BlackScholes(vol=0.2), fs.Heston(**heston.MODEL)
    terms = {
        "right": "put",
        "strike": random.uniform(70, 130, ROWS),
        "expiry": np.sort(random.choice(heston.DAYS, ROWS)) / 365,
    }
    chain, americans = fs.Chain(**terms), fs.Chain(**american.distinct_options())
    priced = fs.PricedChain(**terms, price=fs.price_chain(chain, market, black).price)
    greeks = "delta", "gamma", "vega", "theta", "rho"
    yield cores_row(
        "Black-Scholes and 5 Greeks, 10⁶ options", lambda: fs.price_chain(chain, market, black, greeks=greeks).price
    )
    yield cores_row("Implied volatility, 10⁶ options", lambda: fs.implied_vol(priced, market).implied_vol)
    yield cores_row("Heston, 10⁶ options", lambda: fs.price_chain(chain, market, model).price)
    yield cores_row("2,000 Americans under Black", lambda: fs.price_chain(americans, market, black).price)

    expiry = np.repeat(np.geomspace(0.02, 3, 40), 250)
    strike = 100 * np.exp(0.2 * np.sqrt(expiry) * np.tile(np.linspace(-2, 1.5, 250), 40))
    terms = {"right": "call", "strike": strike, "expiry": expiry}
    vol = fs.price_chain(terms, market, model, implied_vol=True).implied_vol
    quotes = fs.Quotes(**terms, implied_vol=vol + 2e-4 * random.normal(size=vol.size))
    yield cores_row(
        "Heston with jumps fitted to 10,000 quotes",
        lambda: np.array(fs.calibrate(quotes, market, {"type": "heston", "jumps": {}}).fit.residuals.model_vol),
    )
