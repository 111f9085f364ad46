"""What pricing returns."""

from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from pricing_core.columns import ResultColumn, StatusColumn
from pricing_core.errors import Notice

Greek = Literal["delta", "gamma", "vega", "theta", "rho", "parameters"]
Value = TypeVar("Value")


class _Greeks(TypedDict, Generic[Value], total=False):
    delta: Annotated[Value, Field(description="Per unit of the quoted underlying.")]
    gamma: Annotated[Value, Field(description="Per unit of the quoted underlying, squared.")]
    vega: Annotated[Value, Field(description="Per 1.00 of today's volatility.")]
    theta: Annotated[Value, Field(description="Per year as time passes, with every curve fixed to its dates.")]
    rho: Annotated[Value, Field(description="Per 1.00 of rate, with the quoted spot or future held.")]
    parameters: Annotated[dict[str, Value], Field(description="Per 1.00 of each model parameter, by its name.")]


class Greeks(_Greeks[float | None], total=False):
    """The Greeks that were asked for. One that does not exist, such as gamma at a kink, is null."""


class GreekColumns(_Greeks[ResultColumn], total=False):
    """The Greeks that were asked for, by row."""


class Result(BaseModel):
    model_config = ConfigDict(frozen=True)


ERROR_ESTIMATE = (
    "Absolute, in the units of the price: one standard error for simulation, otherwise an estimate of the numerical "
    "error, and null for an approximation that has none."
)
WARNINGS = "Doubts about the input or the result."


class Valuation(Result):
    """One contract's price."""

    price: float = Field(description="In the units of the underlying, or of the notional.")
    method: str = Field(description="The method used.")
    error_estimate: float | None = Field(description=ERROR_ESTIMATE)
    greeks: Greeks = Field(description="The Greeks that were asked for.")
    details: dict[str, Any] = Field(description="What else the method found, by name.")
    warnings: list[Notice] = Field(description=WARNINGS)


class ChainValuation(Result):
    """Prices by row, in the order given."""

    price: ResultColumn = Field(description="In the units of the underlying; null where the status is not `ok`.")
    status: StatusColumn = Field(
        description="`ok`, `invalid_strike`, `invalid_expiry`, `expired`, `invalid_vol`, or `out_of_range` where "
        "the price is beyond what a double holds."
    )
    method: str | None = Field(description="The method used; several are joined by commas. Null if no row is priced.")
    error_estimate: ResultColumn = Field(description=ERROR_ESTIMATE)
    greeks: GreekColumns = Field(description="The Greeks that were asked for.")
    warnings: list[Notice] = Field(description=WARNINGS)


class ImpliedVols(Result):
    """Implied volatilities by row, in the order given."""

    implied_vol: ResultColumn = Field(description="A year, as a decimal; null where the status is not `ok`.")
    status: StatusColumn = Field(
        description="`ok`, `below_lower_bound`, `above_upper_bound`, `not_identifiable` where the price has no time "
        "value, `no_real_root` for `quadratic`, `missing_price`, `invalid_strike`, `invalid_expiry` or `expired`."
    )
    lower_bound: ResultColumn = Field(description="The price at zero volatility.")
    upper_bound: ResultColumn = Field(description="The price at infinite volatility.")
    error_estimate: ResultColumn = Field(
        description="In volatility: how far rounding, and the pricing method's numerical error, can move it. For "
        "`quadratic`, its distance from `exact_vol`."
    )
    exact_vol: ResultColumn | None = Field(description="For `quadratic`: the exact implied volatility. Otherwise null.")
    method: str | None = Field(description="The method used; several are joined by commas. Null if no row is valid.")
    warnings: list[Notice] = Field(description=WARNINGS)
