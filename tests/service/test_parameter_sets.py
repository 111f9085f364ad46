from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from app.api.replies import ParameterSet, ParameterSetList
from tests.service.bodies import HESTON, PRICE, WAIT, assert_problem, calibration, job_when
from tests.service.faults import store_of


def calibrate(client, **changes):
    reply = client.post("/v1/calibrations", json=calibration(**changes), headers=WAIT)
    assert reply.status_code == 200, reply.text
    return reply.json()


def price_stored(client, ref):
    return client.post("/v1/price", json=PRICE | {"model": {"type": "stored", "ref": ref}})


def test_calibrate_store_and_price(client):
    accepted = client.post("/v1/calibrations", json=calibration(name="flow"))
    assert accepted.status_code == 202
    assert accepted.headers["location"] == f"/v1/jobs/{accepted.json()['id']}"
    fitted = job_when(client, accepted.json()["id"], "succeeded")["result"]
    ParameterSet.model_validate(fitted, extra="forbid")
    assert (fitted["name"], fitted["version"], fitted["cached"]) == ("flow", 1, False)
    assert fitted["fit"]["rmse_vol"] < 0.005

    direct = client.post("/v1/price", json=PRICE | {"model": fitted["model"], "market": fitted["market"]}).json()
    for ref in ("flow", "flow@1", fitted["id"]):
        assert price_stored(client, ref).json() == direct | {"parameter_set": fitted["id"]}
    again = client.post("/v1/calibrations", json=calibration(name="flow"))
    assert (again.status_code, again.json()) == (200, fitted | {"cached": True})


def test_a_name_always_points_at_the_fit_that_was_last_returned(client):
    first, second = calibrate(client, name="moving"), calibrate(client, name="moving", objective="price")
    third = calibrate(client, name="moving")
    assert [fit["version"] for fit in (first, second, third)] == [1, 2, 3]
    assert (third["cached"], third["model"]) == (True, first["model"])
    assert client.get("/v1/parameter-sets/moving").json()["id"] == third["id"]


def test_identical_requests_at_once_make_one_version(client):
    with ThreadPoolExecutor(6) as pool:
        fits = list(pool.map(lambda _: calibrate(client, name="racing"), range(6)))
    assert {fit["version"] for fit in fits} == {1}


def test_a_stored_set_can_be_the_start(client):
    client.put("/v1/parameter-sets/start", json={"model": HESTON})
    fitted = calibrate(client, name=None, model={"type": "stored", "ref": "start"}, fixed=["kappa"])
    assert (fitted["model"]["kappa"], fitted["version"]) == (HESTON["kappa"], None)


def test_deleting_never_frees_a_version_number(client):
    for vol in (0.1, 0.2, 0.3):
        client.put("/v1/parameter-sets/marks-2", json={"model": {"type": "black_scholes", "vol": vol}})
    assert client.delete("/v1/parameter-sets/marks-2@3").status_code == 204
    assert client.get("/v1/parameter-sets/marks-2").json()["model"]["vol"] == 0.2
    listed = ParameterSetList.model_validate(client.get("/v1/parameter-sets?name=marks-2").json())
    assert [stored.version for stored in listed.parameter_sets] == [2, 1]
    assert client.delete("/v1/parameter-sets/marks-2").status_code == 204
    assert_problem(price_stored(client, "marks-2"), 404, "parameter_set_not_found", "/model/ref")
    assert_problem(client.delete("/v1/parameter-sets/marks-2"), 404, "parameter_set_not_found")
    assert client.put("/v1/parameter-sets/marks-2", json={"model": HESTON}).json()["version"] == 4


def test_a_retried_mark_makes_one_version(client):
    def mark(model):
        return client.put("/v1/parameter-sets/retried", json={"model": model}, headers={"Idempotency-Key": "close"})

    assert mark(HESTON).json() == mark(HESTON).json()
    assert_problem(mark(PRICE["model"]), 422, "idempotency_key_reused")
    assert client.get("/v1/parameter-sets?name=retried").json()["total"] == 1


def test_an_unnamed_fit_that_is_returned_again_is_kept_longer(service, client):
    key = f"fairstrike:set:{calibrate(client, name=None, objective='price')['id']}"
    with store_of(service) as store:
        store.expire(key, 600)
        assert calibrate(client, name=None, objective="price")["cached"] is True
        assert store.ttl(key) > 6 * 86_400


def test_a_deleted_fit_leaves_the_cache(client):
    client.delete(f"/v1/parameter-sets/{calibrate(client, name='gone')['id']}")
    assert calibrate(client, name="gone")["cached"] is False


@pytest.mark.parametrize("name", ["上证 50", "a:b*{c}", "<b>\"'", "100%"])
def test_a_name_is_only_text(client, name):
    stored = client.put(f"/v1/parameter-sets/{quote(name)}", json={"model": HESTON}).json()
    assert stored["name"] == name
    assert price_stored(client, f"{name}@1").json()["parameter_set"] == stored["id"]


@pytest.mark.parametrize("name", ["", "a@1", "a/b", "line\nbreak", "x" * 129, "ps_example"])
def test_a_name_that_could_not_be_read_back_is_refused(client, name):
    assert_problem(client.post("/v1/calibrations", json=calibration(name=name)), 422, "invalid_input", "/name")
