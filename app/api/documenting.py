"""The OpenAPI document, for routes that read their own bodies."""

from collections.abc import Iterable, Mapping
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.negotiation import has_arrow, has_tables
from app.api.reading import CSV
from app.arrow.requests import ROWS
from app.jobs.references import REF
from app.problems import MEDIA_TYPE, ProblemDetails
from pricing_core.arrow import MEDIA_TYPE as ARROW

_SCHEMAS = "#/components/schemas/{model}"
_BODIES: list[type[BaseModel]] = [ProblemDetails]
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": meaning,
        "content": {MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS.format(model="ProblemDetails")}}},
    }
    for status, meaning in (
        ("4XX", "The request must be fixed."),
        ("5XX", "The service failed, or Redis is unavailable."),
    )
}
_KEY = "One of the service's FAIRSTRIKE_API_KEYS, if it has any."
_MARKET_REF = {
    "type": "string",
    "description": f"In a request: the market of this stored set, with any other field here replacing its own. {REF}",
}
_SETS_USED = {
    "type": "object",
    "additionalProperties": {"type": "string"},
    "description": "With a stored market: the id of the set that was used, by its `ref`.",
}
_TABLE = {
    "name": "table",
    "in": "query",
    "description": "With `Accept: text/csv`: another table than the main one, by its path, such as `warnings`. As "
    "Arrow, a book has `grid` and `positions`.",
    "schema": {"type": "string"},
}
_ARROW_REQUEST, _ARROW_REPLY = (
    {"schema": {"type": "string", "format": "binary", "description": f"An Arrow IPC stream. {text}"}}
    for text in (
        "Its columns are those of `options`, or of `scenarios`. The rest of the request is JSON in the schema's "
        "metadata, under the key `fairstrike`.",
        "It has a row for each option or scenario. The rest of the reply is JSON in the schema's metadata, under the "
        "key `fairstrike`, and a job's own fields are under `fairstrike.job`.",
    )
)
_KEY_SCHEMES = {
    "Bearer": {"type": "http", "scheme": "bearer", "description": _KEY},
    "ApiKey": {"type": "apiKey", "in": "header", "name": "X-API-Key", "description": f"{_KEY} Either way will do."},
}


def body_of(kind: type[BaseModel], examples: Mapping[str, Any]) -> dict[str, Any]:
    """The `openapi_extra` that documents a JSON body."""
    _BODIES.append(kind)
    content = {
        "schema": {"$ref": _SCHEMAS.format(model=kind.__name__)},
        "examples": {title: {"summary": title, "value": value} for title, value in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def build_document(app: FastAPI) -> dict[str, Any]:
    document = FastAPI.openapi(app)
    _, schemas = models_json_schema([(kind, "validation") for kind in _BODIES], ref_template=_SCHEMAS)
    components = document["components"]["schemas"] | schemas["$defs"]
    _document_references(components, inputs=schemas["$defs"].keys())
    _document_tables(document["paths"])
    document["components"]["schemas"] = dict(sorted(components.items()))
    document["components"]["securitySchemes"] = _KEY_SCHEMES
    # The empty requirement is for a service without keys, which serves the same document.
    document["security"] = [*({name: []} for name in _KEY_SCHEMES), {}]
    return document


def _document_references(schemas: dict[str, Any], inputs: Iterable[str]) -> None:
    """They are written out before a request is validated, so the library's types do not name them."""
    schemas["Market"]["properties"]["ref"] = _MARKET_REF
    schemas["ImpliedVols"]["properties"]["parameter_sets"] = _SETS_USED
    stored = {"$ref": _SCHEMAS.format(model="Stored")}
    for name in set(inputs) - {"ExportedSet"}:
        fields = schemas[name].get("properties", {})
        for field in (fields.get("surface"), fields.get("model") if "market" in fields else None):
            if field is not None and _SCHEMAS.format(model="Stored") not in str(field):
                own = {key: field.pop(key) for key in ("$ref", "oneOf", "discriminator") if key in field}
                field.setdefault("anyOf", [own]).append(stored)


def _document_tables(paths: dict[str, Any]) -> None:
    for path, methods in paths.items():
        for operation in methods.values():
            replies = operation["responses"].get("200", {}).get("content")
            if path.endswith("/request"):
                replies[ARROW] = _ARROW_REQUEST
            if replies is None or not has_tables(path):
                continue
            replies[CSV] = {"schema": {"type": "string"}}
            operation["parameters"] = [*operation.get("parameters", ()), _TABLE]
            if has_arrow(path, operation["operationId"]):
                replies[ARROW] = _ARROW_REPLY
            if operation["operationId"] in ROWS:
                operation["requestBody"]["content"][ARROW] = _ARROW_REQUEST
