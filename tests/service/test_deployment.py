"""Stopping a service."""

import signal
from concurrent.futures import ThreadPoolExecutor

from tests.launching import Process, processes, running_service, until
from tests.service.bodies import WAIT
from tests.service.faults import BRISK, ENDLESS, read, simulation, under_way


def assert_stops_cleanly(service, children, stop_signal):
    assert (service.stop(stop_signal), children.keys() & processes().keys()) == (0, set())
    assert "Traceback" not in service.output


def test_sigterm_drains_and_ctrl_c_does_not_wait(tmp_path):
    with running_service(tmp_path, drain_seconds=600, **BRISK) as service, ThreadPoolExecutor() as pool:
        client, children = service.client, service.descendants()
        waiting = pool.submit(client.post, "/v1/price", json=simulation(), headers=WAIT)
        drained = under_way(client, until(lambda: client.get("/v1/jobs").json()["jobs"])[0]["id"])
        assert_stops_cleanly(service, children, signal.SIGTERM)
        assert waiting.result().status_code == 200

    with running_service(tmp_path, drain_seconds=600, **BRISK) as service, ThreadPoolExecutor() as pool:
        client, children = service.client, service.descendants()
        assert read(client, drained)["result"] == waiting.result().json()
        waiting = pool.submit(client.post, "/v1/price", json=ENDLESS, headers=WAIT)
        until(lambda: client.get("/v1/jobs").json()["total"] == 2)
        put_back = under_way(client, client.get("/v1/jobs").json()["jobs"][0]["id"])
        assert_stops_cleanly(service, children, signal.SIGINT)
        assert (waiting.result().status_code, waiting.result().json()["id"]) == (202, put_back)

    orphan = Process(["worker", "--data-dir", service.data_dir], tmp_path / "worker.log")
    assert orphan.popen.wait(120) == 1
    assert "A worker needs Redis" in orphan.output

    with running_service(tmp_path, workers=0) as service:
        client = service.client
        job = read(client, put_back)
        assert (job["status"], job["attempts"]) == ("queued", 0)
