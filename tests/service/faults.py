"""What the tests of failures share."""

import json
import os
import signal
from contextlib import suppress

import redis

from tests.launching import processes, until
from tests.service.bodies import AS_JOB, HESTON, PRICE, assert_problem, job_when

# Settings under which a job is soon taken over, and neither starves beside other tests nor starves them.
BRISK = {"lease_seconds": 1, "worker_niceness": 0, "threads": 1}


def simulation(paths=1_000_000):
    """About a second for each million paths."""
    return PRICE | {"model": HESTON, "method": {"type": "monte_carlo", "paths": paths, "steps": 100}}


ENDLESS = simulation(500_000_000)
# Its cost is estimated at a fraction of a second, and it takes minutes.
MISJUDGED = PRICE | {"model": HESTON, "method": {"type": "monte_carlo", "target_error": 4e-4, "sobol": False}}


def submit(client, body, path="/v1/price", **headers):
    reply = client.post(path, json=body, headers=AS_JOB | headers)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def read(client, job_id):
    return client.get(f"/v1/jobs/{job_id}").json()


def ended(client, job_id):
    return job_when(client, job_id, "succeeded", "failed", "cancelled")


def under_way(client, job_id, attempt=1):
    """Wait until a process is working on this attempt."""
    until(lambda: (job := read(client, job_id)).get("attempts") == attempt and job["progress"] > 0)
    return job_id


def store_of(service):
    return redis.Redis.from_url((service.data_dir / "redis.url").read_text(), decode_responses=True)


def redis_server(service):
    return service.find("redis-server") + service.find("valkey-server")


def workers(service):
    return service.find("app worker")


def pool_processes(service, role="worker"):
    """Without the template that they are forked from."""
    found, table = service.find(f"app.process_pool {role}"), processes()
    return [pid for pid in found if pid in table and table[pid][0] in found]


def send(pids, which):
    assert pids
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, which)


def kill(pids):
    send(pids, signal.SIGKILL)
    all_end(pids)


def all_end(pids):
    until(lambda: not set(pids) & processes().keys())


def assert_retry_later(reply, code):
    assert_problem(reply, 503, code)
    assert int(reply.headers["retry-after"]) > 0


def log_of(process, job_id):
    lines = (json.loads(line) for line in process.output.split("\n")[:-1] if line.startswith("{"))
    return [line for line in lines if line.get("job_id") == job_id and line["process"] == "worker"]
