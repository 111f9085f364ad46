"""Logs, metrics, and several API processes."""

import json
import logging
import os
import signal
import sys

import httpx
import pytest

from app.api.histograms import BOUNDS, Histograms, shared_file
from app.logs import JsonLog
from tests.launching import processes, running_service, until
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, calibration, job_when
from tests.service.watching import log_line, log_lines, metric

ANSWERED = "fairstrike_http_request_seconds_count"


def test_a_request_id_follows_its_job_to_the_worker(service):
    own = 'desk 7: "}{\\n <b>%s'
    reply = service.client.post("/v1/price", json=PRICE, headers=AS_JOB | {"X-Request-Id": own})
    assert reply.headers["x-request-id"] == own
    api = log_line(service, request_id=own, process="api")
    assert (api["status"], api["path"], api["job_id"]) == (202, "/v1/price", reply.json()["id"])
    assert log_line(service, request_id=own, process="worker", status="succeeded")["job_id"] == api["job_id"]


@pytest.mark.parametrize("given", [None, b"", b"a" * 129, "é".encode(), b"a\tb"])
def test_a_missing_or_unusable_id_is_replaced(service, given):
    reply = service.client.get("/v1/nothing%0A%FF", headers={} if given is None else {"X-Request-Id": given})
    assert len(reply.headers["x-request-id"]) == 24
    line = log_line(service, request_id=reply.headers["x-request-id"])
    assert (line["code"], line["level"], line["path"]) == ("not_found", "info", "/v1/nothing\n�")


def test_a_record_is_one_line_with_its_trace_and_without_secrets(tmp_path):
    with (tmp_path / "log").open("w") as file:
        logger = logging.Logger("a")
        logger.addHandler(log := JsonLog("api", ["a-long-secret"], file.fileno()))
        error = ValueError("a-long-secret\n\udc80")
        logger.error("Of %s.", "a-long-secret", exc_info=error, extra={"seconds": 1.5, "where": tmp_path})
        line = json.loads(until((tmp_path / "log").read_text))
        log.flush()
    assert (line["message"], line["exception"]) == ("Of [secret].", "ValueError: [secret]\n?")
    assert (line["level"], line["seconds"], line["where"]) == ("error", 1.5, str(tmp_path))


def test_a_log_that_nobody_reads_drops_lines_and_says_so():
    reading, writing = os.pipe()
    log, sent, kept = JsonLog("api", [], writing), 150_000, 0
    for _ in range(sent):
        log.write("info", "A line.", {})
    with open(reading) as pipe:
        for line in map(json.loads, pipe):
            sent -= line.get("lines", 1)
            kept += "lines" not in line
            if not sent:
                break
    log.flush()
    os.close(writing)
    assert kept < 150_000


def test_tallies_add_up_over_processes_and_outlive_one():
    file = shared_file(2)
    Histograms(file, 0).observe(("a", ""), BOUNDS[0])
    Histograms(file, 1).observe(("b", "c"), 1e3)
    successor = Histograms(file, 1)
    for labels in (("a", ""), ("b", "c")):
        successor.observe(labels, 1.5 * BOUNDS[0])
    os.close(file)
    totals = successor.totals()
    assert totals["a", ""].tolist() == [1, 1, *[0] * (len(BOUNDS) - 1), pytest.approx(2.5 * BOUNDS[0])]
    assert totals["b", "c"].tolist() == [0, 1, *[0] * (len(BOUNDS) - 2), 1, 1e3 + 1.5 * BOUNDS[0]]


def price_on_each_process(service, count):
    """Price on new connections until so many processes have answered. Gives how many prices that took."""
    sent, known = 0, len(log_lines(service, path="/v1/price"))

    def have_all_answered():
        nonlocal sent
        sent += 1
        assert service.client.post("/v1/price", json=PRICE, headers={"Connection": "close"}).status_code == 200
        return len({line["pid"] for line in log_lines(service, path="/v1/price")[known:]}) >= count

    until(have_all_answered)
    return sent


def test_api_processes_share_a_port_and_services_share_a_redis(tmp_path):
    with running_service(tmp_path, workers=0, api_processes=2) as first:
        # A connection kept open would be cut with the process that holds it.
        first.client.headers["Connection"] = "close"
        sent = price_on_each_process(first, 2)
        labels = {"route": "/v1/price", "method": "POST", "pricing_method": "analytic"}
        until(lambda: len(log_lines(first, path="/v1/price")) == sent)
        (second_process,) = first.find("api_process")
        os.kill(second_process, signal.SIGKILL)
        until(lambda: second_process not in processes())
        sent += price_on_each_process(first, 2)
        until(lambda: len(log_lines(first, path="/v1/price")) == sent)
        assert {metric(first.client, ANSWERED, **labels) for _ in range(10)} == {sent}

        job_id = first.client.post("/v1/calibrations", json=calibration()).json()["id"]
        assert metric(first.client, "fairstrike_queue_depth") == 1
        age = metric(first.client, "fairstrike_queue_age_seconds")
        until(lambda: metric(first.client, "fairstrike_queue_age_seconds") > age)

        (tmp_path / "other").mkdir()
        url = (first.data_dir / "redis.url").read_text()
        with running_service(tmp_path / "other", redis_url=url, worker_niceness=0) as other:
            fitted = job_when(first.client, job_id, "succeeded")["result"]
            again = other.client.post("/v1/calibrations", json=calibration(), headers=WAIT).json()
            assert again == fitted | {"cached": True}
            other.client.put("/v1/parameter-sets/marks", json={"model": HESTON})
            assert first.client.post("/v1/price", json=PRICE | {"model": {"type": "stored", "ref": "marks"}}).is_success
            names = "queue_depth", "queue_age_seconds", "cache_hits_total", "cache_misses_total"
            for service in (first, other):
                assert [metric(service.client, f"fairstrike_{name}") for name in names] == [0, 0, 1, 1]

        children = first.descendants()
        assert (first.stop(), children.keys() & processes().keys()) == (0, set())
        assert "Traceback" not in first.output


def test_killing_the_launcher_ends_every_api_process(tmp_path):
    with running_service(tmp_path, workers=0, api_processes=2) as service:
        children = service.descendants()
        service.stop(signal.SIGKILL)
        until(lambda: not children.keys() & processes().keys())
        with pytest.raises(httpx.ConnectError):
            service.client.get("/healthz")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has an idle class")
@pytest.mark.parametrize("niceness", [3, pytest.param(20, marks=pytest.mark.needs_an_idle_core)])
def test_every_thread_of_a_worker_makes_way_for_the_api(tmp_path, niceness):
    def priorities(pids):
        threads = (int(thread) for pid in pids for thread in os.listdir(f"/proc/{pid}/task"))
        return {(os.getpriority(os.PRIO_PROCESS, thread), os.sched_getscheduler(thread)) for thread in threads}

    with running_service(tmp_path, worker_niceness=niceness) as service:
        (worker,) = until(lambda: service.find("app worker"))
        children = until(lambda: [pid for pid, (parent, _) in processes().items() if parent == worker])
        policy = os.SCHED_IDLE if niceness == 20 else os.SCHED_OTHER
        assert priorities([worker, *children]) == {(min(os.nice(0) + niceness, 19), policy)}
        assert priorities([service.popen.pid]) == {(os.nice(0), os.SCHED_OTHER)}
