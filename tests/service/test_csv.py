"""Replies as CSV."""

import csv
import io
import json

import pytest

from app.api.reading import preferred_table
from app.api.routes.computing import EXAMPLES, ROUTES
from fairstrike.client import Client
from tests.launching import ROOT
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, assert_problem, calibration

CSV = {"Accept": "text/csv"}
# A column of each route's main table, and where its cells are in the JSON.
MAIN_COLUMNS = {
    "price": ("price", lambda reply: [reply["price"]]),
    "chain": ("price", lambda reply: reply["price"]),
    "batch": ("price", lambda reply: [each["price"] for each in reply["results"]]),
    "implied_vol": ("implied_vol", lambda reply: reply["implied_vol"]),
    "risk_scenarios": ("pnl", lambda reply: reply["grid"]["pnl"]),
    "risk_var": ("expected_shortfall", lambda reply: reply["positions"]["expected_shortfall"]),
    "risk_explain": ("by_cause.time", lambda reply: reply["positions"]["by_cause"]["time"]),
    "surface": ("strike", lambda reply: reply["points"]["strike"]),
    "calibration": ("vol_error", lambda reply: reply["fit"]["residuals"]["vol_error"]),
    "model_comparison": ("in_sample_sse", lambda reply: [each["in_sample_sse"] for each in reply["models"].values()]),
    "volatility": ("realised_vol", lambda reply: [reply["realised_vol"]]),
    "diagnostics": ("skewness", lambda reply: [reply["skewness"]]),
    "short_rate": ("residuals", lambda reply: reply["residuals"]),
    "garch": ("persistence", lambda reply: [reply["persistence"]]),
    "main_contract": ("prices", lambda reply: reply["prices"]),
    "bond_basis": ("conversion_factor", lambda reply: reply["conversion_factor"]),
}


def rows_of(reply):
    assert reply.headers["content-type"] == "text/csv; charset=utf-8", reply.text
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"), newline=""), strict=True))


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.kind)
def test_every_route_gives_its_main_table_to_the_last_digit(client, route):
    body = min(route.examples.values(), key=lambda body: (len(body.get("models", "many")), len(json.dumps(body))))
    column, cells_of = MAIN_COLUMNS[route.kind]
    expected = cells_of(client.post(route.path, json=body, headers=WAIT).json())
    rows = rows_of(client.post(route.path, json=body, headers=WAIT | CSV))
    assert [float(row[column]) if row[column] else None for row in rows] == expected


def test_listings_and_files_are_tables_too(client):
    client.put("/v1/parameter-sets/listed", json={"model": HESTON})
    client.post("/v1/price", json=PRICE, headers=AS_JOB)
    for path, column in {
        "parameter-sets": "engine_version", "parameter-sets/listed": "model.kappa", "audit": "action", "jobs": "status",
        "capabilities": "instrument", "contracts/ZNH17": "first_notice",
    }.items():  # fmt: skip
        assert rows_of(client.get(f"/v1/{path}", headers=CSV))[0][column], path
    file = {"file": (ROOT / "examples/quotes.csv").read_bytes()}
    days = client.post("/v1/import/quotes", files=file).json()["days"]
    assert [
        (row["as_of"], float(row["strike"]))
        for row in rows_of(client.post("/v1/import/quotes", files=file, headers=CSV))
    ] == [(day["market"]["as_of"], strike) for day in days for strike in day["quotes"]["strike"]]
    file = {"file": b"Date,Close\n2026-03-18,101.2\n2026-03-19,100.7\n"}
    assert [[*row.values()] for row in rows_of(client.post("/v1/import/series", files=file, headers=CSV))] == [
        ["2026-03-18", "101.2"], ["2026-03-19", "100.7"],
    ]  # fmt: skip


def test_text_is_never_a_formula_and_numbers_stay_numbers(client):
    names = ["=1+1", "+SUM(A1)", " @cmd", "-2", "a;=1", "\t=1", '上证, "50"\r\n=1']
    positions = [{"instrument": PRICE["instrument"], "quantity": -1, "name": name} for name in names]
    body = {"positions": positions, "market": PRICE["market"], "model": PRICE["model"]}
    reply = client.post("/v1/risk/scenarios", json=body, headers=CSV)
    assert reply.content.startswith(b"\xef\xbb\xbf")
    assert [row["name"] for row in rows_of(reply)] == [
        "'=1+1", "'+SUM(A1)", "' @cmd", "'-2", "a;'=1", "\\u0009=1", '上证, "50"\\u000d\\u000a=1',
    ]  # fmt: skip
    assert all(float(row["value"]) < 0 and float(row["delta"]) < 0 for row in rows_of(reply))


def test_warnings_are_not_lost_and_any_table_can_be_named(client):
    body = EXAMPLES["chain"]["A Heston smile"] | {"market": {"spot": 100, "rate": 3}}
    assert client.post("/v1/price/chain", json=body, headers=CSV).headers["fairstrike-warnings"] == "doubtful_rate"
    assert rows_of(client.post("/v1/price/chain?table=warnings", json=body, headers=CSV))[0]["code"] == "doubtful_rate"
    assert_problem(client.post("/v1/price/chain?table=nothing", json=body, headers=CSV), 422, "invalid_input")


def test_what_is_no_table_stays_json_and_the_client_waits_for_a_job(service, client):
    assert client.post("/v1/price", json=PRICE, headers=AS_JOB | CSV).json()["kind"] == "price"
    assert_problem(client.post("/v1/price", json={}, headers=CSV), 422, "invalid_input")
    with Client(service.url) as desk:
        assert len(desk.csv("/v1/calibrations", calibration(name="as-csv")).splitlines()) == 16


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("text/csv", True), ("Text/CSV; charset=utf-8", True), ("text/csv, */*;q=0.1", True), ("*/*", False),
        ("application/json;q=0.5, text/csv;q=0.9", True), ("application/json, text/csv;q=0.5", False),
        ("text/csv;q=0", False),
    ],
)  # fmt: skip
def test_which_requests_prefer_it(accept, expected):
    assert (preferred_table(accept.encode()) == "text/csv") is expected
