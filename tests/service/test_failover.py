"""A firm's own Redis: replicated, behind Sentinel or one address, with a limited user and an awkward password."""

import re
import socket
import subprocess
import threading
from contextlib import ExitStack, suppress

import pytest
import redis
import yaml
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.runtime.redis_program import find_redis_program
from app.settings import Settings
from app.store.permissions import COMMANDS
from app.store.pools import open_pool
from tests.launching import ROOT, Process, free_port, running_service, until
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, calibration
from tests.service.faults import BRISK, assert_retry_later, ended, submit
from tests.service.test_crashes import STUDY

PASSWORD = "hunter/2+two?#@=="
DOCUMENTED = re.search(
    r"ACL SETUSER fairstrike on >PASSWORD(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL
)
LEAST_ACL = DOCUMENTED[1].split()


def start_server(stack, folder, *lines, flags=()):
    """A client of it, which gains its `port` and its `popen`."""
    port = free_port()
    (own := folder / str(port)).mkdir()
    (own / "redis.conf").write_text("\n".join(["bind 127.0.0.1", f"port {port}", f'dir "{own}"', *lines, ""]))
    command = [find_redis_program(None).path, own / "redis.conf", *flags]
    popen = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
    stack.callback(popen.kill)
    client = stack.enter_context(redis.Redis("127.0.0.1", port, decode_responses=True, retry=Retry(NoBackoff(), 1)))
    client.port, client.popen = port, popen
    until(lambda: answers(client))
    return client


def answers(client):
    with suppress(redis.ConnectionError):
        return client.ping()


def follow(replica, primary):
    replica.replicaof("127.0.0.1", primary.port)
    until(lambda: replica.info("replication").get("master_link_status") == "up")


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def pair(stack, tmp_path):
    servers = [start_server(stack, tmp_path, 'save ""', "repl-diskless-sync-delay 0") for _ in range(2)]
    for server in servers:
        server.execute_command("ACL", "SETUSER", "fairstrike", "on", f">{PASSWORD}", *LEAST_ACL)
    follow(servers[1], servers[0])
    return servers


class Endpoint:
    """One address, as a managed Redis has. Only new connections go to a new `port`, as after a change in DNS."""

    def __init__(self, stack, port):
        self.port, self._listener = port, stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        stack.callback(self._listener.shutdown, socket.SHUT_RDWR)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self.port))
                for source, sink in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=(source, sink), daemon=True).start()

    def _copy(self, source, sink):
        with source, suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


def mark(client, key):
    return client.put("/v1/parameter-sets/eod", json={"model": HESTON}, headers={"Idempotency-Key": key})


def assert_nothing_was_refused_or_leaked(service, *servers):
    refused = {entry["object"] for server in servers for entry in server.acl_log()}
    assert [name for name in refused if not name.startswith("client|")] == []
    assert not re.search("hunter|Traceback|refused a command", service.output)


def test_writes_follow_a_failover_behind_one_address(stack, tmp_path, pair):
    old, new = pair
    endpoint = Endpoint(stack, old.port)
    url = f"redis://fairstrike:{PASSWORD}@{endpoint.address}/0"
    service = stack.enter_context(running_service(tmp_path, redis_url=url, root_path="/pricing/", **BRISK))
    client = service.client
    assert client.post("/v1/calibrations", json=calibration(name="eod"), headers=WAIT).json()["version"] == 1
    assert "no maxmemory" in service.output

    until(lambda: new.exists("fairstrike:name:eod"))
    new.replicaof("NO", "ONE")
    follow(old, new)
    assert_retry_later(client.get("/readyz"), "store_unavailable")
    assert_retry_later(mark(client, "second"), "store_unavailable")
    endpoint.port = new.port
    assert mark(client, "second").json()["version"] == 2
    assert client.get("/readyz").json()["writable"] is True
    assert ended(client, submit(client, STUDY, "/v1/studies/model-comparison"))["status"] == "succeeded"

    # The least ACL is enough for every other route too, with or without the proxy's prefix.
    document = client.get("/pricing/v1/export/parameter-sets").json()
    assert client.delete("/v1/parameter-sets/eod").status_code == 204
    assert client.post("/v1/import/parameter-sets", json=document).json()["imported"] == 2
    job = client.post("/pricing/v1/price", json=PRICE, headers=AS_JOB).headers["location"]
    assert (job[:17], client.get("/pricing").headers["location"]) == ("/pricing/v1/jobs/", "/pricing/")
    assert client.delete(job).status_code == 200
    for path in ("/v1/audit?name=eod", "/v1/parameter-sets?search=e", "/v1/jobs", f"{job}/request", "/metrics"):
        assert client.get(path).status_code == 200, path
    assert_nothing_was_refused_or_leaked(service, old, new)

    new.config_set("min-replicas-to-write", 2)
    assert_retry_later(client.get("/readyz"), "store_unavailable")


