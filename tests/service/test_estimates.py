import math
import re
import subprocess
import sys
from datetime import date, timedelta
from statistics import NormalDist

import numpy as np
import pytest

from app.api.routes.computing import EXAMPLES
from tests.launching import ROOT
from tests.service.bodies import PRICE, WAIT, assert_problem, job_when

PATH = "/v1/estimates/short-rate"
CURVE = EXAMPLES["short_rate"]["CIR"]["curve"]


@pytest.mark.parametrize("kind", ["cir", "vasicek"])
def test_a_fitted_short_rate_discounts_like_its_curve(client, kind):
    fit = client.post(PATH, json={"type": kind, "curve": CURVE}).json()
    assert (fit["measure"], fit["rmse"] < 1e-4) == ("pricing", True)
    bond = {"type": "digital", "right": "call", "strike": 1e-6, "expiry": CURVE["times"][4]}
    model = PRICE["model"] | {"short_rate": fit["short_rate"]}
    price = client.post("/v1/price", json={"instrument": bond, "market": {"spot": 100}, "model": model}).json()["price"]
    assert -math.log(price) / bond["expiry"] == pytest.approx(CURVE["values"][4] + fit["residuals"][4], abs=1e-8)


def test_a_curve_of_dates_needs_today(client):
    curve = {"times": ["2027-01-04", "2028-01-04"], "values": [0.03, 0.035]}
    assert_problem(client.post(PATH, json={"type": "cir", "curve": curve}), 422, "invalid_input", "/as_of")


def example(kind, place=0):
    return list(EXAMPLES[kind].values())[place]


def estimate(client, kind, body, headers=WAIT):
    return client.post(f"/v1/estimates/{kind.replace('_', '-')}", json=body, headers=headers)


def price_of(client, model):
    reply = client.post("/v1/price", json=PRICE | {"model": model}, headers=WAIT)
    assert reply.status_code == 200, reply.text
    return reply.json()["price"]


@pytest.mark.parametrize(("kind", "place"), [("volatility", 0), ("garch", 0), ("garch", 1), ("short_rate", 3)])
def test_an_estimate_prices_as_it_is_and_from_under_a_name(client, kind, place):
    body, name = example(kind, place), f"{kind}-{place}"
    plain = estimate(client, kind, body, headers={})
    assert plain.status_code == 200, plain.text
    kept, again = (estimate(client, kind, body | {"name": name}).json() for _ in range(2))
    assert kept.items() >= plain.json().items()
    assert (kept["version"], kept["cached"], again["id"], again["cached"]) == (1, False, kept["id"], True)
    assert price_of(client, {"type": "stored", "ref": name}) == price_of(client, plain.json()["model"]) > 0
    assert client.get(f"/v1/parameter-sets/{name}").json()["fit"]["warnings"] == kept["warnings"]
    assert client.delete(f"/v1/parameter-sets/{name}").is_success


def test_a_short_rate_joins_a_stored_volatility(client):
    volatility = estimate(client, "volatility", example("volatility") | {"name": "both"}).json()
    joining = {"model": {"type": "stored", "ref": "both"}, "name": "both"}
    both = estimate(client, "short_rate", example("short_rate") | joining).json()
    assert (both["version"], both["model"]) == (2, volatility["model"] | {"short_rate": both["short_rate"]})
    assert client.delete("/v1/parameter-sets/both").is_success


def test_a_spliced_series_goes_straight_into_a_volatility(client):
    spliced = estimate(client, "main_contract", example("main_contract")).json()
    assert spliced["contracts"] == ["T2603", "T2606", "T2606"]
    found = estimate(client, "volatility", {key: spliced[key] for key in ("dates", "prices")}).json()
    assert (found["start"], found["end"]) == ("2026-02-10", "2026-02-12")
    assert found["integrated_variance"] == pytest.approx(math.log(107.78 / 107.6) ** 2 + math.log(107.5 / 107.78) ** 2)


def test_a_long_history_goes_to_a_worker(client):
    returns = 0.01 * np.random.default_rng(0).standard_t(5, 100_000)
    reply = estimate(client, "garch", {"returns": returns.round(6).tolist(), "periods_per_year": 252}, headers={})
    assert reply.status_code == 202, reply.text
    assert job_when(client, reply.json()["id"], "succeeded", "failed")["result"]["returns"] == 100_000


def with_row(values, row, value):
    return [*values[:row], value, *values[row + 1 :]]


PRICES, RATES, FUTURES = example("garch")["prices"][:40], example("short_rate", 2), example("main_contract")
DATES = [str(date(2026, 1, 1) + timedelta(day)) for day in range(40)]


