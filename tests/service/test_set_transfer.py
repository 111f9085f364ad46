import secrets

import pytest

from app.api.set_documents import ImportReport, SetDocument
from tests.service.bodies import HESTON, PRICE, WAIT, assert_problem, calibration

EXPORT, IMPORT = "/v1/export/parameter-sets", "/v1/import/parameter-sets"


def black(vol):
    return {"type": "black_scholes", "vol": vol}


def exported_set(name, version, **changes):
    head = {"id": f"ps_{secrets.token_hex(12)}", "name": name, "version": version}
    return head | {"created_at": "2026-01-02T17:30:00.000Z", "model": HESTON, "market": None, "fit": None} | changes


def document(*sets, **changes):
    return {"kind": "fairstrike.parameter_sets", "format": 1, "parameter_sets": list(sets)} | changes


def export(client, *refs):
    return client.get(EXPORT, params={"ref": refs}).json()["parameter_sets"]


def statuses(reply):
    report = ImportReport.model_validate(reply.json(), extra="forbid")
    return [(each.status, each.version) for each in report.parameter_sets]


def test_an_export_restores_every_version_and_only_once(client):
    client.put("/v1/parameter-sets/round 上证", json={"model": black(0.1)})
    fitted = client.post("/v1/calibrations", json=calibration(name="round 上证"), headers=WAIT).json()
    stored = PRICE | {"model": {"type": "stored", "ref": "round 上证"}}
    price, saved = client.post("/v1/price", json=stored).json(), client.get(EXPORT, params={"ref": "round 上证"})
    assert [each.version for each in SetDocument.model_validate(saved.json()).parameter_sets] == [1, 2]
    assert export(client, "round 上证@2", fitted["id"]) == saved.json()["parameter_sets"][1:]

    client.delete("/v1/parameter-sets/round 上证")
    assert_problem(client.get(EXPORT, params={"ref": "round 上证"}), 404, "parameter_set_not_found")
    assert statuses(client.post(IMPORT, json=saved.json())) == [("imported", 1), ("imported", 2)]
    assert statuses(client.post(IMPORT, json=saved.json())) == [("unchanged", 1), ("unchanged", 2)]
    assert client.get("/v1/parameter-sets/round 上证").json() == fitted
    assert client.post("/v1/price", json=stored).json() == price


def test_a_whole_export_has_every_named_set_in_order(client):
    sets = [exported_set("many", 2 * version) for version in range(1, 121)]
    unnamed = exported_set(None, None)
    assert client.post(IMPORT, json=document(unnamed, *sets)).json()["imported"] == 121
    assert [each for each in export(client) if each["name"] in ("many", None)] == sets
    assert export(client, unnamed["id"]) == [unnamed]
    assert client.put("/v1/parameter-sets/many", json={"model": HESTON}).json()["version"] == 241


def test_a_taken_version_stores_nothing_unless_it_is_appended(client):
    client.put("/v1/parameter-sets/taken", json={"model": black(0.1)})
    theirs = document(exported_set("free", 1), exported_set("taken", 1), exported_set("taken", 2, model=black(0.3)))
    problem = assert_problem(client.post(IMPORT, json=theirs), 409, "import_conflict", "/parameter_sets/1")
    assert "taken@1" in problem["detail"]
    assert client.get("/v1/parameter-sets/free").status_code == 404

    appended = client.post(IMPORT, json=theirs, params={"on_conflict": "append"})
    assert statuses(appended) == [("imported", 1), ("appended", 2), ("appended", 3)]
    assert client.get("/v1/parameter-sets/taken").json()["model"] == black(0.3)
    assert statuses(client.post(IMPORT, json=theirs)) == [("unchanged", 1), ("unchanged", 2), ("unchanged", 3)]

    theirs["parameter_sets"][2]["model"] = black(0.4)
    edited = client.post(IMPORT, json=theirs, params={"on_conflict": "append"})
    assert_problem(edited, 409, "import_conflict", "/parameter_sets/2")


def nested(depth):
    return {"a": nested(depth - 1)} if depth else {}


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        (document(format=2), "/format"),
        (document(kind="quotes"), "/kind"),
        (document(*[{}] * 5001), "/parameter_sets"),
        (document(exported_set("bad", 1), exported_set("bad", 1)), "/parameter_sets/1"),
        (document(exported_set("bad", None)), "/parameter_sets/0"),
        (document(exported_set("bad", 1, fit=nested(300))), "/parameter_sets/0"),
        (document(exported_set("a@b", 1)), "/parameter_sets/0/name"),
        (document(exported_set("bad", 1, id="ps_example")), "/parameter_sets/0/id"),
        (document(exported_set("bad", 1, created_at="1700000000")), "/parameter_sets/0/created_at"),
        (document(exported_set("bad", 1), exported_set("bad", 2, model=black(-1))), "/parameter_sets/1/model/vol"),
    ],
)
def test_a_bad_document_is_refused_whole(client, body, pointer):
    assert_problem(client.post(IMPORT, json=body), 422, "invalid_input", pointer)
    assert client.get("/v1/parameter-sets/bad").status_code == 404