def test_sentinel_is_followed_and_what_was_acknowledged_is_on_a_replica(stack, tmp_path, pair):
    old, new = pair
    lines = f"sentinel monitor main 127.0.0.1 {old.port} 1", "sentinel down-after-milliseconds main 1000"
    sentinel = start_server(stack, tmp_path, *lines, flags=["--sentinel"])
    gone = start_server(stack, tmp_path, flags=["--sentinel"])
    url = f"redis+sentinel://fairstrike:{PASSWORD}@127.0.0.1:{gone.port},127.0.0.1:{sentinel.port}/main/2"
    service = stack.enter_context(running_service(tmp_path, redis_url=url, redis_replicas=1, **BRISK))
    client = service.client
    first = mark(client, "first").json()
    until(lambda: sentinel.sentinel_slaves("main"))
    gone.popen.kill()
    assert_nothing_was_refused_or_leaked(service, old)
    old.popen.kill()

    until(lambda: new.info("replication")["role"] == "master")
    assert until(lambda: (reply := client.get("/v1/parameter-sets/eod")).is_success and reply.json()) == first
    assert "replicas" in mark(client, "second").json()["detail"]
    for _ in range(2):
        retried = client.post("/v1/price", json=PRICE, headers=AS_JOB | {"Idempotency-Key": "unconfirmed"})
        assert_retry_later(retried, "store_unavailable")
    follow(start_server(stack, tmp_path, 'save ""'), new)
    assert until(lambda: (reply := mark(client, "second")).is_success and reply.json())["version"] == 2
    assert client.post("/v1/calibrations", json=calibration(name="eod"), headers=WAIT).json()["version"] == 3
    assert client.get("/v1/audit").json()["total"] == 3
    assert_nothing_was_refused_or_leaked(service, new)


def test_a_missing_permission_stops_the_start_and_is_named(stack, tmp_path):
    server = start_server(stack, tmp_path)
    server.execute_command(
        "ACL", "SETUSER", "desk", "on", f">{PASSWORD}", "~fairstrike:*", "&fairstrike:*", "+@all", "-xack"
    )
    worker = Process(["worker"], tmp_path / "log", redis_url=f"redis://desk:{PASSWORD}@127.0.0.1:{server.port}")
    stack.callback(worker.popen.kill)
    assert worker.popen.wait(120) == 1
    assert "SETUSER: +xack\n" in worker.output
    assert not re.search("hunter|Traceback", worker.output)


def test_the_documented_acl_has_what_is_checked_and_no_more():
    assert {rule[1:] for rule in LEAST_ACL if rule[0] == "+"} - {*COMMANDS} == {"info", "wait", "select", "ping"}


@pytest.mark.parametrize("password", ["a/b", "12/34", "a?b=c", "a#b", "a@b/c", "[a]:b", "pass%2Fword", "℀"])
@pytest.mark.parametrize("address", ["host:6379/3", "[::1]", "host?client_name=a@b"])
def test_a_password_may_hold_anything(password, address):
    read = redis.connection.parse_url(Settings(redis_url=f"redis://:{password}@{address}").redis_url.get_secret_value())
    assert (read["password"], read["host"] in ("host", "::1")) == (password.replace("%2F", "/"), True)


@pytest.mark.parametrize(
    "url", ["redis://:hunter/2", "redis://:hunter@host:99999", "redis+sentinel://:hunter@host", "hunter"]
)
def test_a_url_that_cannot_be_read_is_not_quoted(url):
    with pytest.raises(ValueError, match=r"must (be like|start with)") as refusal:
        Settings(redis_url=url)
    assert "hunter" not in str(refusal.value)


def test_a_sentinel_url_says_what_is_for_the_sentinels_and_what_for_the_primary():
    url = "rediss+sentinel://ann:a/b@one:1,two,[::1]:3/main/2?sentinel_password=c%20d&ssl_cert_reqs=none"
    pool = open_pool(Settings(redis_url=url).redis_url.get_secret_value(), False)
    of_sentinels = [each.connection_pool.connection_kwargs for each in pool.sentinel_manager.sentinels]
    assert [(each["host"], each["port"]) for each in of_sentinels] == [("one", 1), ("two", 26379), ("::1", 3)]
    assert {
        "password": "c d",
        "ssl": True,
        "ssl_cert_reqs": "none",
    }.items() <= pool.sentinel_manager.sentinel_kwargs.items()
    assert {"username": "ann", "password": "a/b", "db": 2}.items() <= pool.connection_kwargs.items()
    assert (pool.service_name, pool.connection_class.__name__) == ("main", "SentinelManagedSSLConnection")


def test_composes_redis_has_a_limit_for_the_guard_to_act_on(stack, tmp_path):
    command = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["redis"]["command"]
    flags = [re.sub(r"\$\{\w+:-(.*)}", r"\1", word) for word in command[1 : command.index("--requirepass")]]
    memory = start_server(stack, tmp_path, flags=flags).info("memory")
    assert (memory["maxmemory"], memory["maxmemory_policy"]) == (Settings().max_store_bytes, "noeviction")
