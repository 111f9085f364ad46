"""An outside Redis that goes away, and workers that are started and stopped apart from the API."""

import asyncio
import signal
import subprocess
import time

import pytest

from app.settings import Settings
from app.store.connection import Store
from app.store.job_records import JobRecords
from tests.launching import COMMAND, ROOT, OutsideRedis, environment, running_service, running_worker, until
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, calibration
from tests.service.faults import BRISK, ENDLESS, assert_retry_later, ended, read, send, simulation, submit, under_way

STORED = PRICE | {"model": {"type": "stored", "ref": "pin"}}


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    with OutsideRedis(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis):
    with running_service(tmp_path_factory.mktemp("api"), workers=0, redis_url=redis.url, max_open_jobs=4) as running:
        yield running


@pytest.fixture
def worker(tmp_path, redis):
    return lambda name, **settings: running_worker(tmp_path / name, redis_url=redis.url, **BRISK, **settings)


async def record_without_queueing(url, body):
    """As an earlier version leaves it, whose queue this one does not read."""
    store = Store(Settings().with_redis(url))
    job_id = await JobRecords(store).create("price", body, {}, None, "quick")
    entry = await store.redis.hget("fairstrike:queue:entries", job_id)
    assert await store.redis.xdel("fairstrike:queue:stream:quick", entry)
    await store.close()
    return job_id


def test_jobs_wait_for_a_worker_and_sigterm_drains_it(redis, client, worker):
    first = client.put("/v1/parameter-sets/pin", json={"model": HESTON}).json()
    expected = client.post("/v1/price", json=STORED).json()
    pinned, dropped, slow = (submit(client, body) for body in (STORED, STORED, simulation()))
    stranded = asyncio.run(record_without_queueing(redis.url, client.build_request("POST", "/", json=PRICE).content))
    assert client.post("/v1/price", json=PRICE, headers=AS_JOB).json()["code"] == "busy"
    client.delete(f"/v1/jobs/{dropped}")
    client.put("/v1/parameter-sets/pin", json={"model": PRICE["model"]})
    client.delete(f"/v1/parameter-sets/{first['id']}")

    with worker("first", drain_seconds=0.5) as draining:
        assert ended(client, pinned)["result"] == expected
        assert ended(client, dropped)["attempts"] == 0
        assert [ended(client, job_id)["status"] for job_id in (stranded, slow)] == ["succeeded"] * 2
        check = subprocess.run([*COMMAND, "check", "--worker"], env=environment(redis_url=redis.url), cwd=ROOT)
        assert check.returncode == 0

        endless, behind = under_way(client, submit(client, ENDLESS)), submit(client, ENDLESS)
        assert draining.stop(signal.SIGTERM) == 0
    assert [(job["status"], job["attempts"]) for job in (read(client, endless), read(client, behind))] == [
        ("queued", 0)
    ] * 2
    assert client.get("/readyz").json()["workers"] == 0
    for job_id in (endless, behind):
        client.delete(f"/v1/jobs/{job_id}")


def test_pricing_goes_on_without_redis_and_the_rest_recovers(redis, client, worker):
    with worker("first"), worker("second"):
        simulated = client.post("/v1/price", json=simulation(1000), headers=WAIT).json()
        endless = under_way(client, submit(client, ENDLESS))
        before = read(client, endless)
        redis.kill()
        try:
            assert client.post("/v1/price", json=PRICE, headers={"Idempotency-Key": "7"}).status_code == 200
            assert client.post("/v1/price", json=simulation(1000)).json() == simulated
            for reply in (
                *map(client.get, ("/readyz", "/v1/jobs", f"/v1/jobs/{endless}/events", "/v1/export/parameter-sets")),
                *(client.post("/v1/price", json=body) for body in (STORED, ENDLESS)),
                client.post("/v1/price", json=PRICE, headers=AS_JOB),
                client.post("/v1/calibrations", json=calibration()),
                client.put("/v1/parameter-sets/pin", json={"model": HESTON}),
            ):
                assert_retry_later(reply, "store_unavailable")
            # An EventSource would give up for good on a 503.
            stream = client.get(f"/v1/jobs/{endless}/events", headers={"Accept": "text/event-stream"})
            assert (stream.status_code, stream.headers["content-type"][:17]) == (200, "text/event-stream")
            assert ("retry: " in stream.text, "data:" in stream.text) == (True, False)
            assert "fairstrike_redis_up 0.0" in client.get("/metrics").text
            assert client.get("/healthz").status_code == 200
            time.sleep(1)  # the lease lapses
        finally:
            redis.start()
        until(lambda: client.get("/readyz").json().get("workers") == 2)
        assert client.post("/v1/calibrations", json=calibration(), headers=WAIT).json()["version"] == 1
        # The idle worker is offered the job, and finds its holder alive.
        time.sleep(2)
        after = client.delete(f"/v1/jobs/{endless}").json()
        assert (after["attempts"], after["started_at"]) == (1, before["started_at"])
        assert after["progress"] > before["progress"]


def test_a_redis_that_hangs_is_a_503(redis, client):
    send([redis.popen.pid], signal.SIGSTOP)
    try:
        assert_retry_later(client.get("/readyz"), "store_unavailable")
    finally:
        send([redis.popen.pid], signal.SIGCONT)
    assert client.get("/readyz").status_code == 200