@pytest.mark.parametrize("kind", ["volatility", "diagnostics", "garch"])
@pytest.mark.parametrize(
    ("fault", "pointer", "cause"),
    [
        ({"prices": with_row(PRICES, 7, None)}, "/prices/7", "missing (at 2026-01-08)"),
        ({"prices": with_row(PRICES, 7, 0)}, "/prices/7", "must be positive"),
        ({"prices": with_row(PRICES, 7, "n/a")}, "/prices/7", "must be a number"),
        ({"dates": with_row(DATES, 7, DATES[6])}, "/dates/7", "repeats 2026-01-07"),
        ({"dates": with_row(DATES, 7, DATES[2])}, "/dates/7", "Sort the rows"),
        ({"dates": with_row(DATES, 7, None)}, "/dates/7", "is missing"),
        ({"dates": DATES[::-1]}, "/dates/1", "newest first"),
        ({"dates": [20260101 + day for day in range(40)]}, "/dates/0", "as text"),
        ({"dates": DATES[1:]}, "", "differ in length"),
        ({"dates": None, "prices": [100, 101]}, "/prices", "at least"),
        ({"dates": [], "prices": []}, "/prices", "at least"),
    ],
)
def test_a_bad_history_is_refused_by_row_and_cause(client, kind, fault, pointer, cause):
    body = {"prices": PRICES, "dates": DATES} | ({} if kind == "diagnostics" else {"periods_per_year": 365})
    assert cause in assert_problem(estimate(client, kind, body | fault), 422, "invalid_input", pointer)["detail"]


@pytest.mark.parametrize(
    ("kind", "body", "pointer", "cause"),
    [
        ("diagnostics", {"prices": [5] * 40}, "/prices", "is the same"),
        ("garch", {"returns": [0.01] * 40, "periods_per_year": 252}, "/returns", "is the same"),
        ("volatility", {"prices": PRICES}, "", "periods_per_year or dates"),
        ("volatility", {"prices": PRICES, "dates": DATES, "window": 40}, "/window", "only 39"),
        ("volatility", {"prices": PRICES, "dates": DATES, "lookbacks": [5, "2027-01-01"]}, "/lookbacks/1", "0 returns"),
        ("short_rate", RATES | {"rates": with_row(RATES["rates"], 3, 0)}, "/rates/3", "vasicek takes any"),
        ("short_rate", RATES | {"rates": [0.03] * 20}, "/rates", "no volatility"),
        ("short_rate", RATES | {"curve": CURVE}, "", "exactly one"),
        ("short_rate", RATES | {"step": None}, "", "needs step"),
        ("short_rate", RATES | {"name": "alone"}, "", "give model too"),
        ("main_contract", FUTURES | {"contract": "T"}, "/date/1", "of row 0"),
        ("main_contract", FUTURES | {"price": with_row(FUTURES["price"], 4, 0)}, "/price/4", "traded"),
        ("main_contract", FUTURES | {"contract": with_row(FUTURES["contract"], 2, 7)}, "/contract/2", "as text"),
    ],
)
def test_other_refusals_name_their_cause(client, kind, body, pointer, cause):
    assert cause in assert_problem(estimate(client, kind, body), 422, "invalid_input", pointer)["detail"]


def test_a_chain_gives_its_smile(client):
    chain = client.post("/v1/price/chain", json=example("chain", 1)).json()
    assert chain["implied_vol_status"] == ["ok"] * 4
    assert chain["implied_vol"] == sorted(chain["implied_vol"], reverse=True)


def test_greeks_are_documented_as_numbers(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    assert schemas["Greeks"]["properties"]["delta"]["anyOf"] == [{"type": "number"}, {"type": "null"}]
    assert schemas["GreekColumns"]["properties"]["parameters"]["additionalProperties"]["type"] == "array"


def test_the_range_note_example_ranks_four_notes_as_the_closed_form_does(service):
    command = [sys.executable, ROOT / "examples" / "rank_range_notes.py", service.url]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    assert all(text in run.stdout for text in ("are illustrative", "is not fair", "variance 0.005708"))
    rows = re.findall(r"^ +\d  (\d+) days, \w+ +(\d+) to (\d+) +([\d.]+)% .* ([\d,.]+)$", run.stdout, re.MULTILINE)
    notes = [[float(cell.replace(",", "")) for cell in row] for row in rows]
    assert (len(notes), notes) == (4, sorted(notes, key=lambda note: -note[-1]))
    for days, lower, upper, coupon, value in (note for note in notes if note[0] == 90):
        years, variance = days / 365, 0.00570789 * days / 88
        law = NormalDist(math.log(3231.81) + 0.025 * years - variance / 2, variance**0.5)
        paid = 0.01 + (coupon / 100 - 0.01) * (law.cdf(math.log(upper)) - law.cdf(math.log(lower)))
        assert value == pytest.approx(1e5 * math.exp(-0.025 * years) * (1 + paid * years), abs=0.01)
