"""Studies on real workers."""

import signal

import orjson
import pytest

from app.encoding import encode
from pricing_core.calibration.study.compare import compare_models
from pricing_core.calibration.study.report import Comparison
from tests.core.study_days import note_days
from tests.launching import running_service, until
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, assert_problem, job_when
from tests.service.faults import (
    BRISK,
    ENDLESS,
    MISJUDGED,
    ended,
    kill,
    log_of,
    pool_processes,
    read,
    send,
    store_of,
    submit,
    under_way,
    workers,
)

PATH = "/v1/studies/model-comparison"
MODELS = {"BAW": {"type": "black_scholes"}, "SV": {"type": "heston"}}


def large_day(day, expiries):
    terms = [0.25 + row / expiries for row in range(expiries)]
    vols = [0.07 + 0.01 * (row % 3) for row in range(expiries)]
    strikes = [108, 112, 116, 120] * (expiries // 4)
    return day | {"quotes": {"right": "call", "strike": strikes, "expiry": terms, "implied_vol": vols}}


@pytest.fixture(scope="module")
def lone_worker(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("lone"), **BRISK) as service:
        yield service


def test_the_workers_give_what_the_library_does(service, client):
    days = note_days(40)
    days[7]["quotes"]["price"] = 0
    listed = client.get("/v1/jobs").json()["total"]
    reply = client.post(PATH, json={"days": days, "models": MODELS}, headers=WAIT)
    assert reply.json() == orjson.loads(encode(compare_models(days, MODELS)))
    assert Comparison.model_validate(reply.json(), extra="forbid").days[7].status == "failed"
    jobs = client.get("/v1/jobs").json()
    assert (jobs["total"], jobs["jobs"][0]["kind"], jobs["jobs"][0]["attempts"]) == (listed + 1, "model_comparison", 1)
    with store_of(service) as store:
        assert store.keys(f"*parts:{jobs['jobs'][0]['id']}") + store.keys(f"*dealt:{jobs['jobs'][0]['id']}") == []


def test_a_stored_set_is_a_start(client):
    client.put("/v1/parameter-sets/study start", json={"model": HESTON})
    models = {"mine": {"type": "stored", "ref": "study start", "fixed": ["kappa"]}}
    report = client.post(PATH, json={"days": note_days(2), "models": models}, headers=WAIT).json()
    assert report["models"]["mine"]["parameters"]["kappa"]["by_day"] == [HESTON["kappa"]] * 2
    client.delete("/v1/parameter-sets/study start")
    reply = client.post(PATH, json={"days": note_days(2), "models": models})
    assert_problem(reply, 404, "parameter_set_not_found", "/models/mine/ref")


def test_bad_studies_are_refused(client):
    first, second = note_days(2)
    many = {str(label): MODELS["BAW"] for label in range(33)}
    for body, pointer in (
        ({"days": []}, "/days"),
        ({"days": [second, first]}, "/days"),
        ({"days": [first] * 5001}, "/days"),
        ({"days": [first, {"market": second["market"]}]}, "/days/1/quotes"),
        ({"days": [first], "models": {}}, "/models"),
        ({"days": [first], "models": many}, "/models"),
        ({"days": [first], "models": {"SV": {"type": "hestn"}}}, "/models/SV/type"),
    ):
        assert_problem(client.post(PATH, json=body), 422, "invalid_input", pointer)
    empty = first | {"quotes": first["quotes"] | {"price": 0}}
    assert_problem(client.post(PATH, json={"days": [empty]}, headers=WAIT), 422, "no_usable_quotes", "/days/0/quotes")


def test_a_long_study_lets_other_jobs_through_and_can_be_cancelled(lone_worker):
    client = lone_worker.client
    days = [large_day(note_days(1)[0], 40)] * 1000
    job_id = client.post(PATH, json={"days": days, "models": MODELS}).json()["id"]
    until(lambda: client.get(f"/v1/jobs/{job_id}").json()["progress"] > 0)
    other = client.post("/v1/price", json=PRICE, headers=AS_JOB).json()["id"]
    job_when(client, other, "succeeded")
    cancelled = client.delete(f"/v1/jobs/{job_id}").json()
    assert (cancelled["status"], 0 < cancelled["progress"] < 0.5) == ("cancelled", True)
    with store_of(lone_worker) as store:
        until(lambda: sum(map(store.xlen, store.keys("*:stream:*"))) == 0)
        assert store.keys("*:parts:*") + store.keys("*:dealt:*") == []


def test_parts_that_are_delivered_twice_or_early_change_nothing(lone_worker):
    client, body = lone_worker.client, {"days": note_days(40), "models": MODELS}
    expected = client.post(PATH, json=body, headers=WAIT).json()
    job_id = client.post(PATH, json=body).json()["id"]
    with store_of(lone_worker) as store:
        until(lambda: store.hexists(f"fairstrike:parts:{job_id}", "result:0"))
        count = store.hget(f"fairstrike:job:{job_id}", "parts")
        for queued_id in (job_id, f"{job_id}/0", f"{job_id}/1", f"{job_id}/{count}"):
            store.xadd("fairstrike:queue:stream:quick", {"id": queued_id})
    assert job_when(client, job_id, "succeeded", "failed")["result"] == expected


def test_a_dead_worker_costs_only_its_part(lone_worker):
    client, body = lone_worker.client, {"days": note_days(30), "models": MODELS}

    def run_with_a_death(attempt):
        """The first part is held in a frozen process, so that the kill finds it there however quick a fit is."""
        frozen = pool_processes(lone_worker)
        send(frozen, signal.SIGSTOP)
        job_id = client.post(PATH, json=body).json()["id"]
        with store_of(lone_worker) as store:
            parts = f"fairstrike:parts:{job_id}"
            until(lambda: store.hexists(parts, "holder:0"))
            store.hset(parts, mapping={"attempts:0": attempt, "doubted:0": "is it computing?"})
            until(lambda: not store.hexists(parts, "doubted:0"))
            dates = orjson.loads(store.hget(parts, "about:0"))
        kill(workers(lone_worker) + frozen)
        return ended(client, job_id)["result"], dates

    undisturbed = client.post(PATH, json=body, headers=WAIT).json()
    assert run_with_a_death(2)[0] == undisturbed
    report, doomed = run_with_a_death(3)
    expected = [(day["as_of"], "worker_died" if day["as_of"] in doomed else None) for day in undisturbed["days"]]
    assert [(day["as_of"], day["error"] and day["error"]["code"]) for day in report["days"]] == expected
    assert 0 < report["models"]["SV"]["days_fitted"] == len(expected) - len(doomed)


def test_a_study_goes_on_when_the_process_computing_a_part_is_killed(lone_worker):
    client, days = lone_worker.client, [large_day(note_days(1)[0], 40)] * 1000
    job_id = under_way(client, submit(client, {"days": days, "models": MODELS}, PATH))

    def kill_found_a_part():
        if running := pool_processes(lone_worker):
            kill(running)
        before = read(client, job_id)["progress"]
        until(lambda: read(client, job_id)["progress"] > before)
        return any(line["level"] == "warning" for line in log_of(lone_worker, job_id))

    until(kill_found_a_part)
    assert client.delete(f"/v1/jobs/{job_id}").json()["status"] == "cancelled"


def test_short_jobs_pass_long_simulations_even_one_that_was_misjudged(lone_worker):
    client = lone_worker.client
    long = [under_way(client, submit(client, ENDLESS)), submit(client, ENDLESS), submit(client, MISJUDGED)]
    assert ended(client, submit(client, PRICE))["status"] == "succeeded"
    assert [read(client, job_id)["status"] for job_id in long] == ["running", "queued", "running"]
    for job_id in long:
        client.delete(f"/v1/jobs/{job_id}")
