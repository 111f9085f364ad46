"""The query parameters of a list."""

from typing import Annotated

from fastapi import Query

Limit = Annotated[int, Query(ge=1, le=500, description="The most to return.")]
Offset = Annotated[int, Query(ge=0, le=10**9, description="How many of the newest to skip.")]
