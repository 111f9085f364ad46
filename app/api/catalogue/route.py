"""How a route that computes is described."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel


@dataclass(frozen=True, kw_only=True)
class ComputingRoute:
    path: str
    kind: str  # its key in `OPERATIONS`
    reply: type[BaseModel]
    summary: str
    description: str
    examples: dict[str, Any]  # request bodies, by title
