"""The kinds of work that estimate a model from a history or a curve."""

from typing import Any, Self

from pydantic import Field, model_validator

from app.jobs.operation import Operation
from app.jobs.references import Pinned
from app.jobs.requests import ModelOrStored, Note, RequestBody, SetName
from pricing_core.columns import NumberColumn
from pricing_core.estimation.diagnostics import DiagnosticsHistory, plan_diagnostics
from pricing_core.estimation.garch import GarchHistory, plan_garch
from pricing_core.estimation.main_contract import FuturesTable, plan_main_contract
from pricing_core.estimation.rate_history import RATES, STEP, RateHistory, Step, plan_rate_history
from pricing_core.estimation.short_rate import ShortRateRequest, fit_curve_request
from pricing_core.estimation.volatility import VolatilityHistory, plan_volatility
from pricing_core.market.curves import Curve
from pricing_core.pricing.plan import Plan
from pricing_core.schema import Real

_ONLY_FOR = {"curve": ("as_of",), "rates": ("step", "dates", "one_driver")}


class Keepable(RequestBody):
    """A request whose result has a `model`."""

    name: SetName | None = Field(None, description="Keeps the model as this name's newest version. It is then a job.")
    note: Note = None

    def stores_a_set(self) -> bool:
        return self.name is not None


class VolatilityRequest(Keepable, VolatilityHistory):
    """Prices to estimate a volatility from."""


class DiagnosticsRequest(RequestBody, DiagnosticsHistory):
    """Prices to test."""


class GarchRequest(Keepable, GarchHistory):
    """Prices or returns to fit a GARCH model to."""


class MainContractRequest(RequestBody, FuturesTable):
    """Futures, as columns with a row for each contract on each day, in any order."""


class ShortRateEstimateRequest(Keepable, RateHistory, ShortRateRequest):
    """A short-rate model to fit: to `rates` at equal steps, or to today's zero `curve`."""

    rates: NumberColumn | None = Field(None, description=RATES)  # type: ignore[assignment]
    step: Step | None = Field(None, description=STEP)  # type: ignore[assignment]
    curve: Curve | None = Field(  # type: ignore[assignment]
        None, description="In place of rates: today's continuously compounded zero rates, as decimals."
    )
    r0: Real | None = Field(
        None, description="Today's short rate, as a decimal. Left out, it is the last of `rates`, or fitted to `curve`."
    )
    model: ModelOrStored | None = Field(
        None, description="A model, or a stored set, to give back with the fitted rate in it. `name` needs one."
    )

    @model_validator(mode="after")
    def _terms_go_together(self) -> Self:
        if (self.curve is None) == (self.rates is None):
            raise ValueError("needs exactly one of rates, with their step, and curve")
        if self.rates is not None and self.step is None:
            raise ValueError("needs step, the years between one rate and the next")
        for source, fields in _ONLY_FOR.items():
            for field in fields:
                if getattr(self, source) is None and getattr(self, field) is not None:
                    raise ValueError(f"has {field}, which goes only with {source}; leave it out")
        if self.name is not None and self.model is None:
            raise ValueError("has a name, but a short rate is kept only within a model; give model too")
        return self


def _plan_short_rate(request: ShortRateEstimateRequest, pinned: Pinned) -> Plan[Any]:
    if request.curve is None:
        plan: Plan[Any] = plan_rate_history(request)
    else:
        plan = Plan(lambda: fit_curve_request(request), 0.1 + 2e-4 * len(request.curve.times))
    if (model := request.model) is None:
        return plan
    return plan.then(lambda fit: dict(fit) | {"model": model.replaced({"short_rate": fit.short_rate})})


OPERATIONS = {
    "volatility": Operation(VolatilityRequest, lambda request, _: plan_volatility(request)),
    "diagnostics": Operation(DiagnosticsRequest, lambda request, _: plan_diagnostics(request)),
    "short_rate": Operation(ShortRateEstimateRequest, _plan_short_rate),
    "garch": Operation(GarchRequest, lambda request, _: plan_garch(request)),
    "main_contract": Operation(MainContractRequest, lambda request, _: plan_main_contract(request)),
}
# These import statsmodels or arch, which would stall the API's event loop and add 100 MB to its process.
WITH_HEAVY_IMPORTS = frozenset({"diagnostics", "short_rate", "garch"})
