import json
import re

import pytest

from tests.launching import ROOT
from tests.service.bodies import WAIT

DOCUMENT = json.loads((ROOT / "openapi" / "openapi.json").read_text(encoding="utf-8"))
OPERATIONS = [(method, path) for path, methods in DOCUMENT["paths"].items() for method in methods]


def as_form(example):
    return {"files": {"file": example["file"].encode()}, "data": {"options": json.dumps(example["options"])}}


def test_the_committed_document_is_the_served_one(client):
    assert client.get("/openapi.json").json() == DOCUMENT, "run `make openapi`"


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_try_it_out_succeeds_untouched(client, method, path):
    operation = DOCUMENT["paths"][path][method]
    for parameter in operation.get("parameters", []):
        if parameter["in"] == "path":
            path = path.replace(f"{{{parameter['name']}}}", next(iter(parameter["examples"].values()))["value"])
    bodies = [{}]
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        # Swagger UI starts with JSON, and a stream cannot be typed.
        if "arrow" in media_type:
            continue
        examples = [example["value"] for example in content["examples"].values()]
        bodies = [{"json": body} if media_type == "application/json" else as_form(body) for body in examples]
    assert bodies
    for body in bodies:
        reply = client.request(method, path, headers=WAIT, **body)
        assert reply.status_code in (200, 204), reply.text


def test_every_field_is_described_and_every_reference_resolves():
    schemas = DOCUMENT["components"]["schemas"]
    fields = {f"{name}.{key}": field for name in schemas for key, field in schemas[name].get("properties", {}).items()}
    assert [name for name, field in fields.items() if "description" not in field and "const" not in field] == []
    assert set(re.findall(r"#/components/schemas/([^\"]+)", json.dumps(DOCUMENT))) <= schemas.keys()


def test_swagger_ui_needs_no_internet(client):
    page = client.get("/docs").text
    assert "://" not in page
    assert '"validatorUrl": null' in page
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert assets
    assert all(client.get(asset).status_code == 200 for asset in assets)


def test_metrics_name_routes_and_never_a_clients_text(client):
    client.get("/v1/jobs/my-secret")
    text = client.get("/metrics").text
    assert 'route="/v1/jobs/{id}"' in text
    assert "my-secret" not in text
