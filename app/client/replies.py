"""Replies, which are plain dictionaries. The service's OpenAPI document describes each field, and may add more."""

from typing import Any, Literal, NotRequired, TypedDict

Json = dict[str, Any]


class Notice(TypedDict):
    code: str
    message: str


class Valuation(TypedDict):
    price: float
    method: str
    error_estimate: float | None
    greeks: Json
    details: Json
    warnings: list[Notice]
    parameter_set: NotRequired[str | None]


class Day(TypedDict):
    market: Json
    quotes: Json


class Imported(TypedDict):
    understood: Json
    skipped: list[Json]
    warnings: list[Notice]


class ImportedQuotes(Imported):
    days: list[Day]


class ImportedSeries(Imported):
    dates: list[str] | None
    columns: dict[str, list[Any]]


class ParameterSet(TypedDict):
    """A listing leaves out the last three."""

    id: str
    name: str | None
    version: int | None
    created_at: str
    model: Json
    cached: NotRequired[bool]
    market: NotRequired[Json | None]
    fit: NotRequired[Json | None]


class Comparison(TypedDict):
    ranking: list[str]
    ranked_by: str
    models: dict[str, Json]
    implied_vol: list[Json]
    days: list[Json]
    warnings: list[Notice]


class Job(TypedDict):
    id: str
    kind: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    attempts: int
    created_at: str
    started_at: str | None
    finished_at: str | None
    result: Json | None
    error: Json | None
