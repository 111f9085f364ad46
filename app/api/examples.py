"""Parts that the examples of the OpenAPI document share."""

MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
BLACK = {"type": "black_scholes", "vol": 0.25}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
CALL = {"type": "vanilla", "right": "call", "strike": 105, "expiry": 1}
SIMPLE_PRICE = {"instrument": CALL, "market": MARKET, "model": BLACK}
MARKS = {"model": HESTON}
