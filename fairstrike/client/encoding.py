"""What a caller gives, as the bodies that the service takes."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import orjson

import pricing_core

_SETS_AT_ONCE, _SET_BYTES_AT_ONCE = 5_000, 2**25


def encode(value: object) -> bytes:
    # orjson writes NaN as null, which is how the service marks a missing cell.
    return orjson.dumps(value, default=_simplify, option=orjson.OPT_PASSTHROUGH_DATETIME)


def _simplify(value: Any) -> Any:
    if type(value) is date:
        return value.isoformat()
    # These bring numpy, which a command that sends only plain JSON does without.
    from pricing_core.frames import cells_of, is_frame
    from pricing_core.schema import plain_moment

    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_none=True)
    if is_frame(value) or isinstance(value, Mapping):
        return dict(value)
    if getattr(value, "dtype", None) is not None and value.dtype.kind == "M" and not hasattr(value, "isna"):
        return value.astype("datetime64[us]").tolist()
    return cells_of(value) if hasattr(value, "tolist") else plain_moment(value).isoformat()


def row_count(columns: Any) -> int:
    """Of the longest column of a table or a mapping, or 0."""
    if isinstance(columns, Mapping):
        return max(map(row_count, columns.values()), default=0)
    if isinstance(columns, list | tuple) or getattr(columns, "ndim", 0) > 0:
        return len(columns)
    return row_count(vars(columns)) if hasattr(columns, "model_dump") else 0


def reply_cells(body: Mapping[str, Any]) -> int:
    """Roughly how many cells the longest part of the reply to a chain, or to a book's scenarios, will have."""
    if "positions" not in body:
        return row_count(body.get("options"))
    shifts = body.get("shifts")
    axes = shifts if isinstance(shifts, Mapping) else getattr(shifts, "__dict__", {})
    scenarios = row_count(body.get("scenarios")) or math.prod(row_count(axis) or 1 for axis in axes.values())
    return scenarios * (row_count(body["positions"]) if body.get("by_position") else 1)


def pieces(document: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Documents small enough for one request each."""
    sets = document.get("parameter_sets")
    if not isinstance(sets, list):
        yield document
        return
    start = size = 0
    for end, stored in enumerate(sets):
        length = len(encode(stored))
        if end > start and (end - start == _SETS_AT_ONCE or size + length > _SET_BYTES_AT_ONCE):
            yield {**document, "parameter_sets": sets[start:end]}
            start, size = end, 0
        size += length
    yield {**document, "parameter_sets": sets[start:]}


def model_or_ref(model: Any) -> Any:
    return {"type": "stored", "ref": model} if isinstance(model, str) else model


def with_model_or_ref(body: Any) -> Any:
    return {**body, "model": model_or_ref(body["model"])} if isinstance(body, Mapping) and "model" in body else body


def book_of(fields: Any) -> Any:
    """A book, or the marks within one, with a set's name read as that set wherever a model stands."""
    if not isinstance(fields, Mapping):
        return fields
    book = dict(with_model_or_ref(fields))
    if "positions" in book:
        book["positions"] = list(map(with_model_or_ref, book["positions"]))
    if isinstance(book.get("underlyings"), Mapping):
        book["underlyings"] = {name: book_of(marks) for name, marks in book["underlyings"].items()}
    history: Any = book.get("history")
    if hasattr(history, "columns"):
        book["history"] = {name: history[name] for name in ("prices", "dates", "implied_vols") if name in history}
    return book


def table_as(table: Any, kind: str) -> Any:
    """The library reads a DataFrame or a table of another kind, so that it means here what it means there."""
    return table if isinstance(table, Mapping) else getattr(pricing_core, kind).model_validate(table)


def series_as(series: Any, name: str) -> dict[str, Any]:
    """A column; or a DataFrame or a mapping that has that column, and perhaps `dates`."""
    if isinstance(series, Mapping) or hasattr(series, "columns"):
        return {column: series[column] for column in (name, "dates") if column in series}
    return {name: series}


def day_of(day: Any) -> dict[str, Any]:
    fields = dict(day)
    return fields | {"quotes": table_as(fields["quotes"], "Quotes")} if "quotes" in fields else fields
