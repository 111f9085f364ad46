"""How good a fit is, and how far its parameters can be trusted."""

import numpy as np
from pydantic import Field

from pricing_core.calibration.objective import Errors
from pricing_core.calibration.unknowns import Unknowns
from pricing_core.errors import Notice
from pricing_core.market.market import Market
from pricing_core.models import Model
from pricing_core.numerics.least_squares import Descent
from pricing_core.results import WARNINGS, Result

# No quote is taken to be better than this, in volatility, when judging what the quotes determine.
_QUOTE_PRECISION = 1e-4


class Residuals(Result):
    """The quotes that were fitted, in the order given. Errors are model less market."""

    index: list[int] = Field(description="The quote's row in the request, from 0.")
    market_price: list[float] = Field(description="In the units of the underlying.")
    market_vol: list[float] = Field(description="Black volatility a year, as a decimal.")
    price: list[float] = Field(description="The error in price, in the units of the underlying.")
    implied_vol: list[float] = Field(description="The error in volatility, as a decimal.")


class DroppedQuote(Result):
    index: int = Field(description="The quote's row in the request, from 0.")
    reason: str = Field(description="The first test that it failed.")


class FitReport(Result):
    converged: bool = Field(description="Whether the search stopped because it could do no better.")
    quotes_used: int = Field(description="How many quotes were fitted.")
    rmse_vol: float = Field(description="The root mean squared error in volatility, as a decimal. Unweighted.")
    sse_vol: float = Field(description="The sum of squared errors in volatility; times 10,000 it is in vol points².")
    sse_price: float = Field(description="The sum of squared errors in price, in units of the underlying squared.")
    evaluations: int = Field(description="How many times the search priced the quotes.")
    standard_errors: dict[str, float | None] = Field(
        description="By fitted parameter, in its own units. Null where the quotes are too few, or say nothing of it."
    )
    undetermined: list[str] = Field(description="Parameters that the quotes do not fix to within a factor of e.")
    at_bound: list[str] = Field(description="Parameters that ended on the edge of their search range.")
    residuals: Residuals = Field(description="The errors by quote.")
    dropped: list[DroppedQuote] = Field(description="The quotes that were not fitted, and why.")
    warnings: list[Notice] = Field(description=WARNINGS)


class Fitted(Result):
    """A calibrated model, the market that goes with it, and the report."""

    model: Model = Field(description="The fitted model, ready to price with.")
    market: Market = Field(description="The market of the fit, with any implied forwards as curves.")
    fit: FitReport = Field(description="How good the fit is.")


def report_fit(errors: Errors, unknowns: Unknowns, descent: Descent, evaluations: int) -> Fitted:
    quotes, model = errors.quotes, unknowns.model(descent.point)
    time_values = errors.pricer.time_values([model])[0]
    price_errors = quotes.forward * quotes.discount * np.maximum(time_values, 0.0) + quotes.intrinsic - quotes.price
    vol_errors = errors.vols(time_values) - quotes.vol
    standard_errors, undetermined = _uncertainty(errors, unknowns, descent)
    on_edge = (descent.point <= unknowns.low) | (descent.point >= unknowns.high)

    warn = quotes.state.clock.warn
    if not descent.converged:
        warn(Notice(code="not_converged", message="The search was still improving when it stopped. Check the errors."))
    if undetermined:
        message = f"The quotes do not determine {', '.join(undetermined)}. Add expiries or strikes, or fix them."
        warn(Notice(code="undetermined_parameters", message=message))
    if unresolved := int((time_values < errors.pricer.resolution).sum()):
        message = (
            f"The model values {unresolved} of the quotes below {errors.pricer.resolution:g} of the forward. Their "
            "model volatility is read at that value, so it is too high."
        )
        warn(Notice(code="unresolved_wings", message=message))

    as_given = np.argsort(quotes.index)
    report = FitReport(
        converged=descent.converged,
        quotes_used=as_given.size,
        rmse_vol=float(np.sqrt(np.mean(vol_errors**2))),
        sse_vol=float(vol_errors @ vol_errors),
        sse_price=float(price_errors @ price_errors),
        evaluations=evaluations,
        standard_errors=standard_errors,
        undetermined=undetermined,
        at_bound=[name for name, stuck in zip(unknowns.ranges, on_edge, strict=True) if stuck],
        residuals=Residuals(
            index=quotes.index[as_given].tolist(),
            market_price=quotes.price[as_given].tolist(),
            market_vol=quotes.vol[as_given].tolist(),
            price=price_errors[as_given].tolist(),
            implied_vol=vol_errors[as_given].tolist(),
        ),
        dropped=[DroppedQuote(index=index, reason=reason) for index, reason in quotes.dropped.items()],
        warnings=quotes.state.clock.notices,
    )
    return Fitted.model_validate({"model": model.model_dump(), "market": quotes.market, "fit": report})


def _uncertainty(errors: Errors, unknowns: Unknowns, descent: Descent) -> tuple[dict[str, float | None], list[str]]:
    """Standard errors from the curvature at the fit, and the parameters whose coordinate is uncertain by over one."""
    if not unknowns.ranges:
        return {}, []
    eigenvalues, axes = np.linalg.eigh(descent.jacobian @ descent.jacobian.T)
    spread = np.sqrt(axes**2 @ (1 / np.maximum(eigenvalues, 1e-16 * eigenvalues[-1] + 1e-300)))
    spare = descent.residuals.size - descent.point.size
    noise = np.sqrt(descent.cost / max(spare, 1))
    doubt = spread * max(noise, _QUOTE_PRECISION * errors.per_vol)
    slopes = unknowns.slopes(unknowns.values(descent.point))
    standard_errors = {
        name: float(noise * spread[at] * slope) if spare > 0 and doubt[at] < 1e3 else None
        for at, (name, slope) in enumerate(slopes.items())
    }
    one_expiry = errors.quotes.rows.expiry[0] == errors.quotes.rows.expiry[-1]
    judged = zip(unknowns.ranges.items(), doubt, strict=True)
    return standard_errors, [
        name for (name, span), size in judged if size > 1 or (one_expiry and span.sets_term_structure)
    ]
