"""Long columns as Arrow. It is imported only for them, and only if pyarrow is installed."""

from collections.abc import Mapping
from typing import Any

import orjson
import pyarrow

from fairstrike.client.encoding import encode
from pricing_core.arrow import MOST_DIFFERENT_CELLS, REST
from pricing_core.arrow.columns import Cells, from_arrow
from pricing_core.arrow.tables import (
    columns_of,
    listed,
    read_stream,
    reply_of,
    reply_table,
    request_table,
    write_stream,
)
from pricing_core.coded import Coded, coded
from pricing_core.columns import Table, is_column, plain_numbers


def write_request(body: Mapping[str, Any]) -> list[memoryview] | None:
    """None for `options` that are no table of numbers and text, of which JSON gets the service's own refusal."""
    if not isinstance(options := body.get("options"), Table | Mapping):
        return None
    given = options.written_columns() if isinstance(options, Table) else options
    columns: dict[str, Cells] = {}
    for name, column in given.items():
        if is_column(column):
            if not isinstance(name, str) or (cells := _cells(column)) is None:
                return None
            columns[name] = cells
    if len(set(map(len, columns.values()))) != 1:
        return None
    scalars = {name: value for name, value in given.items() if name not in columns}
    return write_stream(request_table(columns, encode({**body, "options": scalars})))


def _cells(column: Any) -> Cells | None:
    """What JSON would carry."""
    if (numbers := plain_numbers(column := coded(column))) is not None:
        return numbers
    cells = orjson.loads(encode(column.cells if isinstance(column, Coded) else column))
    if not isinstance(cells, list) or not set(map(type, cells)) <= {str, type(None)}:
        return None
    found = column.with_cells(cells) if isinstance(column, Coded) else Coded.of_list(cells)
    return found if len(found.cells) <= MOST_DIFFERENT_CELLS else None


def parsed(content: bytes, *, is_request: bool) -> dict[str, Any]:
    """As its JSON would parse: a reply, or a job's request."""
    table = read_stream(content)
    if not is_request:
        return reply_of(table)
    request: dict[str, Any] = orjson.loads(table.schema.metadata[REST])
    for (*steps, name), column in columns_of(table, "scenarios" if "positions" in request else "options"):
        holder = request
        for step in steps:
            holder[step] = holder.get(step) or {}
            holder = holder[step]
        holder[name] = listed(from_arrow(column))
    return request


def table_of(reply: bytes | dict[str, Any], within: str | None) -> pyarrow.Table:
    """From a stream, or from the JSON of a job or of an older service."""
    return read_stream(reply) if isinstance(reply, bytes) else reply_table(reply, within, encode)
