"""SIGKILL, for each process and for all at once."""

import re
import signal
import threading
from contextlib import ExitStack

import httpx
import pytest

from app.api.routes.computing import EXAMPLES
from app.store.queues import GROUP
from fairstrike.client import Client
from tests.core.study_days import note_days
from tests.launching import Process, running_service, until
from tests.service.bodies import PRICE, WAIT, calibration, job_when
from tests.service.faults import (
    BRISK,
    ENDLESS,
    all_end,
    ended,
    kill,
    pool_processes,
    read,
    redis_server,
    send,
    simulation,
    store_of,
    submit,
    under_way,
    workers,
)

STUDY = {"days": note_days(6), "models": {"BAW": {"type": "black_scholes"}, "SV": {"type": "heston"}}}
OTHERS = {
    "/v1/surface": EXAMPLES["surface"]["By delta"],
    "/v1/risk/var": EXAMPLES["risk_var"]["Historical"],
    "/v1/risk/explain": EXAMPLES["risk_explain"]["One day's move"],
    "/v1/bond-futures/basis": next(iter(EXAMPLES["bond_basis"].values())),
    "/v1/price": EXAMPLES["price"]["A phoenix, on a schedule"],
}


class Deployment:
    """A service that can be started again on the same folder."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self.start()

    def start(self):
        self.service = self._stack.enter_context(running_service(self._folder, **BRISK))
        self.client = self.service.client

    def submit_some_of_each(self, name, hold=()):
        """The first is held halfway, by freezing the processes in `hold`."""
        running = submit(self.client, simulation())
        if hold:
            under_way(self.client, running)
            send(hold, signal.SIGSTOP)
        fit = submit(self.client, calibration(name=name), "/v1/calibrations")
        surface = submit(self.client, calibration(name=f"{name}'s", model={"type": "surface"}), "/v1/calibrations")
        others = (submit(self.client, body, path) for path, body in OTHERS.items())
        return running, fit, surface, submit(self.client, STUDY, "/v1/studies/model-comparison"), *others

    def results(self, jobs):
        results = [ended(self.client, job_id)["result"] for job_id in jobs]
        assert all(results)
        requests = [self.client.get(f"/v1/jobs/{job_id}/request").json() for job_id in jobs[3:]]
        assert requests == [STUDY, *OTHERS.values()]
        for place in (1, 2):
            results[place] = {part: results[place][part] for part in ("version", "cached", "model", "market", "fit")}
        return results


class Marker(threading.Thread):
    """A client that stores version after version, and retries until each is acknowledged."""

    def __init__(self, deployment, name):
        super().__init__(daemon=True)
        self._deployment, self._path = deployment, f"/v1/parameter-sets/{name}"
        self.acknowledged, self.stopping, self.pause = [], threading.Event(), 0.005
        self.start()

    def run(self):
        with httpx.Client(trust_env=False) as client:
            while not self.stopping.wait(self.pause):
                self.acknowledged.append(until(lambda: self._put(client), 180))

    def _put(self, client):
        count = len(self.acknowledged)
        marks = {"model": {"type": "black_scholes", "vol": 0.1 + count / 1e5}, "note": str(count)}
        try:
            url = self._deployment.service.url + self._path
            reply = client.put(url, json=marks, headers={"Idempotency-Key": str(count)})
        except httpx.TransportError:
            return None
        return reply.is_success and reply.json()


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with ExitStack() as stack:
        yield Deployment(tmp_path_factory.mktemp("crashes"), stack)


@pytest.fixture(scope="module")
def undisturbed(deployment):
    return deployment.results(deployment.submit_some_of_each("undisturbed"))


def tear_the_log(service):
    """As a power cut leaves it: half a command, and then blocks that were never written."""
    (log,) = service.data_dir.glob("appendonlydir/*.incr.aof")
    with log.open("ab") as file:
        file.write(b"*1\r\n$5\r\nMULTI\r\n*4\r\n$4\r\nHSET\r\n$15\r\nfairstrike:s" + bytes(5000))


@pytest.mark.parametrize("victim", ["worker", "redis", "api", "everything"])
def test_accepted_work_ends_as_if_undisturbed(deployment, undisturbed, victim):
    service, marker = deployment.service, Marker(deployment, f"marks-{victim}")
    address = (service.data_dir / "redis.url").read_text()
    try:
        until(lambda: marker.acknowledged)
        everything, doomed = (
            list(service.descendants()),
            workers(service) if victim == "worker" else redis_server(service),
        )
        held = pool_processes(service)
        jobs = deployment.submit_some_of_each(victim, held)
        if victim == "worker":
            kill(doomed)
        elif victim == "redis":
            kill(doomed)
            send(held, signal.SIGCONT)
        else:
            send([service.popen.pid, *(everything if victim == "everything" else ())], signal.SIGKILL)
            all_end(everything)
            tear_the_log(service)
            deployment.start()
        # The kill had to find it writing. From now on it would only take time from the jobs.
        marker.pause = 0.1
        assert deployment.results(jobs) == undisturbed
    finally:
        marker.stopping.set()
        marker.join()

    def stored(name):
        return deployment.client.get("/v1/export/parameter-sets", params={"ref": name}).json()["parameter_sets"]

    assert [fit["model"] for fit in stored(victim)] == [undisturbed[1]["model"]]
    unsaid = {"cached": False, "author": None, "as_of": None}
    assert [marks | unsaid for marks in stored(f"marks-{victim}")] == marker.acknowledged
    with Client(deployment.service.url) as desk:
        for name in (victim, f"{victim}'s", f"marks-{victim}"):
            assert [entry["id"] for entry in desk.audit(name, 10**6)][::-1] == [each["id"] for each in stored(name)]
    # A worker that was started apart knows only this address.
    assert (service.data_dir / "redis.url").read_text() == address
    if victim == "redis":
        assert read(deployment.client, jobs[0])["attempts"] == 1


def transactions_on(service, set_id):
    """Redis replays a transaction of its log whole, or not at all."""
    (log,) = service.data_dir.glob("appendonlydir/*.incr.aof")
    transactions = re.findall(r"\r\nMULTI\r\n(.*?)\r\nEXEC\r\n", log.read_bytes().decode("latin-1"), re.DOTALL)
    return [each for each in transactions if f"fairstrike:set:{set_id}" in each]


def test_no_crash_can_come_between_a_change_and_its_audit_entry(deployment):
    client = deployment.client
    set_id = client.put("/v1/parameter-sets/audited", json={"model": PRICE["model"]}).json()["id"]
    document = client.get("/v1/export/parameter-sets?ref=audited").json()
    client.delete("/v1/parameter-sets/audited")
    client.post("/v1/import/parameter-sets", json=document)
    actions = [re.findall(r'"action":"(\w+)"', each) for each in transactions_on(deployment.service, set_id)]
    assert actions == [["stored"], ["deleted"], ["imported"]]


def test_no_crash_can_come_between_storing_a_fit_and_ending_its_job(deployment):
    client, name = deployment.client, 'odd "version":null'
    job = ended(client, submit(client, calibration(name=name), "/v1/calibrations"))
    assert job["result"] == client.get(f"/v1/parameter-sets/{job['result']['id']}").json()
    assert (job["result"]["name"], job["result"]["version"]) == (name, 1)
    (storing,) = transactions_on(deployment.service, job["result"]["id"])
    assert re.search(rf"fairstrike:job:{job['id']}\s+\$6\s+status\s+\$9\s+succeeded", storing)


def test_a_job_that_kills_its_worker_fails_after_three_tries(deployment):
    service, client = deployment.service, deployment.client
    killer, behind = submit(client, ENDLESS), submit(client, simulation(2))
    for attempt, victim in enumerate((pool_processes, workers, pool_processes), 1):
        under_way(client, killer, attempt)
        kill(victim(service))
    job = ended(client, killer)
    assert (job["error"]["code"], job["attempts"]) == ("worker_died", 3)
    assert ended(client, behind)["status"] == "succeeded"
    assert client.post("/v1/price", json=simulation(2), headers=WAIT).status_code == 200


def test_a_worker_outlives_the_processes_that_it_computes_in(deployment):
    service, client = deployment.service, deployment.client
    before = workers(service)
    kill(service.find("app.process_pool worker"))
    job = ended(client, submit(client, PRICE))
    assert (job["status"], job["attempts"], workers(service)) == ("succeeded", 1, before)


def test_a_death_before_the_job_arrived_is_not_held_against_it(deployment):
    service, client = deployment.service, deployment.client
    ended(client, submit(client, PRICE))
    # Frozen, they look alive to the worker, as one does for an instant after it is killed.
    send(idle := pool_processes(service), signal.SIGSTOP)
    job_id = submit(client, PRICE)
    job_when(client, job_id, "running")
    kill(idle)
    job = ended(client, job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", 1)


def test_a_second_server_on_the_folder_is_refused(deployment, tmp_path):
    second = Process(["serve", "--port", "0", "--data-dir", deployment.service.data_dir], tmp_path / "second.log")
    assert second.popen.wait(120) == 1
    assert "Another Fairstrike is using" in second.output
    assert deployment.client.put("/v1/parameter-sets/after", json={"model": PRICE["model"]}).status_code == 200


def test_the_queue_forgets_dead_workers(deployment):
    def readers():
        return {each["name"] for stream in store.keys("*:stream:*") for each in store.xinfo_consumers(stream, GROUP)}

    with store_of(deployment.service) as store:
        (worker,) = until(lambda: workers(deployment.service))
        until(lambda: {name.rpartition("#")[2] for name in readers()} <= {str(worker)})
