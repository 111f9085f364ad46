"""Requests and assertions that the service's tests share."""

from app.api.examples import MARKS, SIMPLE_PRICE
from app.api.routes.computing import EXAMPLES
from tests.launching import until

PRICE = SIMPLE_PRICE
HESTON = MARKS["model"]
WAIT = {"Prefer": "wait=120"}
AS_JOB = {"Prefer": "respond-async"}


def calibration(**changes):
    return EXAMPLES["calibration"]["Heston, kept under a name"] | changes


def slow_chain(expiries=6_000):
    """Some seconds of work."""
    options = {"right": "call", "strike": 100, "expiry": [0.5 + row * 1e-5 for row in range(expiries)]}
    model = HESTON | {"sigma": 2.5, "rho": -0.9}
    return {"options": options, "market": PRICE["market"], "model": model, "greeks": ["vega", "theta"]}


def job_when(client, job_id, *statuses):
    return until(lambda: (job := client.get(f"/v1/jobs/{job_id}").json()).get("status") in statuses and job, 180)


def assert_problem(reply, status, code, pointer=None):
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json"), reply.text
    problem = reply.json()
    assert (problem["code"], problem["status"]) == (code, status), problem
    assert problem["detail"]
    if pointer is not None:
        assert problem["errors"][0]["pointer"] == pointer, problem
    return problem
