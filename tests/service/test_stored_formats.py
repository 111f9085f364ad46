"""Every later version must open what is in tests/formats/. Once a format is released, its files are never edited."""

import json

import pytest

from app.store.connection import FORMAT
from tests.launching import ROOT, running_service, until
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, assert_problem
from tests.service.faults import BRISK, ended, store_of


def fixture(number, name):
    return json.loads((ROOT / "tests" / "formats" / str(number) / f"{name}.json").read_text(encoding="utf-8"))


def load(service, keys):
    with store_of(service) as store, store.pipeline() as writes:
        for key, held in keys.items():
            match held:
                case {"hash": fields}:
                    writes.hset(key, mapping=fields)
                case {"zset": scores} if key.endswith(":jobs:open"):
                    writes.zadd(key, dict.fromkeys(scores, 0))  # due now, whatever this machine's clock says
                case {"zset": scores}:
                    writes.zadd(key, scores)
                case {"string": text}:
                    writes.set(key, text)
        writes.execute()


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("formats"), **BRISK) as running:
        yield running


@pytest.fixture(scope="module", params=range(1, FORMAT + 1))
def number(request, service):
    """The service's store holds that format's fixture, and nothing else but its queues."""
    until(lambda: "fairstrike_jobs_open 0.0" in service.client.get("/metrics").text, 180)
    with store_of(service) as store:
        store.delete("nothing", *(key for key in store.scan_iter() if ":queue:" not in key))
    load(service, fixture(request.param, "store"))
    return request.param


def test_sets_and_finished_jobs_read_as_they_did(client, number):
    for path, reply in fixture(number, "expected")["replies"].items():
        assert client.get(path).json().items() >= reply.items(), path
        if "model" in reply:
            stored = {"model": {"type": "stored", "ref": reply["id"]}, "market": reply["market"] or PRICE["market"]}
            assert client.post("/v1/price", json=PRICE | stored, headers=WAIT).json()["price"] > 0
    retried = client.post("/v1/price", json=PRICE | {"greeks": []}, headers=AS_JOB | {"Idempotency-Key": "captured"})
    assert_problem(retried, 422, "idempotency_key_reused")
    assert client.put("/v1/parameter-sets/上证 50", json={"model": HESTON}).json()["version"] == 4


def test_a_fit_gives_its_market_and_knows_its_quotes(client, number):
    fitted = client.get("/v1/parameter-sets/fitted").json()
    assert (fitted["engine_version"] is None) == (number == 1)
    far = PRICE | {"instrument": PRICE["instrument"] | {"expiry": 10}}
    reply = client.post(
        "/v1/price", json=far | {"model": {"type": "stored", "ref": "fitted"}, "market": {"ref": "fitted"}}
    )
    assert [warning["code"] for warning in reply.json()["warnings"]] == ["beyond_fit"]
    assert [each["id"] for each in client.get("/v1/parameter-sets?search=ITT").json()["parameter_sets"]] == [
        fitted["id"]
    ]


def test_a_finished_job_has_its_request_or_says_why_not(client, number):
    path = next(path for path in fixture(number, "expected")["replies"] if "/jobs/" in path)
    reply = client.get(f"{path}/request")
    if number == 1:
        assert "did not keep" in assert_problem(reply, 404, "not_found")["detail"]
    else:
        assert reply.json()["name"] == "fitted"


def test_open_jobs_of_every_kind_run(client, number):
    jobs = {kind: ended(client, job_id) for kind, job_id in fixture(number, "expected")["open"].items()}
    assert {kind: job["error"] for kind, job in jobs.items() if job["status"] != "succeeded"} == {}
    assert jobs["pinned"]["result"]["price"] == client.post("/v1/price", json=PRICE).json()["price"]


def test_a_job_in_parts_carries_on(client, number):
    job_id = fixture(number, "expected")["halfway"]
    parts = fixture(number, "store")[f"fairstrike:parts:{job_id}"]["hash"]
    days = ended(client, job_id)["result"]["days"]
    failed = json.loads(parts["about:1"])
    assert [day["status"] for day in days] == ["failed" if day["as_of"] in failed else "ok" for day in days]
    assert (days[0]["status"], days[-1]["status"], len(failed) > 0) == ("ok", "ok", True)


def test_an_export_is_imported(client, number):
    document = fixture(number, "export")
    sets = document["parameter_sets"]
    for each in sets:
        assert client.delete(f"/v1/parameter-sets/{each['id']}").status_code == 204
    assert client.post("/v1/import/parameter-sets", json=document).json()["imported"] == len(sets) > 0
    for each in sets:
        assert client.get(f"/v1/parameter-sets/{each['name']}@{each['version']}").json().items() >= each.items()


def test_a_later_format_is_refused(service, client, number):
    keys, old, new = fixture(number, "store"), fixture(number, "expected")["halfway"], "job_later"
    job, parts, dealt = (keys[f"fairstrike:{kind}:{old}"] for kind in ("job", "parts", "dealt"))
    later = {"format": FORMAT + 1}
    records = {
        f"set:ps_{'0' * 24}": {"hash": later},
        "job:job_unreadable": {"hash": later},
        f"job:{new}": {"hash": job["hash"] | {"id": new}},
        f"parts:{new}": {"hash": parts["hash"] | later},
        f"dealt:{new}": dealt,
        "jobs:open": {"zset": {new: 0}},
    }
    load(service, {f"fairstrike:{key}": held for key, held in records.items()})
    for path in (f"/v1/parameter-sets/ps_{'0' * 24}", "/v1/jobs/job_unreadable"):
        assert_problem(client.get(path), 500, "unknown_format")
    assert ended(client, new)["error"]["code"] == "unknown_format"


def test_jobs_that_were_left_in_pydockets_queue_are_run(service, client):
    """The fixture is Redis's own log from commit f756b5d, with one job running and one waiting behind it."""
    commands = json.loads((ROOT / "tests" / "formats" / "pydocket.json").read_text())
    with store_of(service) as store, store.pipeline() as writes:
        for name, key, *rest in commands:
            if name == "ZADD":
                rest[0] = "0"  # long ago, whatever this machine's clock says
            writes.execute_command(name, key, *(word.encode("latin-1") for word in rest))
        writes.execute()
    running, waiting = (ended(client, words[3]) for words in commands if words[1] == "fairstrike:jobs")
    assert (running["attempts"], running["result"]) == (2, client.post("/v1/price", json=PRICE).json())
    assert (waiting["attempts"], list(waiting["result"]["greeks"])) == (1, ["delta"])
