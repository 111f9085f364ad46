"""Results as JSON. NaN and infinity become null."""

from typing import Any

import numpy as np
import orjson
from pydantic import BaseModel

from pricing_core.schema import Spec

# orjson holds the GIL, so a long column is written in pieces, between which the event loop can run.
_CELLS_AT_ONCE = 4096
# It stands for a long column until the whole is joined. JSON has this byte nowhere else.
_GAP = b"\0"


def encode(value: Any) -> bytes:
    columns: list[list[bytes]] = []

    def simplify(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return _simplify(value)
        if value.size <= _CELLS_AT_ONCE:
            return orjson.Fragment(_array(value))
        columns.append(_pieces(value))
        return orjson.Fragment(_GAP)

    text = orjson.dumps(value, default=simplify)
    if not columns:
        return text
    first, *others = text.split(_GAP)
    return b"".join(
        [first, *(piece for column, after in zip(columns, others, strict=True) for piece in (*column, after))]
    )


def _array(cells: Any) -> bytes:
    cells = cells.tolist() if cells.dtype == object else np.ascontiguousarray(cells)
    return orjson.dumps(cells, option=orjson.OPT_SERIALIZE_NUMPY)


def _pieces(column: Any) -> list[bytes]:
    rows = max(_CELLS_AT_ONCE * len(column) // column.size, 1)
    pieces = [b"["]
    for first in range(0, len(column), rows):
        pieces += _array(column[first : first + rows])[1:-1], b","
    pieces[-1] = b"]"
    return pieces


def _simplify(value: Any) -> Any:
    if isinstance(value, Spec):
        # An input that is handed back must be valid as an input again.
        return orjson.Fragment(value.model_dump_json(exclude_none=True))
    if isinstance(value, BaseModel):
        return value.__dict__
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} has no JSON form")
