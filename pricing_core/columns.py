"""Parallel arrays as fields. Each is held as a numpy array, and a scalar (a 0-d array) stands for a whole column.

A value of the wrong type refuses the whole input. A missing or impossible value costs only its row.
"""

import math
from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

from pricing_core.schema import TIME_SCHEMA, Spec, parse_moment, time_to_json

Column = NDArray[Any]
_PLAIN_NUMBERS = {float, int, type(None)}


def _is_column(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _convert(value: Any, parse: Callable[[Any], Any], dtype: type) -> Column:
    """Parse a scalar or each cell, naming the first row that fails. Repeated text is parsed once."""
    if not _is_column(value):
        return np.array(parse(value.item() if isinstance(value, np.ndarray) else value), dtype)
    cells = value.tolist() if hasattr(value, "tolist") else value
    try:
        if set(map(type, cells)) == {str}:
            parsed = {text: parse(text) for text in set(cells)}
            return np.fromiter(map(parsed.__getitem__, cells), dtype, len(cells))
        return np.fromiter(map(parse, cells), dtype, len(cells))
    except ValueError:
        for row, cell in enumerate(cells):
            try:
                parse(cell)
            except ValueError as error:
                raise PydanticCustomError("cell", "{reason}", {"reason": str(error), "row": row}) from None
        raise


def _parse_number(cell: object) -> float:
    if cell is None:
        return math.nan
    if isinstance(cell, bool) or not isinstance(cell, int | float | np.integer | np.floating):
        raise ValueError("must be a number, or null where it is missing")
    return float(cell)


def _plain_numbers(value: Any) -> Column | None:
    if isinstance(value, list | tuple):
        return np.array(value, np.float64) if set(map(type, value)) <= _PLAIN_NUMBERS else None
    if getattr(value, "ndim", 2) <= 1 and np.asarray(value).dtype.kind in "fiu":
        return np.array(value, np.float64)
    return None


def _numbers(value: Any) -> Column:
    plain = _plain_numbers(value)
    return _convert(value, _parse_number, np.float64) if plain is None else plain


def _times(value: Any) -> Column:
    """Doubles, or objects where any cell is a date."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        days = value.astype("datetime64[D]")
        if (days != value).any():
            raise ValueError("has date-times with no zone, or missing ones; give dates, or date-times with a zone")
        value = days
    plain = _plain_numbers(value)
    if plain is not None:
        return plain
    return _convert(value, lambda cell: (parse_moment if isinstance(cell, str | date) else _parse_number)(cell), object)


def _times_to_json(column: Column) -> Any:
    return np.vectorize(time_to_json, otypes=[object])(column).tolist() if column.dtype == object else column.tolist()


def _schema(cell: Mapping[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [cell, {"type": "array", "items": cell}]})


def choice_rules(codes: Mapping[str, float]) -> tuple[PlainValidator, PlainSerializer, WithJsonSchema]:
    """The annotations of a column of names, held as their codes."""
    names = {code: name for name, code in codes.items()}

    def parse(cell: object) -> float:
        if not isinstance(cell, str) or cell not in codes:
            raise ValueError(f"must be one of {', '.join(codes)}")
        return codes[cell]

    def to_json(column: Column) -> Any:
        return list(map(names.__getitem__, column.tolist())) if column.ndim else names[column.item()]

    return (
        PlainValidator(lambda value: _convert(value, parse, np.float64)),
        PlainSerializer(to_json, when_used="json"),
        _schema({"type": "string", "enum": list(codes)}),
    )


_AS_LIST = PlainSerializer(lambda column: column.tolist(), when_used="json")
_NUMBER = {"type": ["number", "null"]}
NumberColumn = Annotated[Column, PlainValidator(_numbers), _AS_LIST, _schema(_NUMBER)]
TimeColumn = Annotated[
    Column, PlainValidator(_times), PlainSerializer(_times_to_json, when_used="json"), _schema(TIME_SCHEMA)
]
# A column of results. NaN marks a row that has none, and is null in JSON.
ResultColumn = Annotated[
    Column, PlainValidator(np.asarray), _AS_LIST, WithJsonSchema({"type": "array", "items": _NUMBER})
]
StatusColumn = Annotated[
    Column, PlainValidator(np.asarray), _AS_LIST, WithJsonSchema({"type": "array", "items": {"type": "string"}})
]


class Table(Spec):
    """Columns of one length."""

    @property
    def rows(self) -> int:
        for column in self.__dict__.values():
            if isinstance(column, np.ndarray) and column.ndim:
                return column.size
        return 1

    @model_validator(mode="after")
    def _columns_line_up(self) -> Self:
        sizes = {name: value.size for name, value in self.__dict__.items() if getattr(value, "ndim", 0)}
        if len(set(sizes.values())) > 1:
            listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
            raise ValueError(f"columns differ in length ({listed}); give each the same length, or a scalar")
        return self

    def full(self, column: Column) -> Column:
        """A column with one value a row."""
        return column if column.ndim else np.full(self.rows, column)
