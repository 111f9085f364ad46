"""Limits on a job's time and memory, and on how long things are kept."""

import signal

import pytest

from tests.core.study_days import note_days
from tests.launching import running_service, until
from tests.service.bodies import PRICE, WAIT, assert_problem, calibration
from tests.service.faults import (
    BRISK,
    ENDLESS,
    MISJUDGED,
    all_end,
    ended,
    pool_processes,
    send,
    simulation,
    store_of,
    submit,
)

LIMITS = {"max_job_seconds": 2, "max_job_bytes": 2**26, "job_ttl_seconds": 2, "unnamed_set_ttl_seconds": 2}
GREEKS = ["delta", "gamma", "vega", "theta", "rho"]
STUDIES = "/v1/studies/model-comparison"
STUDY = {"days": note_days(2), "models": {"BAW": {"type": "black_scholes"}}}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("limits"), **BRISK, **LIMITS) as running:
        yield running


def assert_goes_on(client):
    assert client.post("/v1/price", json=PRICE, headers={"Prefer": "respond-async, wait=120"}).status_code == 200


def test_a_job_past_its_time_fails(client):
    assert_problem(client.post("/v1/price", json=ENDLESS), 422, "too_costly")
    problem = assert_problem(client.post("/v1/price", json=MISJUDGED, headers=WAIT), 422, "out_of_time")
    assert "2 seconds" in problem["detail"]
    assert_goes_on(client)


def test_a_computation_that_never_reports_is_killed_at_the_limit(service, client):
    assert_goes_on(client)
    hung = pool_processes(service)
    send(hung, signal.SIGSTOP)
    job = ended(client, submit(client, STUDY, STUDIES))
    assert (job["status"], job["error"]["code"]) == ("failed", "out_of_time")
    all_end(hung)
    assert_goes_on(client)


def test_a_job_past_its_memory_fails(client):
    options = {"right": "call", "strike": [50 + row / 5000 for row in range(500_000)], "expiry": 1}
    body = {"options": options, "market": PRICE["market"], "model": PRICE["model"], "greeks": GREEKS}
    job = ended(client, submit(client, body, "/v1/price/chain"))
    assert (job["error"]["code"], job["attempts"]) == ("out_of_memory", 1)
    assert "67,108,864 bytes" in job["error"]["detail"]
    assert_goes_on(client)


def test_nothing_is_left_of_finished_jobs_and_unnamed_fits(service, client):
    unnamed = ended(client, submit(client, calibration(name=None), "/v1/calibrations"))["result"]["id"]
    ended(client, submit(client, STUDY, STUDIES, **{"Idempotency-Key": "a study"}))
    client.delete(f"/v1/jobs/{submit(client, simulation())}")
    named = client.put("/v1/parameter-sets/stays", json={"model": PRICE["model"]}).json()["id"]
    lasting = {f"set:{named}", "name:stays", "versions", "sets", "sets:count", "jobs:totals", "fits:totals"}
    # The audit log is for good, and readiness proves a write to one key, again and again.
    lasting |= {"audit", "audit:stays", "ready"}

    def left_over():
        keys = {key.removeprefix("fairstrike:") for key in store.keys("*")} - lasting
        return {key for key in keys if not any(word in key for word in (":stream:", ":workers"))}

    with store_of(service) as store:
        until(lambda: not left_over())
        assert [store.xlen(stream) for stream in store.keys("*:stream:*")] == [0, 0]
        assert store.zrange("fairstrike:sets", 0, -1) == [named]
    assert_problem(client.get(f"/v1/parameter-sets/{unnamed}"), 404, "parameter_set_not_found")
    assert client.get("/v1/jobs").json() == {"jobs": [], "total": 0}
