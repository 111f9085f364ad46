"""One fitter for every model."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes, clean_quotes
from pricing_core.calibration.objective import Errors, FourierPricer
from pricing_core.calibration.report import Fitted, report_fit
from pricing_core.calibration.request import Calibration, Forwards, Objective, Quotes
from pricing_core.calibration.search import Search, summarise
from pricing_core.calibration.unknowns import Unknowns
from pricing_core.errors import PricingError
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel
from pricing_core.pricing.plan import Plan
from pricing_core.progress import Progress, ignore_progress


def calibrate(
    quotes: Quotes,
    market: Market,
    model: Mapping[str, Any] | VolatilityModel,
    *,
    fixed: Collection[str] = (),
    filter: Mapping[str, Any] | None = None,
    forwards: Forwards = "market",
    objective: Objective = "implied_vol",
) -> Fitted:
    """Fit a family such as `{"type": "heston", "jumps": {}}`, or refit a model from its present values."""
    options = {"fixed": fixed, "filter": filter or {}, "forwards": forwards, "objective": objective}
    request = Calibration.model_validate({"quotes": quotes, "market": market, "model": model, **options})
    return plan_calibration(request).run(ignore_progress)


@np.errstate(all="ignore")
def plan_calibration(request: Calibration) -> Plan[Fitted]:
    """Everything that can be refused is refused here, before any search."""
    quotes = clean_quotes(request)
    fixed = {*request.fixed, *request.model.fixed}
    unknowns = Unknowns(request.model.given(), fixed, summarise(quotes))
    unknowns.template.check(quotes.state)
    if not unknowns.template.has_transform:
        raise PricingError("unsupported", f"This {request.model.type} has no transform to calibrate with.", "/model")
    return Plan(partial(_fit, request, quotes, unknowns, fixed), 0.01 + 2e-4 * quotes.vol.size, False, True)


@np.errstate(all="ignore")
def _fit(
    request: Calibration, quotes: CleanQuotes, unknowns: Unknowns, fixed: Collection[str], progress: Progress
) -> Fitted:
    errors = Errors(quotes, FourierPricer(quotes), request.objective)
    search = Search(errors, summarise(quotes), progress)
    descent = search.best_fit(request.model.given(), fixed)
    if descent.cost == np.inf:
        raise PricingError("out_of_range", "No start gave these quotes finite prices. Check their units.", "/quotes")
    return report_fit(errors, unknowns, descent, search.evaluations)
