"""Keys, other sites' pages, and listening beyond loopback."""

import socket

import pytest

from app.api.application import create_app
from app.api.auth import Authenticator
from app.api.documenting import build_document
from app.api.routes.computing import EXAMPLES
from app.problems import Problem
from app.runtime.listening import check_exposure, listen
from app.runtime.startup_error import StartupError
from app.settings import Settings
from tests.launching import Process, running_service, running_worker
from tests.service.bodies import AS_JOB, HESTON, PRICE, WAIT, assert_problem, calibration
from tests.service.watching import log_line

OLD, NEW, WRONG = "the-old-key-0123456789", "the-new-key-9876543210", "not-a-key-of-this-service"
KEYS = {
    "risk read": "a-key-that-reads-0123",
    "ann@desk write": "a-key-that-writes-0123",
    "root admin": "name:read:a-key",
}
READ, WRITE, ADMIN = ({"X-API-Key": key} for key in KEYS.values())
DOCUMENT = build_document(create_app())


def settings(**changes):
    return Settings(**{"api_keys": None, "allow_keyless": False, "allowed_hosts": "", "host": "127.0.0.1"} | changes)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory, _compiled):
    keys = ", ".join([OLD, NEW, *(f"{holder} {key}" for holder, key in KEYS.items())])
    with running_service(tmp_path_factory.mktemp("keyed"), workers=0, api_keys=keys) as service:
        yield service


@pytest.mark.parametrize(
    "headers",
    [
        {"Authorization": f"Bearer {OLD}"},
        {"Authorization": f"bearer  {NEW}"},
        {"X-API-Key": NEW},
        {"X-API-Key": OLD, "Authorization": "Basic a-gateways-own"},
        {"X-API-Key": OLD, "Host": "pricing.example", "Origin": "https://portal.example"},
    ],
)
def test_any_of_the_keys_admits(keyed, headers):
    assert keyed.client.post("/v1/price", json=PRICE, headers=headers).status_code == 200


@pytest.mark.parametrize(
    "value", ["", "Bearer", f"Bearer {WRONG}", f"Bearer {OLD[:-1]}", f"Bearer {OLD},{NEW}", f"Basic {OLD}", "Bearer é"]
)
def test_anything_else_is_refused(keyed, value):
    reply = keyed.client.post("/v1/price", json=PRICE, headers={"Authorization": value.encode()})
    assert_problem(reply, 401, "unauthorized")
    assert reply.headers["www-authenticate"] == "Bearer"
    assert OLD[:-1] not in reply.text
    assert WRONG not in reply.text


def test_only_probes_and_pages_need_no_key(keyed):
    routes = [(method, path) for path, methods in DOCUMENT["paths"].items() for method in methods]
    open_routes = {path for method, path in routes if keyed.client.request(method, path).status_code != 401}
    assert open_routes == {"/healthz", "/readyz"}
    for path in ("/", "/docs", "/openapi.json", "/static-offline-docs/swagger-ui.css"):
        assert keyed.client.get(path, follow_redirects=True).status_code == 200
    assert keyed.client.get("/desk/%2e%2e/v1/jobs").status_code == 404


def test_each_role_may_do_what_those_below_it_may_and_one_thing_more(keyed):
    client, path = keyed.client, "/v1/parameter-sets/by-role"
    assert client.put(path, json={"model": HESTON}, headers=WRITE).json()["author"] == "ann@desk"
    assert client.put(path, json={"model": HESTON}, headers={"X-API-Key": OLD}).json()["author"] is None
    document = client.get("/v1/export/parameter-sets?ref=by-role", headers=READ).json()
    assert client.post(
        "/v1/price", json=PRICE | {"model": {"type": "stored", "ref": "by-role"}}, headers=READ
    ).is_success
    estimate = next(iter(EXAMPLES["volatility"].values()))
    assert client.post("/v1/estimates/volatility", json=estimate, headers=READ).status_code == 200
    for reply in (
        client.put(path, json={"model": HESTON}, headers=READ),
        client.post("/v1/import/parameter-sets", json=document, headers=READ),
        client.post("/v1/calibrations", json=calibration(name=None), headers=READ),
        client.post("/v1/estimates/volatility", json=estimate | {"name": "by-role"}, headers=READ | AS_JOB),
        client.delete(path, headers=READ),
        client.delete(path, headers=WRITE),
    ):
        assert_problem(reply, 403, "forbidden")
    assert client.delete(f"{path}@2", headers={"X-API-Key": NEW}).status_code == 204
    assert client.delete(path, headers=ADMIN).status_code == 204
    assert client.post("/v1/import/parameter-sets", json=document, headers=ADMIN).json()["imported"] == 2
    assert client.get(f"{path}@1", headers=READ).json()["author"] == "ann@desk"
    entries = client.get("/v1/audit?name=by-role", headers=READ).json()["entries"]
    assert [(entry["action"], entry["version"], entry["author"]) for entry in reversed(entries)] == [
        ("stored", 1, "ann@desk"), ("stored", 2, None), ("deleted", 2, None), ("deleted", 1, "root"),
        ("imported", 1, "root"), ("imported", 2, "root"),
    ]  # fmt: skip
    assert log_line(keyed, request_id=entries[0]["request_id"])["key_name"] == "root"


def test_a_key_cancels_its_own_jobs_and_an_admin_anyones(keyed):
    first, second = (keyed.client.post("/v1/price", json=PRICE, headers=READ | AS_JOB) for _ in range(2))
    assert first.json()["author"] == "risk"
    assert_problem(keyed.client.delete(first.headers["location"], headers=WRITE), 403, "forbidden")
    for job, key in ((first, READ), (second, ADMIN)):
        assert keyed.client.delete(job.headers["location"], headers=key).json()["status"] == "cancelled"


