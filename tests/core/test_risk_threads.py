"""A book on several threads, and vanillas that are checked together."""

import threading

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.context import Context
from pricing_core.pricing.prepare import Pricer
from pricing_core.threads import using_threads

MARKET = fs.Market(spot=100, rate=0.03, as_of="2026-01-05")
BLACK, HESTON = fs.BlackScholes(vol=0.2), fs.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)


def position(strike, expiry, exercise="european", **fields):
    option = fs.Vanilla(right="put", strike=strike, expiry=expiry, exercise=exercise)
    return fs.Position(instrument=option, quantity=strike - 99.5, **fields)


SHARED = [position(80 + row / 4, 0.1 + row % 7 / 4, kind) for row in range(150) for kind in ("european", "american")]
SHARED += [position(-1, 1), position(100, 80), fs.Position(instrument=fs.Underlying(), quantity=5)]
BOOK = [
    *SHARED,
    position(100, 1, model=HESTON),
    position(100, 1, "american", model=fs.BlackScholes(vol=0.01)),
    position(100, 1, method=fs.MonteCarlo(paths=512, steps=4)),
]
MOVES = np.random.default_rng(1).normal(size=(2, 9))
HISTORY = {"prices": 100 * np.exp(0.01 * MOVES[0].cumsum()), "implied_vols": 0.2 + 0.01 * MOVES[1]}
AFTER = {"market": MARKET.replaced({"spot": 101.0}), "model": fs.BlackScholes(vol=0.21)}
SHIFTS = {"underlying": [-0.1, 0, 0.1], "volatility": [-0.02, 0.02], "time": [0, 0.2]}
REPORTS = {
    "scenarios": lambda: fs.value_book(BOOK, MARKET, BLACK, SHIFTS, by_position=True),
    "value at risk": lambda: fs.value_at_risk(BOOK, MARKET, BLACK, HISTORY, by_position=True),
    "explanation": lambda: fs.explain_pnl(SHARED, {"market": MARKET, "model": BLACK}, AFTER),
}


@pytest.mark.parametrize("name", REPORTS)
def test_any_number_of_threads_gives_the_same_report_and_progress(name, monkeypatch):
    workers, price = set(), Pricer.price_rows
    monkeypatch.setattr(Pricer, "price_rows", lambda pricer: workers.add(threading.current_thread()) or price(pricer))

    def run(threads):
        heard = []
        with using_threads(threads), Context(None, heard.append):
            return REPORTS[name]().model_dump_json(), heard

    alone = run(1)
    assert workers == {threading.current_thread()}
    assert "positions_left_out" in alone[0]
    assert run(2) == run(5) == alone
    assert len(workers) > 1


@pytest.mark.parametrize("model", [BLACK, HESTON])
def test_a_vanilla_after_others_of_its_kind_is_judged_as_it_is_alone(model):
    odd = [position(1, 1), position(100, 80), position(100, 0), position(100, -1), position(0, 1)]
    odd += [position(100, 1, model=fs.BlackScholes(vol=vol)) for vol in (0.3, 5.0)]
    together = fs.value_book([position(95, 1), *odd], MARKET, model, greeks=[])
    for index, each in enumerate(odd, 1):
        codes = {notice.code for notice in together.warnings if index in notice.positions}
        if together.positions.status[index] == "ok":
            alone = fs.price(each.instrument, MARKET, each.model or model)
            assert together.positions.price[index] == pytest.approx(alone.price, abs=1e-9)
            assert codes == {notice.code for notice in alone.warnings}
        else:
            with pytest.raises(fs.PricingError) as refusal:
                fs.price(each.instrument, MARKET, model)
            assert together.positions.status[index] == refusal.value.code


def test_an_explanation_leaves_out_only_the_position_that_its_batch_cannot_cost():
    # Total variance falls after a year.
    marks = {"market": MARKET, "model": fs.BlackScholes(vol={"times": [1, 2], "values": [0.3, 0.1]})}
    book = [position(100, expiry, "american") for expiry in (0.1, 2, 0.2)]
    assert fs.explain_pnl(book, marks, marks).positions.status.tolist() == ["ok", "undefined_model", "ok"]
