"""A result as an Arrow stream."""

from typing import Any

import orjson

from app.arrow import Stream
from app.arrow.requests import ROWS
from app.encoding import encode
from app.problems import Fault, Problem, shorten
from pricing_core.arrow import JOB

_OF_A_BOOK = ("grid", "positions")


def check_table(kind: str, within: str | None) -> None:
    if within is not None and not (kind == "risk_scenarios" and within in _OF_A_BOOK):
        others = f", or name one of: {', '.join(_OF_A_BOOK)}" if kind == "risk_scenarios" else ""
        detail = f"As Arrow, this reply has no table {shorten(within)!r}. Leave table out{others}."
        raise Problem("invalid_input", detail, [Fault(pointer="/table", message=detail)])


def write_reply(result: Any, within: str | None = None, job: dict[str, Any] | None = None) -> Stream:
    from pricing_core.arrow.tables import reply_table, write_stream

    table = reply_table(result, within, encode)
    if job is not None:
        table = table.replace_schema_metadata(table.schema.metadata | {JOB: orjson.dumps(job)})
    return Stream(write_stream(table))


def from_json(body: bytes, within: str | None) -> Stream | None:
    """From a result, or from a job that has one which is a table. A job's result is stored as JSON."""
    reply = orjson.loads(body)
    if "attempts" not in reply:
        return write_reply(reply, within)
    if reply["result"] is None or reply["kind"] not in ROWS:
        return None
    check_table(reply["kind"], within)
    return write_reply(reply["result"], within, reply | {"result": None})
