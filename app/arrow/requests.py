"""An Arrow body, as what the same request in JSON parses to."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.arrow.sizes import malformed, measure, too_large
from app.limits import MAX_ARROW_BYTES, MAX_ARROW_SHIFTS, MAX_JSON_VALUES, MAX_ROWS
from app.problems import Fault, Problem, shorten
from pricing_core.arrow import REST
from pricing_core.instruments.vanilla import Chain, PricedChain
from pricing_core.risk.scenario_sets import MAX_SCENARIOS, MAX_UNDERLYINGS, Scenarios

if TYPE_CHECKING:
    from pyarrow import Table


class Rows(NamedTuple):
    """What a request's columns are, and how many it may have."""

    field: str
    columns: Collection[str]
    most_rows: int
    most_columns: int
    most_cells: int


_OF_NAMES = ("right", "exercise", "premium")
_AXES = Scenarios.model_fields
# The kinds of work that travel as Arrow.
ROWS = {
    "chain": Rows("options", Chain.model_fields, MAX_ROWS, 32, MAX_JSON_VALUES),
    "implied_vol": Rows("options", PricedChain.model_fields, MAX_ROWS, 32, MAX_JSON_VALUES),
    "risk_scenarios": Rows("scenarios", _AXES, MAX_SCENARIOS, len(_AXES) * MAX_UNDERLYINGS, MAX_ARROW_SHIFTS),
}


def read_request(body: bytes, kind: str, parse_json: Callable[[bytes], Any]) -> Any:
    from pricing_core.arrow.columns import from_arrow
    from pricing_core.arrow.tables import columns_of, listed

    table = _checked_table(body, rows := ROWS[kind])
    if (rest := (table.schema.metadata or {}).get(REST)) is None:
        detail = f"Put the request's other fields, as JSON, in the schema's metadata under the key {REST.decode()}."
        raise Problem("malformed_arrow", detail)
    request = parse_json(rest)
    for path, column in columns_of(table, rows.field) if isinstance(request, dict) else ():
        holder = request
        for step in path[:-1]:
            if holder.get(step) is None:
                holder[step] = {}
            if not isinstance(holder := holder[step], dict):
                break
        if not isinstance(holder, dict) or holder.get(path[-1]) is not None:
            raise _refusal(path, "is given twice; make it one column, or leave it to the metadata")
        try:
            # An unknown column is refused by its name alone.
            cells = from_arrow(column) if path[1] in rows.columns else None
        except ValueError as error:
            raise _refusal(path, str(error)) from None
        # The library would take an array of doubles for the codes of names.
        is_listed = rows.field == "scenarios" or (path[1] in _OF_NAMES and isinstance(cells, np.ndarray))
        holder[path[-1]] = listed(cells) if is_listed and cells is not None else cells
    return request


def _checked_table(body: bytes, limits: Rows) -> "Table":
    import pyarrow

    from pricing_core.arrow.tables import read_stream

    size = measure(body, limits.most_columns)
    if size.nested is not None:
        raise _refusal((limits.field, size.nested), "has a nested Arrow type; send numbers, text, dates or timestamps")
    if size.rows > limits.most_rows:
        raise _refusal((limits.field,), f"has {size.rows:,} rows, and the limit is {limits.most_rows:,}; split it")
    if size.cells > limits.most_cells:
        raise too_large("cells, with a dictionary's counted for each batch", limits.most_cells)
    try:
        table = read_stream(body)
        table.validate()
        if _viewed_bytes(table) > MAX_ARROW_BYTES:
            raise too_large("bytes when it is unpacked", MAX_ARROW_BYTES)
        table.validate(full=True)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise malformed(shorten(str(error)).rstrip(".")) from None
    return table


def _viewed_bytes(table: "Table") -> int:
    """Every row of a column of views can show the same long text. A view's first four bytes are its length."""
    from pyarrow import types

    total = 0
    for chunk in (chunk for column in table.columns for chunk in column.chunks):
        cells = chunk.dictionary if types.is_dictionary(chunk.type) else chunk
        cells = getattr(cells, "storage", cells)
        if len(cells) and (types.is_string_view(cells.type) or types.is_binary_view(cells.type)):
            total += int(np.frombuffer(cells.buffers()[1], np.uint32, 4 * len(cells))[::4].sum(dtype=np.uint64))
    return total


def _refusal(path: tuple[str, ...], message: str) -> Problem:
    steps = list(map(shorten, path))
    pointer = "".join("/" + step.replace("~", "~0").replace("/", "~1") for step in steps)
    return Problem("invalid_input", f"{'.'.join(steps)} {message}.", [Fault(pointer=pointer, message=message)])
