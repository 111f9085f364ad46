"""A second option on the same market and model takes a shorter way, which must give what the full way does."""

import gc
import weakref
from datetime import UTC, date, datetime
from unittest import mock

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.pricing import repeated
from pricing_core.pricing.prepare import Pricer

CURVE = {"times": [0.25, 1, 3], "values": [0.02, 0.04, 0.03]}
MARKETS = [
    {"spot": 100, "rate": 0.05, "dividend_yield": 0.02, "as_of": "2026-01-02"},
    {"spot": 100, "rate": CURVE, "borrow": {"times": [0.01, 1], "values": [0.3, 0.01]}, "as_of": "2026-01-02"},
    {"future": 100, "rate": 0.04, "margin_ratio": 0.1, "as_of": "2026-01-02", "day_count": "BUS/252"},
    {"spot": 100, "rate": 0.05, "as_of": "2026-01-02", "dividends": {"times": [0.7], "proportional": [0.02]}},
    {"futures": {"times": [0.6, 90], "values": [100, 104]}, "rate": 0.04, "as_of": "2026-01-02"},
    {"spot": 100, "rate": 5, "as_of": "2026-01-02"},
]
BLACK, HESTON = fs.BlackScholes(vol=0.2), fs.Heston(**fs.Heston.examples[0])
TERM_VOL = fs.BlackScholes(vol={"times": [0.5, 2], "values": [0.2, 0.25]})
CASES = [
    (BLACK, "european", ()),
    (BLACK, "european", ("theta", "delta", "gamma", "vega", "rho")),
    (fs.BlackScholes(vol=0), "european", ("gamma",)),
    (TERM_VOL, "european", ("vega", "parameters")),
    (TERM_VOL, "european", ("vega",)),
    (HESTON, "european", ()),
    (HESTON, "european", ("delta",)),
    (fs.HestonNandi(**fs.HestonNandi.examples[0]), "european", ()),
    (BLACK, "american", ()),
]
EXPIRIES = [0.5, 1.0, 0.0, -1.0, 80.0, date(2026, 6, 1), datetime(2026, 6, 1, 12, tzinfo=UTC), date(2025, 1, 1)]
TERMS = [*((100, expiry) for expiry in EXPIRIES), (90, 2.0), (1e-3, 1.0), (1e5, 1.0), (-1, 1.0)]


def outcome(price, contract, market, model, greeks):
    try:
        return price(contract, market, model, greeks=greeks)
    except fs.PricingError as error:
        return error.args


def in_full(*arguments):
    with mock.patch.object(repeated, "_KEPT", {}):
        return outcome(*arguments)


@pytest.mark.parametrize("terms", MARKETS)
@pytest.mark.parametrize(("model", "exercise", "greeks"), CASES)
def test_what_was_kept_answers_as_the_full_way_does_after_any_move(terms, model, exercise, greeks):
    level = next(name for name in ("spot", "future", "futures") if name in terms)
    market = fs.Market(**terms)
    moves = [(market, model), (market.replaced({level: 80.0 if level != "futures" else market.futures}), model)]
    if model.black_vol is not None:
        moves += [(market, model.with_volatility_shift(shift)) for shift in (0.1, 20.0)]
    for premium in ("upfront", "margined") if "future" in terms else ("upfront",):
        for strike, expiry in TERMS if exercise == "european" else TERMS[:4]:
            kind = {"right": "put", "exercise": exercise, "premium": premium, "expiry": expiry}
            option, chain = fs.Vanilla(strike=strike, **kind), fs.Chain(strike=[strike, 1.1 * strike], **kind)
            for price, contract in ((fs.price, option), (fs.price_chain, chain)):
                for moved in moves[: 4 if exercise == "european" else 3]:
                    assert outcome(price, contract, *moved, greeks) == in_full(price, contract, *moved, greeks)


@pytest.mark.parametrize(("model", "exercise"), [(BLACK, "european"), (HESTON, "european"), (TERM_VOL, "american")])
def test_later_options_are_not_prepared_again_and_equal_their_rows_in_a_chain(model, exercise, monkeypatch):
    random, market = np.random.default_rng(3), fs.Market(spot=100, rate=CURVE, dividend_yield=0.03)
    columns = {"right": random.choice(["call", "put"], 40), "strike": random.uniform(50, 170, 40)}
    columns["expiry"] = random.uniform(0.01, 3, 40)
    rows = fs.price_chain(fs.Chain(**columns, exercise=exercise), market, model)
    monkeypatch.delattr(Pricer, "price")
    for row in range(40):
        option = fs.Vanilla(**{name: column[row].item() for name, column in columns.items()}, exercise=exercise)
        alone = fs.price(option, market, model)
        assert (alone.price, alone.error_estimate) == pytest.approx(
            (rows.price[row], rows.error_estimate[row]), abs=1e-13
        )


def test_a_list_of_greeks_that_changes_does_not_reach_earlier_work():
    market, option, greeks = fs.Market(spot=100, rate=0), fs.Vanilla(right="put", strike=90, expiry=1), ["delta"]
    fs.price(option, market, BLACK, greeks=greeks)
    greeks[0] = "vega"
    assert list(fs.price(option, market, BLACK, greeks=["delta"]).greeks) == ["delta"]
    assert list(fs.price(option, market, BLACK, greeks=greeks).greeks) == ["vega"]


def test_not_every_model_is_kept():
    market, option = fs.Market(spot=100, rate=0), fs.Vanilla(right="call", strike=100, expiry=1)
    first, prices = HESTON.replaced({}), []
    fs.price(option, market, first)
    watched, first = weakref.ref(first), None
    for vol in np.linspace(0.1, 0.5, 600).tolist():
        prices.append(fs.price(option, market, HESTON.replaced({"v0": vol})).price)
    gc.collect()
    assert watched() is None
    assert (np.diff(prices) > 0).all()


def test_a_move_of_the_future_is_still_checked():
    option, chain = fs.Vanilla(right="put", strike=1, expiry=1), fs.Chain(right="put", strike=[1], expiry=1)
    for price, contract in ((fs.price, option), (fs.price_chain, chain)):
        assert not price(contract, fs.Market(future=9, rate=0), BLACK).warnings
        with pytest.raises(fs.PricingError, match="greater than 0"):
            price(contract, fs.Market(future=-1, rate=0), BLACK)
        assert not price(contract, fs.Market(future=9, rate=0, future_dv01=0.05), BLACK).warnings
        assert price(contract, fs.Market(future=1, rate=0, future_dv01=0.05), BLACK).warnings[0].code == "doubtful_dv01"


def test_one_moment_in_two_zones_is_two_markets():
    moments = "2026-01-02T23:00:00-05:00", "2026-01-03T04:00:00Z"
    terms = {"spot": 100, "rate": 0, "day_count": "BUS/252", "calendar": "weekdays"}
    option = fs.Vanilla(right="put", strike=100, expiry="2026-01-06T12:00:00Z")
    for moment in moments * 2:
        market = fs.Market(**terms, as_of=moment)
        assert fs.price(option, market, BLACK) == in_full(fs.price, option, market, BLACK, ())
