"""Parallel arrays as fields. Each is held as a numpy array, and a scalar (a 0-d array) stands for a whole column.

A value of the wrong type refuses the whole input. A missing or impossible value costs only its row.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema, model_validator
from pydantic_core import PydanticCustomError

from pricing_core.coded import Coded, coded
from pricing_core.frames import cells_of, columns_of, frame_from_arrow, frame_of, is_frame, same_values
from pricing_core.schema import TIME_SCHEMA, Spec, parse_moment, time_to_json

if TYPE_CHECKING:
    from pandas import DataFrame

Column = NDArray[Any]
_PLAIN_NUMBERS = {float, int, type(None)}


def is_column(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _convert(value: Any, parse: Callable[[Any], Any], dtype: type) -> Column:
    """Parse a scalar or each cell, naming the first row that fails. A repeated text or date is parsed once."""
    if not is_column(value):
        return np.array(parse(value.item() if isinstance(value, np.ndarray) else value), dtype)
    if isinstance(value := coded(value), Coded):
        return _convert_coded(value, parse, dtype)
    cells = cells_of(value)
    try:
        return np.fromiter(map(parse, cells), dtype, len(cells))
    except ValueError:
        return _convert_coded(Coded(list(cells), np.arange(len(cells))), parse, dtype)


def _convert_coded(column: Coded, parse: Callable[[Any], Any], dtype: type) -> Column:
    try:
        return np.take(np.fromiter(map(parse, column.cells), dtype, len(column.cells)), column.codes)
    except ValueError:
        codes, first_rows = np.unique(column.codes, return_index=True)
        for row, code in sorted(zip(first_rows.tolist(), codes.tolist(), strict=True)):
            try:
                parse(column.cells[code])
            except ValueError as error:
                raise PydanticCustomError("cell", "{reason}", {"reason": str(error), "row": row}) from None
        raise


def _parse_number(cell: object) -> float:
    if cell is None:
        return math.nan
    if isinstance(cell, bool) or not isinstance(cell, int | float | np.integer | np.floating):
        raise ValueError("must be a number, or null where it is missing")
    return float(cell)


def plain_numbers(value: Any) -> Column | None:
    if isinstance(value, Coded):
        return None if (cells := plain_numbers(value.cells)) is None else cells[value.codes]
    if isinstance(value, list | tuple):
        return np.array(value, np.float64) if set(map(type, value)) <= _PLAIN_NUMBERS else None
    if getattr(value, "ndim", 2) <= 1 and np.asarray(value).dtype.kind in "fiu":
        return np.array(value, np.float64)
    return None


def _numbers(value: Any) -> Column:
    plain = plain_numbers(value)
    return _convert(value, _parse_number, np.float64) if plain is None else plain


def _times(value: Any) -> Column:
    """Doubles, or objects where any cell is a date."""
    if isinstance(value, np.ndarray | np.datetime64) and value.dtype.kind == "M":
        value = np.asarray(value, "datetime64[us]")
    plain = plain_numbers(value := coded(value))
    if plain is not None:
        return plain
    return _convert(value, lambda cell: (parse_moment if isinstance(cell, str | date) else _parse_number)(cell), object)


def _times_to_json(column: Column) -> Any:
    return np.vectorize(time_to_json, otypes=[object])(column).tolist() if column.dtype == object else column.tolist()


def _schema(cell: Mapping[str, Any]) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [cell, {"type": "array", "items": cell}]})


class _Names(NamedTuple):
    by_code: Mapping[float, str]


def choice_rules(codes: Mapping[str, float]) -> tuple[PlainValidator, PlainSerializer, WithJsonSchema, _Names]:
    """The annotations of a column of names, held as their codes."""
    names = {code: name for name, code in codes.items()}

    def parse(cell: object) -> float:
        if not isinstance(cell, str) or cell not in codes:
            raise ValueError(f"must be one of {', '.join(codes)}")
        return codes[cell]

    def read(value: Any) -> Column:
        """Another table's column is already in codes."""
        is_coded = isinstance(value, np.ndarray) and value.dtype == np.float64 and np.isin(value, list(names)).all()
        return value.copy() if is_coded else _convert(value, parse, np.float64)

    def to_json(column: Column) -> Any:
        return list(map(names.__getitem__, column.tolist())) if column.ndim else names[column.item()]

    return (
        PlainValidator(read),
        PlainSerializer(to_json),
        _schema({"type": "string", "enum": list(codes)}),
        _Names(names),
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

    _shown: ClassVar[tuple[str, ...]] = (*Spec._shown, "rows", "to_frame")

    @model_validator(mode="before")
    @classmethod
    def _from_other_tables(cls, value: Any) -> Any:
        """A DataFrame, an Arrow table, or a table of another kind, such as quotes to price as a chain."""
        if isinstance(value, dict | cls):
            return value
        if isinstance(value, Table):
            return {name: column for name, column in vars(value).items() if name in cls.model_fields}
        if hasattr(type(value), "__arrow_c_stream__") and not is_frame(value):
            value = frame_from_arrow(value)
        return columns_of(value, cls.model_fields) if is_frame(value) else value

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and same_values(vars(self), vars(other))

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for name, column in self.model_dump(exclude_none=True).items():
            yield name, np.array(column) if np.ndim(column) else np.asarray(column).item()

    def replaced(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some columns changed."""
        return self.model_validate(vars(super().replaced(changes)))

    def to_frame(self) -> "DataFrame":
        """A DataFrame with a row for each row, which is valid wherever this table is."""
        columns = self.model_dump(exclude_none=True)
        return frame_of({name: self.full(np.asarray(column)) for name, column in columns.items()})

    def written_columns(self) -> dict[str, Any]:
        """As `model_dump` gives them, but with no list of a cell for each row."""
        columns = {name: column for name, column in vars(self).items() if column is not None}
        for name, column in columns.items():
            for names in (each for each in type(self).model_fields[name].metadata if isinstance(each, _Names)):
                found = Coded.of_array(column.reshape(-1))
                cells = [names.by_code[code] for code in found.cells]
                columns[name] = found.with_cells(cells) if column.ndim else cells[0]
        return columns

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

    @classmethod
    def of(cls, table: Any, terms: Mapping[str, Any]) -> Self:
        """From a DataFrame or a mapping of columns, if there is one, and those of the terms that are not None."""
        given = {name: term for name, term in terms.items() if term is not None}
        wanted = [name for name in cls.model_fields if name not in given]
        return cls.model_validate((columns_of(table, wanted) if is_frame(table) else dict(table or {})) | given)

    def full(self, column: Column) -> Column:
        """A column with one value a row."""
        return column if column.ndim else np.full(self.rows, column)
