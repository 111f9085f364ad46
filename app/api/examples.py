"""The request examples of the OpenAPI document, by operation and title. A test sends each one."""

from typing import Any

from app.store.parameter_sets import SAMPLE_SET

_MARKET = {"spot": 100, "rate": 0.03, "dividend_yield": 0.01}
_BLACK = {"type": "black_scholes", "vol": 0.25}
_HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}
_CALL = {"type": "vanilla", "right": "call", "strike": 105, "expiry": 1}
SIMPLE_PRICE = {"instrument": _CALL, "market": _MARKET, "model": _BLACK}
MARKS = {"model": _HESTON}

_AMERICAN_PUT = _CALL | {"right": "put", "exercise": "american"}
_NOTE_FUTURE = {"future": 112.06, "rate": 0.04, "margin_ratio": 0.019}
_NOTE_HESTON = {
    "type": "heston",
    "v0": 0.005,
    "kappa": 3,
    "theta": 0.005,
    "sigma": 0.05,
    "rho": -0.6,
    "jumps": {"intensity": 5, "mean": -0.008, "stdev": 0.004},
}
_CIR = {"type": "cir", "r0": 0.04, "kappa": 0.5, "theta": 0.035, "sigma": 0.08}
_MONTH_ENDS = [month / 12 for month in range(1, 13)]
_ZERO_CURVE = {"times": [0.25, 0.5, 1, 2, 5, 10], "values": [0.0305, 0.0311, 0.032, 0.0337, 0.037, 0.0398]}


def _range_note(lower: float, upper: float, coupon: float) -> dict[str, Any]:
    terms = {"lower": lower, "upper": upper, "expiry": 0.25, "coupon_inside": coupon, "coupon_outside": 0.01}
    return SIMPLE_PRICE | {"instrument": {"type": "range_note", **terms, "notional": 100}}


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


def _treasury_day(as_of: str, future: float, prices: list[float]) -> dict[str, Any]:
    contracts = {"right": ["put"] * 3 + ["call"] * 4, "strike": list(range(109, 116)), "expiry": "2026-03-27"}
    quotes = contracts | {"exercise": "american", "price": prices}
    return {"market": {"future": future, "rate": 0.04, "as_of": as_of}, "quotes": quotes}


_TREASURY_DAYS = [
    _treasury_day("2026-01-05", 112.06, [0.344, 0.547, 0.859, 1.313, 0.844, 0.516, 0.297]),
    _treasury_day("2026-01-06", 112.31, [0.297, 0.469, 0.750, 1.422, 0.922, 0.563, 0.328]),
    _treasury_day("2026-01-07", 111.88, [0.375, 0.594, 0.938, 1.219, 0.781, 0.469, 0.266]),
]

EXAMPLES: dict[str, dict[str, Any]] = {
    "price": {
        "Black-Scholes, with Greeks": SIMPLE_PRICE | {"greeks": ["delta", "gamma", "vega", "theta", "rho"]},
        "Heston with jumps, on a Treasury future": {
            "instrument": _CALL | {"strike": 113, "expiry": 0.25},
            "market": _NOTE_FUTURE,
            "model": _NOTE_HESTON,
            "greeks": ["delta", "vega", "parameters"],
        },
        "SVSIJ: Heston, jumps and a CIR rate, on a Treasury future": {
            "instrument": _CALL | {"strike": 113, "expiry": 0.25},
            "market": {"future": 112.06, "margin_ratio": 0.019},
            "model": _NOTE_HESTON | {"short_rate": _CIR},
        },
        "An American put": SIMPLE_PRICE | {"instrument": _AMERICAN_PUT, "greeks": ["delta", "gamma"]},
        "An American put under Heston": SIMPLE_PRICE | {"instrument": _AMERICAN_PUT, "model": _HESTON},
        "A variance swap": {
            "instrument": {"type": "variance_swap", "expiry": 1, "observations": 252, "strike": 0.04, "notional": 1e6},
            "market": _MARKET,
            "model": _HESTON,
        },
        "A range note": _range_note(90, 110, 0.045),
        "An Asian call": SIMPLE_PRICE
        | {"instrument": {"type": "asian", "right": "call", "strike": 100, "fixings": _MONTH_ENDS}},
        "An up-and-out call": SIMPLE_PRICE
        | {"instrument": _CALL | {"type": "barrier", "barrier": 140, "kind": "up_out", "monitoring": "continuous"}},
        "A snowball": {
            "instrument": {
                "type": "snowball",
                "initial": 100,
                "coupon": 0.15,
                "knock_out_times": _MONTH_ENDS[2:],
                "knock_out_level": 1.03,
                "knock_in_level": 0.75,
                "knock_in_times": "daily",
                "notional": 100,
            },
            "market": _MARKET,
            "model": _BLACK,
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
    "batch": {
        "One option under two models": {"requests": [SIMPLE_PRICE, SIMPLE_PRICE | {"model": _HESTON}]},
        "Three range notes, to rank by value": {
            "requests": [_range_note(95, 105, 0.07), _range_note(90, 110, 0.045), _range_note(80, 120, 0.032)]
        },
    },
    "implied_vol": {
        "Three calls": {
            "options": {"right": "call", "strike": [90, 100, 110], "expiry": 1, "price": [15.9, 8.83, 4.1]},
            "market": _MARKET,
        },
        "The quadratic approximation": {
            "options": {"right": "call", "strike": [95, 100, 105], "expiry": 1, "price": [12.1, 8.83, 6.2]},
            "market": _MARKET,
            "method": {"type": "quadratic"},
        },
        "American puts": {
            "options": {
                "right": "put",
                "strike": [90, 100, 110],
                "expiry": 1,
                "exercise": "american",
                "price": [3.9, 7.2, 12.6],
            },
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
    "short_rate": {
        "CIR": {"type": "cir", "curve": _ZERO_CURVE},
        "Vasicek, with today's rate held": {"type": "vasicek", "curve": _ZERO_CURVE, "r0": 0.03},
    },
    "model_comparison": {
        "The eight models, on three days of American quotes": {"days": _TREASURY_DAYS, "objective": "price"},
        "Models of your own": {
            "days": _TREASURY_DAYS,
            "models": {
                "Black": {"type": "black_scholes"},
                "Heston": {"type": "heston", "kappa": 2, "fixed": ["kappa"]},
            },
        },
    },
}
