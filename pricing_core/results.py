"""What pricing returns."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from pricing_core.columns import ResultColumn, StatusColumn
from pricing_core.errors import Notice
from pricing_core.frames import frame_of, is_frame, same_values
from pricing_core.schema import unchecked

if TYPE_CHECKING:
    from pandas import DataFrame

Greek = Literal[
    "delta",
    "gamma",
    "vega",
    "theta",
    "rho",
    "parameters",
    "implied_vega",
    "vanna",
    "volga",
    "charm",
    "dv01",
    "vega_buckets",
]
_DELTA = Field(description="Per unit of the quoted underlying.")
_GAMMA = Field(description="Per unit of the quoted underlying, squared.")
_VEGA = Field(description="Per 1.00 of today's volatility.")
_THETA = Field(description="Per year as time passes, with every curve fixed to its dates.")
_RHO = Field(description="Per 1.00 of rate, with the quoted spot or future held.")
_IMPLIED_VEGA = Field(description="Per 1.00 of every implied volatility, under any model.")
_VANNA = Field(description="The change of `delta` per 1.00 of implied volatility.")
_VOLGA = Field(description="The change of `implied_vega` per 1.00 of implied volatility.")
_CHARM = Field(description="The change of `delta` per year as time passes.")
_BUCKETS = Field(description="Under a surface: `implied_vega` by expiry in years, then by strike over forward.")
_DV01 = Field(description="Per basis point of fall in yield, through the future: delta × `market.future_dv01`.")
_PARAMETERS = Field(description="Per 1.00 of each model parameter, by its name.")


# These two share no generic base, because pydantic would then document their values as untyped.
class Greeks(TypedDict, total=False):
    """The Greeks that were asked for. One that does not exist, such as gamma at a kink, is null."""

    delta: Annotated[float | None, _DELTA]
    gamma: Annotated[float | None, _GAMMA]
    vega: Annotated[float | None, _VEGA]
    theta: Annotated[float | None, _THETA]
    rho: Annotated[float | None, _RHO]
    parameters: Annotated[dict[str, float | None], _PARAMETERS]
    implied_vega: Annotated[float | None, _IMPLIED_VEGA]
    vanna: Annotated[float | None, _VANNA]
    volga: Annotated[float | None, _VOLGA]
    charm: Annotated[float | None, _CHARM]
    dv01: Annotated[float | None, _DV01]
    vega_buckets: Annotated[dict[str, dict[str, float | None]], _BUCKETS]


class GreekColumns(TypedDict, total=False):
    """The Greeks that were asked for, by row."""

    delta: Annotated[ResultColumn, _DELTA]
    gamma: Annotated[ResultColumn, _GAMMA]
    vega: Annotated[ResultColumn, _VEGA]
    theta: Annotated[ResultColumn, _THETA]
    rho: Annotated[ResultColumn, _RHO]
    parameters: Annotated[dict[str, ResultColumn], _PARAMETERS]
    implied_vega: Annotated[ResultColumn, _IMPLIED_VEGA]
    vanna: Annotated[ResultColumn, _VANNA]
    volga: Annotated[ResultColumn, _VOLGA]
    charm: Annotated[ResultColumn, _CHARM]
    dv01: Annotated[ResultColumn, _DV01]
    vega_buckets: Annotated[dict[str, dict[str, ResultColumn]], _BUCKETS]


class Result(BaseModel):
    model_config = ConfigDict(frozen=True)

    @classmethod
    def trusted(cls, **fields: Any) -> Self:
        """From every field, in order and unchecked."""
        return unchecked(cls, fields)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and same_values(vars(self), vars(other))


class Columns(Result):
    # A slot, so that it is no part of a reply.
    __slots__ = ("_index",)

    def to_frame(self) -> "DataFrame":
        """The columns as a DataFrame. If the input was one, this has its index."""
        return frame_of(vars(self), getattr(self, "_index", None))

    def indexed_like(self, source: Any) -> Self:
        if is_frame(source):
            object.__setattr__(self, "_index", source.index)
        return self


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


class ChainValuation(Columns):
    """Prices by row, in the order given."""

    price: ResultColumn = Field(description="In the units of the underlying; null where the status is not `ok`.")
    status: StatusColumn = Field(
        description="`ok`, `invalid_strike`, `invalid_expiry`, `expired`, `no_future`, `invalid_vol`, or "
        "`out_of_range` where "
        "the price is beyond what a double holds."
    )
    method: str | None = Field(description="The method used; several are joined by commas. Null if no row is priced.")
    error_estimate: ResultColumn = Field(description=ERROR_ESTIMATE)
    greeks: GreekColumns = Field(description="The Greeks that were asked for.")
    greek_errors: GreekColumns | None = Field(
        None, description="The Greeks' own errors, as `error_estimate` is the price's. Null for closed forms."
    )
    implied_vol: ResultColumn | None = Field(
        None, description="If asked for: each price's Black volatility a year, as a decimal; null where it has none."
    )
    implied_vol_status: StatusColumn | None = Field(
        None,
        description="If asked for: as the `status` of an implied volatility. `not_identifiable` also marks a time "
        "value that is within the price's own error.",
    )
    warnings: list[Notice] = Field(description=WARNINGS)


class ImpliedVols(Columns):
    """Implied volatilities by row, in the order given."""

    implied_vol: ResultColumn = Field(
        description="A year: a decimal, or price units if `normal`. Null where the status is not `ok`."
    )
    status: StatusColumn = Field(
        description="`ok`, `below_lower_bound`, `above_upper_bound`, `not_identifiable` where the price has no time "
        "value, `no_real_root` for `quadratic`, `missing_price`, `invalid_strike`, `invalid_expiry`, `expired` "
        "or `no_future`."
    )
    lower_bound: ResultColumn = Field(description="The price at zero volatility.")
    upper_bound: ResultColumn = Field(description="The price at infinite volatility.")
    error_estimate: ResultColumn = Field(
        description="In volatility: how far rounding, and the pricing method's numerical error, can move it. For "
        "`quadratic`, its distance from `exact_vol`."
    )
    bid_vol: ResultColumn | None = Field(None, description="With `bid`: its volatility, or null where it has none.")
    ask_vol: ResultColumn | None = Field(None, description="With `ask`: its volatility, or null where it has none.")
    exact_vol: ResultColumn | None = Field(description="For `quadratic`: the exact implied volatility. Otherwise null.")
    method: str | None = Field(description="The method used; several are joined by commas. Null if no row is valid.")
    warnings: list[Notice] = Field(description=WARNINGS)