def test_a_worker_beside_a_kubernetes_service_signs_a_fit_for_its_sender(keyed, tmp_path):
    with running_worker(tmp_path / "log", "--data-dir", keyed.data_dir, port="tcp://127.0.0.1:8000", worker_niceness=0):
        headers = WRITE | WAIT | {"X-Request-Id": "the close"}
        fit = keyed.client.post("/v1/calibrations", json=calibration(name="signed"), headers=headers).json()
    (entry,) = keyed.client.get("/v1/audit?name=signed", headers=READ).json()["entries"]
    assert (fit["author"], entry["author"], entry["request_id"]) == ("ann@desk", "ann@desk", "the close")


def test_one_key_cannot_have_two_roles():
    with pytest.raises(ValueError, match="two names or roles") as refusal:
        settings(api_keys=f"ann read {OLD}, {OLD}")
    assert OLD not in str(refusal.value)


def test_swagger_ui_is_told_of_both_ways_to_send_a_key():
    schemes = DOCUMENT["components"]["securitySchemes"]
    assert (schemes["Bearer"]["scheme"], schemes["ApiKey"]["name"]) == ("bearer", "X-API-Key")
    assert DOCUMENT["security"] == [{"Bearer": []}, {"ApiKey": []}, {}]


def test_no_key_reaches_the_log_wherever_it_is_put(keyed):
    good = {"Authorization": f"Bearer {OLD}"}
    keyed.client.get(f"/v1/jobs/{NEW}", headers=good)
    keyed.client.get(f"/v1/jobs?key={NEW}", headers=good | {"X-Request-Id": NEW})
    keyed.client.post("/v1/price", json={NEW: 1}, headers=good)
    keyed.client.get("/v1/jobs", headers={"X-API-Key": WRONG, "X-Request-Id": "the last"})
    assert log_line(keyed, request_id="the last")["code"] == "unauthorized"
    seen = keyed.output + keyed.client.get("/metrics", headers=good).text + "".join(keyed.descendants().values())
    assert not [key for key in (OLD, NEW, WRONG) if key in seen]


@pytest.mark.parametrize(
    "keys", [",", " ", "a key with spaces", '["first-key", "second-key"]', "schlüssel", "ann owner k"]
)
def test_keys_that_could_not_work_stop_the_start(keys):
    with pytest.raises(ValueError, match="must be keys separated by commas"):
        settings(api_keys=keys)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_sites_page_changes_nothing(client, headers):
    for reply in (
        client.post("/v1/price", json=PRICE, headers=headers),
        client.post("/v1/import/quotes", files={"file": ("a.csv", b"1,2")}, headers=headers),
        client.put("/v1/parameter-sets/theirs", json={"model": HESTON}, headers=headers),
        client.delete("/v1/jobs/job_example", headers=headers),
    ):
        assert_problem(reply, 403, "cross_site")
    assert client.get("/v1/parameter-sets/theirs").status_code == 404
    assert not [name for name in client.options("/v1/price", headers=headers).headers if "access-control" in name]


def test_its_own_pages_work_and_cannot_be_framed(service):
    for headers in ({"Origin": service.url}, {"Origin": service.url, "Sec-Fetch-Site": "same-origin"}):
        assert service.client.post("/v1/price", json=PRICE, headers=headers).status_code == 200
    for path in ("/", "/docs"):
        page = service.client.get(path, headers={"Sec-Fetch-Site": "cross-site"}, follow_redirects=True)
        assert (page.status_code, page.headers["x-frame-options"]) == (200, "DENY")


def test_a_name_pointed_at_this_machine_reads_nothing(client):
    rebound = {"Host": "other.example:8000", "Origin": "http://other.example:8000", "Sec-Fetch-Site": "same-origin"}
    assert_problem(client.get("/v1/parameter-sets", headers=rebound), 403, "unknown_host")
    assert_problem(client.post("/v1/price", json=PRICE, headers=rebound), 403, "unknown_host")
    assert client.get("/healthz", headers=rebound).status_code == 200


@pytest.mark.parametrize(
    ("host", "allowed", "is_admitted"),
    [
        *((host, "", True) for host in ("localhost", "LOCALHOST.:8000", "127.0.0.1:1", "[::1]:8000", "192.0.2.7")),
        *((host, "", False) for host in ("", "localhost.example", "127.0.0.1.example", "a@localhost", "é", "api")),
        ("api:8000", "desk.example, API", True),
        ("anything.example", "*", True),
    ],
)
def test_which_hosts_are_its_own(host, allowed, is_admitted):
    try:
        Authenticator(settings(allowed_hosts=allowed)).check("GET", "/v1/jobs", {b"host": host.encode()})
    except Problem:
        assert not is_admitted
    else:
        assert is_admitted


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7"])
def test_an_open_address_takes_a_key_or_the_flag(address):
    with pytest.raises(StartupError, match="--allow-keyless"):
        check_exposure(address, settings())
    check_exposure(address, settings(api_keys=OLD))
    check_exposure(address, settings(allow_keyless=True))


def test_an_empty_host_is_every_address_and_is_refused_before_binding(monkeypatch):
    monkeypatch.delattr(socket, "create_server")
    with pytest.raises(StartupError, match="no API key"):
        listen(settings(host=""))


def test_serve_refuses_an_open_address_without_a_key(tmp_path):
    refused = Process(["serve", "--host", "0.0.0.0", "--port", "0", "--data-dir", tmp_path / "data"], tmp_path / "log")
    try:
        assert refused.popen.wait(120) == 1
    finally:
        refused.popen.kill()
    assert "FAIRSTRIKE_API_KEYS" in refused.output
    assert "Traceback" not in refused.output
