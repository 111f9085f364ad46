"""The request examples of the OpenAPI document, by operation and title. A test sends each one."""

from typing import Any

from app.store.parameter_sets import SAMPLE_SET

_MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
_BLACK = {"type": "black_scholes", "vol": 0.25}
_HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
_CALL = {"type": "vanilla", "right": "call", "strike": 105, "expiry": 1}
SIMPLE_PRICE = {"instrument": _CALL, "market": _MARKET, "model": _BLACK}
MARKS = {"model": _HESTON}

_SURFACE = {
    "right": "call",
    "strike": [80, 90, 100, 110, 120] * 3,
    "expiry": [0.25] * 5 + [1] * 5 + [2] * 5,
    "implied_vol": [
        *(0.281, 0.238, 0.190, 0.152, 0.151),
        *(0.255, 0.219, 0.184, 0.154, 0.141),
        *(0.238, 0.213, 0.189, 0.168, 0.152),
    ],
}

EXAMPLES: dict[str, dict[str, Any]] = {
    "price": {
        "Black-Scholes, with Greeks": SIMPLE_PRICE | {"greeks": ["delta", "gamma", "vega", "theta", "rho"]},
        "Heston with jumps, on a Treasury future": {
            "instrument": _CALL | {"strike": 113, "expiry": 0.25},
            "market": {"future": 112.06, "rate": 0.04, "margin_ratio": 0.019},
            "model": {
                "type": "heston",
                "v0": 0.005,
                "kappa": 3,
                "theta": 0.005,
                "sigma": 0.05,
                "rho": -0.6,
                "jumps": {"intensity": 5, "mean": -0.008, "stdev": 0.004},
            },
            "greeks": ["delta", "vega", "parameters"],
        },
        "Dates and curves": {
            "instrument": _CALL | {"expiry": "2026-09-18"},
            "market": {"spot": 100, "rate": {"times": [0.5, 1], "values": [0.02, 0.04]}, "as_of": "2026-01-02"},
            "model": {"type": "black_scholes", "vol": {"times": ["2026-06-19", "2026-12-18"], "values": [0.3, 0.25]}},
        },
        "A stored parameter set": SIMPLE_PRICE | {"model": {"type": "stored", "ref": SAMPLE_SET.id}},
    },
    "chain": {
        "A Heston smile": {
            "options": {"right": ["put", "put", "call", "call"], "strike": [80, 90, 100, 110], "expiry": 0.5},
            "market": _MARKET,
            "model": _HESTON,
            "greeks": ["delta"],
        },
        "A volatility for each row": {
            "options": {"right": "call", "strike": [90, 100, 110], "expiry": 0.5, "vol": [0.24, 0.2, 0.18]},
            "market": _MARKET,
            "model": {"type": "black_scholes", "vol": 0.2},
        },
    },
    "batch": {"One option under two models": {"requests": [SIMPLE_PRICE, SIMPLE_PRICE | {"model": _HESTON}]}},
    "implied_vol": {
        "Three calls": {
            "options": {"right": "call", "strike": [90, 100, 110], "expiry": 1, "price": [15.9, 8.83, 4.1]},
            "market": _MARKET,
        },
    },
    "calibration": {
        "Heston, kept under a name": {
            "name": "demo",
            "market": _MARKET,
            "model": {"type": "heston"},
            "quotes": _SURFACE,
        },
        "Heston with jumps, some parameters held": {
            "market": _MARKET,
            "model": {"type": "heston", "kappa": 2, "jumps": {"intensity": 0.3}},
            "fixed": ["kappa", "jumps.intensity"],
            "quotes": _SURFACE,
        },
    },
}
