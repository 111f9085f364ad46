import numpy as np
import pytest

import fairstrike as fs
from app.api.replies import BatchReply, ChainReply, PriceReply
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, assert_problem


def changed(part, **fields):
    return PRICE | {part: PRICE[part] | fields}


def test_a_reply_has_the_documented_shape_and_the_same_bits_on_a_worker(client):
    body = PRICE | {"model": HESTON, "greeks": ["delta", "parameters"]}
    reply = client.post("/v1/price", json=body).json()
    PriceReply.model_validate(reply, extra="forbid")
    assert set(reply["greeks"]["parameters"]) == {"v0", "kappa", "theta", "sigma", "rho"}
    assert client.post("/v1/price", json=body, headers={"Prefer": "respond-async, wait=60"}).json() == reply


def test_a_bad_row_costs_only_itself(client):
    options = {"right": "call", "strike": [100, -1, None, 100, 90], "expiry": [1, 1, 1, -0.1, 0]}
    body = {"options": options, "market": PRICE["market"], "model": HESTON, "greeks": ["delta"]}
    reply = client.post("/v1/price/chain", json=body).json()
    ChainReply.model_validate(reply, extra="forbid")
    assert reply["status"] == ["ok", "invalid_strike", "invalid_strike", "expired", "ok"]
    assert reply["price"][1:] == [None, None, None, 10]
    assert reply["greeks"]["delta"][1:] == [None, None, None, 1]


def test_a_large_chain_matches_the_library(client):
    strikes = np.linspace(50, 150, 60_000)
    options = {"right": "put", "strike": strikes.tolist(), "expiry": 0.5, "vol": 0.3}
    reply = client.post("/v1/price/chain", json={"options": options, "market": PRICE["market"]})
    expected = fs.price_chain(fs.Chain(**options), fs.Market(**PRICE["market"]), fs.BlackScholes(vol=0.3))
    assert reply.json()["price"] == expected.price.tolist()
    refused = client.post("/v1/price/chain", json={"options": options, "market": {"spot": 1}})
    assert_problem(refused, 422, "invalid_input", "/market/rate")


def test_a_batch_keeps_each_error_in_its_place(client):
    missing = PRICE | {"model": {"type": "stored", "ref": "never made"}}
    requests = [PRICE, changed("model", vol=-1), 7, missing, changed("instrument", expiry=-1)]
    reply = client.post("/v1/price/batch", json={"requests": requests}).json()
    BatchReply.model_validate(reply)
    assert reply["results"][0] == client.post("/v1/price", json=PRICE).json()
    errors = [result["error"] for result in reply["results"][1:]]
    assert [error["code"] for error in errors] == ["invalid_input"] * 2 + ["parameter_set_not_found", "expired"]
    assert errors[0]["errors"][0]["pointer"] == "/requests/1/model/vol"


def test_a_batch_answers_as_its_requests_would_though_they_share_markets_and_models(client):
    deep = []
    for _ in range(300):
        deep = [deep]
    stored, percent = PRICE | {"model": {"type": "stored", "ref": "ps_example"}}, changed("market", rate=3)
    requests = [changed("market", spot=1), changed("market", spot=True), percent, stored, changed("market", spot=deep)]
    requests = 2 * [*requests, PRICE, changed("instrument", strike=-1), changed("instrument", strike=90)]
    results = client.post("/v1/price/batch", json={"requests": requests}).json()["results"]
    for request, result in zip(requests, results, strict=True):
        alone = client.post("/v1/price", json=request).json()
        assert result == alone if "price" in alone else result["error"]["detail"] == alone["detail"]


@pytest.mark.parametrize(
    ("body", "code", "pointer"),
    [
        (changed("market", dividend_yeild=0.01), "invalid_input", "/market/dividend_yeild"),
        (changed("market", future=100), "invalid_input", "/market"),
        (changed("market", rate={"times": [1, 2], "values": [0.1]}), "invalid_input", "/market/rate"),
        (changed("market", rate={"times": [2, 1], "values": [0, 0]}), "invalid_input", "/market/rate/times"),
        (changed("market", rate={"times": [1], "values": ["4%"]}), "invalid_input", "/market/rate/values/0"),
        (changed("market", calendar="Narnia"), "invalid_input", "/market/calendar"),
        (changed("market", dividend_yield=-1e6), "out_of_range", ""),
        (changed("model", jumps={"intensity": 1, "mean": 1e6, "stdev": 0}), "out_of_range", ""),
        (changed("instrument", strike=True), "invalid_input", "/instrument/strike"),
        (changed("instrument", strike="100"), "invalid_input", "/instrument/strike"),
        (changed("instrument", expiry="2026-07-01"), "invalid_input", "/market/as_of"),
        (changed("instrument", expiry="2026-07-01T16:00:00"), "invalid_input", "/instrument/expiry"),
        (changed("instrument", expiry=20260701), "invalid_input", "/instrument/expiry"),
        (changed("model", type="hestn"), "invalid_input", "/model/type"),
        (PRICE | {"model": {"type": "heston"}}, "invalid_input", "/model/v0"),
        (PRICE | {"greeks": ["vomma"]}, "invalid_input", "/greeks/0"),
        ([], "invalid_input", ""),
    ],
)
def test_bad_input_is_refused_with_a_pointer(client, body, code, pointer):
    assert_problem(client.post("/v1/price", json=body), 422, code, pointer)


def test_a_bad_cell_is_pointed_to(client):
    options = {"right": ["call", "cal"], "strike": 100, "expiry": 1, "price": 5}
    reply = client.post("/v1/implied-vol", json={"options": options, "market": PRICE["market"]})
    assert_problem(reply, 422, "invalid_input", "/options/right/1")


def test_an_unsupported_method_lists_those_that_work(client):
    reply = client.post("/v1/price", json=PRICE | {"model": HESTON, "method": {"type": "analytic"}})
    assert "fourier" in assert_problem(reply, 422, "unsupported", "/method")["detail"]


@pytest.mark.parametrize("content", [b"", b"{", b'{"a": NaN}', b"\xff\xfe", b"[" * 5000 + b"]" * 5000])
def test_what_is_not_json_is_a_400(client, content):
    reply = client.post("/v1/price", content=content, headers={"Content-Type": "application/json"})
    assert_problem(reply, 400, "malformed_json")


def test_other_refusals_are_problems_too(client):
    assert_problem(client.post("/v1/price", data={"a": "b"}), 415, "unsupported_media_type")
    assert_problem(client.get("/v1/price"), 405, "method_not_allowed")
    assert_problem(client.get("/v1/nothing"), 404, "not_found")
    assert_problem(client.get("/v1/jobs?limit=0"), 422, "invalid_input", "/limit")
    assert_problem(client.post("/v1/price", json=changed("model", vol=-1), headers=AS_JOB), 422, "invalid_input")


def test_a_job_that_fails_answers_with_its_error(client):
    headers = {"Prefer": f"respond-async, {WAIT['Prefer']}"}
    reply = client.post("/v1/price", json=changed("market", dividend_yield=-1e6), headers=headers)
    assert_problem(reply, 422, "out_of_range")
    assert client.get(reply.headers["location"]).json()["status"] == "failed"


def test_doubtful_input_is_priced_with_a_warning(client):
    reply = client.post("/v1/price", json=changed("market", rate=4.5) | {"model": PRICE["model"] | {"vol": 20}}).json()
    assert reply["price"] == pytest.approx(100 * np.exp(-0.01))
    assert {warning["code"] for warning in reply["warnings"]} == {"doubtful_rate", "doubtful_volatility"}
