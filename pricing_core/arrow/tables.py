"""A request or a reply as one table: its rows are the columns, and the rest is JSON in the schema's metadata."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from pricing_core.arrow import REST
from pricing_core.arrow.columns import Cells, from_arrow, to_arrow
from pricing_core.coded import Coded, coded

Path = tuple[str, ...]
# A field's metadata: where the column stands in the JSON, and whether its text also holds numbers of years.
_PATH, _MIXED = b"path", b"mixed"
_NOT_COLUMNS = frozenset({"warnings", "shape"})
_TEXT = frozenset({"status", "implied_vol_status", "name", "detail", "method"})
_BY_SCENARIO = "positions.pnl"
# Shorter buffers are joined, since a write of each would cost more than the copy.
_LONG_BUFFER = 2**16


def request_table(columns: Mapping[str, Cells], rest: bytes) -> pa.Table:
    return pa.Table.from_arrays(list(map(to_arrow, columns.values())), list(columns), metadata={REST: rest})


def reply_table(reply: Any, within: str | None, encode: Callable[[Any], bytes]) -> pa.Table:
    """From a result, or its JSON as parsed. A book's rows are its `grid` unless they are to be its `positions`."""
    rest = _copied(reply)
    fields, arrays = [], []
    for name, path, holder in list(_columns(rest, within)):
        cells, metadata = holder[path[-1]], {_PATH: orjson.dumps(path)}
        holder[path[-1]] = None
        if path == ("grid", "time") and not all(isinstance(cell, float | None) for cell in cells):
            cells, metadata[_MIXED] = (
                Coded.of_list([None if cell is None else str(cell) for cell in _json(cells)]),
                b"1",
            )
        elif path[-1] in _TEXT:
            cells = coded(cells) if isinstance(cells, np.ndarray) else Coded.of_list(cells)
            cells = cells.with_cells(cells.cells)
        else:
            cells = np.asarray(cells, np.float64)
        arrays.append(to_arrow(cells.T if name == _BY_SCENARIO else cells))
        fields.append(pa.field(name, arrays[-1].type, metadata=metadata))
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, {REST: encode(rest)}))


def _json(times: list[Any]) -> Any:
    return orjson.loads(orjson.dumps(times))


def _copied(value: Any) -> Any:
    """Results as dicts that may be changed. Their columns are shared."""
    fields = vars(value) if hasattr(type(value), "model_fields") else value
    return {name: _copied(each) for name, each in fields.items()} if isinstance(fields, dict) else value


def _columns(reply: dict[str, Any], within: str | None) -> Iterator[tuple[str, Path, dict[str, Any]]]:
    """The name of each, as in the library's frames; its path; and what holds it."""

    def walk(holder: dict[str, Any], path: Path, prefix: str) -> Iterator[tuple[str, Path, dict[str, Any]]]:
        for name, value in holder.items():
            if isinstance(value, dict):
                yield from walk(value, (*path, name), prefix if name == "greeks" else f"{prefix}{name}.")
            elif isinstance(value, list | np.ndarray) and name not in _NOT_COLUMNS:
                yield prefix + name, (*path, name), holder

    if "grid" not in reply:
        yield from walk(reply, (), "")
    elif within == "positions":
        yield from walk(reply["positions"], ("positions",), "")
    else:
        yield from walk(reply["grid"], ("grid",), "")
        for name, risk in (reply.get("by_underlying") or {}).items():
            yield f"by_underlying.{name}.pnl", ("by_underlying", name, "pnl"), risk
        if reply["positions"]["pnl"] is not None:
            yield _BY_SCENARIO, ("positions", "pnl"), reply["positions"]


def reply_of(table: pa.Table) -> dict[str, Any]:
    """What the same reply in JSON parses to."""
    reply: dict[str, Any] = orjson.loads(table.schema.metadata[REST])
    for field, column in zip(table.schema, table.columns, strict=True):
        holder, (*steps, name) = reply, orjson.loads(field.metadata[_PATH])
        for step in steps:
            holder = holder[step]
        if pa.types.is_fixed_size_list(field.type):
            flat = from_arrow(pa.chunked_array([chunk.flatten() for chunk in column.chunks]))
            matrix = np.asarray(flat).reshape(len(column), -1)
            holder[name] = listed(matrix.T if field.name == _BY_SCENARIO else matrix)
        elif _MIXED in field.metadata:
            holder[name] = [cell and _years_or_date(cell) for cell in listed(from_arrow(column))]
        else:
            holder[name] = listed(from_arrow(column))
    return reply


def _years_or_date(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def listed(cells: Cells) -> list[Any]:
    """With None for NaN."""
    if isinstance(cells, np.ndarray) and (missing := np.isnan(cells)).any():
        cells = cells.astype(object)
        cells[missing] = None
    values: list[Any] = cells.tolist()
    return values


class _Pieces(list[Any]):
    """A file that keeps what is written to it. A column's buffer is kept as it is."""

    closed = False

    def write(self, data: Any) -> None:
        if len(data) >= _LONG_BUFFER:
            self.append(memoryview(data).cast("B"))
        elif self and isinstance(self[-1], bytearray):
            self[-1] += memoryview(data)
        else:
            self.append(bytearray(data))


def write_stream(table: pa.Table) -> list[memoryview]:
    """The pieces of a stream, which are mostly the table's own memory."""
    pieces = _Pieces()
    with pa.ipc.new_stream(pieces, table.schema) as writer:
        writer.write_table(table)
    return [memoryview(piece) for piece in pieces]


def read_stream(body: bytes) -> pa.Table:
    """It trusts the lengths that it reads, so check a stranger's first."""
    return pa.ipc.open_stream(pa.py_buffer(body), options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()


def columns_of(table: pa.Table, field: str) -> Iterator[tuple[Path, pa.ChunkedArray]]:
    """Where each column of a request belongs. Among `scenarios`, `rate.SPX` is the rate's column for SPX."""
    for name, column in zip(table.column_names, table.columns, strict=True):
        # pandas writes a filtered frame's index so.
        if not name.startswith("__index_level_"):
            yield (field, *(name.split(".", 1) if field == "scenarios" else [name])), column
