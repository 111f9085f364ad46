"""A dividend schedule from flags or a small file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from app.commands.dividend_file import read_dividends
from app.commands.running import Exit, Session, flag, stop
from app.commands.values import given, number, time_of

_PANEL = "Dividends"


@dataclass
class DividendFlags:
    dividend: Annotated[
        list[str] | None, flag("Such as 2026-06-19=1.76, or 74d=0.5%. Repeat it.", _PANEL, metavar="EX_DATE=AMOUNT")
    ] = None
    dividends: Annotated[
        Path | None, flag("A table of ex-dates, with `amount` or `proportional`.", _PANEL, metavar="FILE")
    ] = None
    dividend_symbol: Annotated[str | None, flag("Whose, if that file has several.", _PANEL, metavar="SYMBOL")] = None
    dividend_model: Annotated[Literal["spot", "escrowed"] | None, flag("Else spot.", _PANEL)] = None
    borrow: Annotated[float | None, flag("A decimal a year.", _PANEL)] = None

    @property
    def has_schedule(self) -> bool:
        return bool(self.dividend or self.dividends)

    def fields(self, session: Session) -> dict[str, Any]:
        """The market's fields."""
        rows = read_dividends(self.dividends, self.dividend_symbol, session) if self.dividends else []
        rows += map(_from_flag, self.dividend or ())
        schedule = dict(zip(("times", "cash", "proportional"), map(list, zip(*rows, strict=True)), strict=False))
        return given(dividends=schedule or None, dividend_model=self.dividend_model, borrow=self.borrow)


def _from_flag(text: str) -> tuple[Any, float, float]:
    day, sign, amount = text.rpartition("=")
    if not sign:
        stop(Exit.USAGE, "--dividend takes EX_DATE=AMOUNT, such as 2026-06-19=1.76.")
    size = number(amount.removesuffix("%"), "--dividend")
    return (time_of(day, "--dividend"), *((0.0, size / 100) if amount.endswith("%") else (size, 0.0)))
