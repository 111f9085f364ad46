import pytest

from tests.service.bodies import WAIT

PATH = "/v1/risk/scenarios"
MARKET = {"spot": 100, "rate": 0.03, "as_of": "2026-01-05"}
BLACK = {"type": "black_scholes", "vol": 0.2}
CALL = {"type": "vanilla", "right": "call", "strike": 100, "expiry": "2026-07-06"}


def book(*positions, **fields):
    return {"market": MARKET, "model": BLACK, "positions": [{"quantity": 2, **each} for each in positions], **fields}


def test_stored_models_are_used_and_named(client):
    marks = client.put("/v1/parameter-sets/risk-marks", json={"model": BLACK | {"vol": 0.3}}).json()
    stored = {"type": "stored", "ref": "risk-marks"}
    shifts = {"volatility": [-0.25, 0.1], "time": ["2026-01-05"]}
    reply = client.post(PATH, json=book({"instrument": CALL}, {"instrument": CALL, "model": stored}, shifts=shifts))
    risk = reply.json()
    alone = client.post("/v1/price", json={"instrument": CALL, "market": MARKET, "model": stored}).json()["price"]
    assert (reply.status_code, risk["parameter_sets"]) == (200, {"risk-marks": marks["id"]})
    assert risk["positions"]["price"][1] == pytest.approx(alone)
    assert (risk["grid"]["status"], risk["grid"]["pnl"][0]) == (["invalid_vol", "ok"], None)
    assert (risk["grid"]["shape"], risk["grid"]["time"]) == ([1, 2, 1, 1], ["2026-01-05"] * 2)


def test_a_simulated_position_makes_a_job_with_the_same_bits_each_time(client):
    position = {"instrument": CALL, "method": {"type": "monte_carlo", "paths": 1024}}
    body = book(position, {"instrument": CALL | {"expiry": -1}}, shifts={"underlying": [0, 0.1]}, by_position=True)
    assert client.post(PATH, json=body).status_code == 202
    first, second = (client.post(PATH, json=body, headers=WAIT).json() for _ in range(2))
    assert first == second
    assert first["positions"]["pnl"] == [first["grid"]["pnl"], [None, None]]


@pytest.mark.parametrize(
    ("body", "status", "pointer"),
    [
        (book({"instrument": CALL, "model": {"type": "stored", "ref": "none"}}), 404, "/positions/0/model/ref"),
        (book({"instrument": CALL | {"strike": -1}}), 422, "/positions/0/instrument/strike"),
        (book({"instrument": CALL}, shifts={"underlying": [0, -5]}), 422, "/shifts/underlying/1"),
        (book({"instrument": CALL}, market={"spot": 100}), 422, "/market/rate"),
        (book({"instrument": CALL}, model=None), 422, "/model"),
        (book(), 422, "/positions"),
    ],
)
def test_a_refusal_points_at_its_cause(client, body, status, pointer):
    reply = client.post(PATH, json=body)
    assert (reply.status_code, reply.json()["errors"][0]["pointer"]) == (status, pointer)
