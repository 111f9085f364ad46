"""Errors as RFC 9457 problem details."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

if TYPE_CHECKING:  # it imports numpy, which the commands and a worker's own process do without
    from pricing_core.errors import PricingError

Body = TypeVar("Body", bound=BaseModel)
MEDIA_TYPE = "application/problem+json"
# Every code, and its status. Those of the core are all 422.
STATUSES = {
    "malformed_json": 400,
    "malformed_arrow": 400,
    "invalid_header": 400,
    "malformed_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "cross_site": 403,
    "unknown_host": 403,
    "not_found": 404,
    "job_not_found": 404,
    "parameter_set_not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "job_cancelled": 409,
    "import_conflict": 409,
    "body_too_large": 413,
    "unsupported_media_type": 415,
    "invalid_input": 422,
    "expired": 422,
    "unsupported": 422,
    "undefined_model": 422,
    "no_usable_quotes": 422,
    "out_of_range": 422,
    "too_costly": 422,
    "out_of_time": 422,
    "out_of_memory": 422,
    "idempotency_key_reused": 422,
    "rate_limited": 429,
    "busy": 429,
    "headers_too_large": 431,
    "internal_error": 500,
    "worker_died": 500,
    "unknown_format": 500,
    "not_ready": 503,
    "store_unavailable": 503,
    "store_full": 503,
}
_MOST_FAULTS = 20
# pydantic gives its faults all at once or not at all, at about a kilobyte each.
_MOST_FAULTS_TO_READ = 200_000
_LONGEST_QUOTE = 200


class Fault(BaseModel):
    pointer: str = Field(description="A JSON pointer into the request body.")
    message: str = Field(description="What is wrong there.")


class ProblemDetails(BaseModel):
    """Why a request was refused, or failed."""

    type: str = Field(description="Always `about:blank`; switch on `code`.")
    title: str = Field(description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    code: str = Field(description="A stable name for the kind of problem.", json_schema_extra={"examples": [*STATUSES]})
    detail: str = Field(description="The cause, and how to fix it.")
    errors: list[Fault] = Field(description="The fields at fault, if any.")


class Problem(Exception):
    def __init__(self, code: str, detail: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(code, detail, faults)
        self.code, self.detail, self.faults, self.status = code, detail, faults, STATUSES[code]

    def details(self, pointer_prefix: str = "") -> ProblemDetails:
        return ProblemDetails(
            type="about:blank",
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            code=self.code,
            detail=self.detail,
            errors=[Fault(pointer=pointer_prefix + fault.pointer, message=fault.message) for fault in self.faults],
        )


def internal_error() -> Problem:
    return Problem("internal_error", "Fairstrike failed on this request. That is a bug, and its log has the trace.")


def from_pricing_error(error: "PricingError") -> Problem:
    return Problem(error.code, error.detail, [Fault(pointer=at, message=text) for at, text in error.faults.items()])


def validate(kind: type[Body], body: Any, pointer: str = "") -> Body:
    """`pointer` is where `body` stands, if it is only a part of the request."""
    try:
        valid: Body = kind.__pydantic_validator__.validate_python(body)
    except ValidationError as error:
        raise from_validation_error(error, body, pointer) from None
    return valid


def from_validation_error(error: ValidationError, body: Any, pointer: str = "") -> Problem:
    if (count := error.error_count()) > _MOST_FAULTS_TO_READ:
        detail = f"The request has {count:,} faults, too many to list. Send a small part of it to see what they are."
        return Problem("invalid_input", detail)
    return from_validation(error.errors(include_url=False, include_input=False), body, pointer)


def from_validation(errors: Sequence[Mapping[str, Any]], body: Any, pointer: str = "") -> Problem:
    faults = [_fault(error, errors, body, pointer) for error in errors[:_MOST_FAULTS]]
    # A misspelt field is reported as unknown and as missing, and the first is the cause.
    faults.sort(key=lambda fault: not fault.message.startswith("is not a known field"))
    first = faults[0]
    subject = first.pointer[1:].replace("/", ".") or "The request"
    more = f" There are {len(errors) - 1} more; see errors." if len(errors) > 2 else ""
    more = more or (" There is one more; see errors." if len(errors) == 2 else "")
    return Problem("invalid_input", f"{subject} {first.message}.{more}", faults)


def shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"


def _fault(error: Mapping[str, Any], errors: Sequence[Mapping[str, Any]], body: Any, within: str) -> Fault:
    kind, context, location = error["type"], error.get("ctx", {}), error["loc"]
    path = _path_in(body, location[:-1] if kind == "missing" else location)
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if kind == "missing":
        path, message = [*path, location[-1]], "is required"
    elif kind == "extra_forbidden":
        siblings = (other for other in errors[:_MOST_FAULTS] if other["loc"][:-1] == location[:-1])
        missing = [str(other["loc"][-1]) for other in siblings if other["type"] == "missing"]
        guess = get_close_matches(shorten(str(location[-1])), missing, 1)
        message = "is not a known field; " + (f"it may be {guess[0]}" if guess else "check its spelling, or remove it")
    elif kind == "union_tag_invalid":
        path, message = [*path, "type"], f"must be one of {context['expected_tags']}"
    elif kind == "union_tag_not_found":
        path, message = [*path, "type"], "is required"
    elif kind in ("model_type", "model_attributes_type"):
        message = "should be an object"
    elif kind in ("tuple_type", "list_type"):
        message = "should be an array"
    elif kind == "too_long":
        message = f"has too many items; the limit is {context['max_length']:,}"
    elif kind == "too_short":
        message = f"needs at least {context['min_length']} valid item(s)"
    elif kind == "cell":
        path = [*path, context["row"]]
    pointer = "".join("/" + shorten(str(part)).replace("~", "~0").replace("/", "~1") for part in path)
    return Fault(pointer=within + pointer, message=shorten(message.removeprefix("String ")))


def _path_in(body: Any, location: Sequence[str | int]) -> list[str | int]:
    """pydantic's location without the names of union members, which are not in the body."""
    path: list[str | int] = []
    tagged = None
    for part in location:
        # A member's name may also be that of one of its fields, as a barrier's is.
        if isinstance(body, dict) and body is not tagged and part == body.get("type"):
            tagged = body
            continue
        in_object = isinstance(body, dict) and part in body
        if in_object or (isinstance(body, list) and isinstance(part, int) and part < len(body)):
            path.append(part)
            body = body[part]
    return path
