"""How the core refuses, and how it warns."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

ErrorCode = Literal["invalid_input", "expired", "unsupported", "undefined_model", "no_usable_quotes", "out_of_range"]


class PricingError(ValueError):
    """The inputs cannot be priced. `pointer` is a JSON pointer to the field at fault, where there is one."""

    def __init__(self, code: ErrorCode, detail: str, pointer: str = "") -> None:
        super().__init__(code, detail, pointer)
        self.code = code
        self.detail = detail
        self.pointer = pointer

    def __str__(self) -> str:
        return self.detail


class Notice(BaseModel):
    """A warning that comes with a result."""

    model_config = ConfigDict(frozen=True)

    code: str = Field(description="A stable name for the kind of doubt.")
    message: str = Field(description="What is doubtful, and what to check.")
