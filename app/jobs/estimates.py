"""The kinds of work that estimate a model from a history or a curve."""

from typing import Any

from app.jobs.operation import Operation
from app.jobs.requests import Pinned, RequestBody
from pricing_core.estimation.short_rate import ShortRateRequest, estimate_short_rate
from pricing_core.pricing.plan import Plan


class ShortRateEstimateRequest(ShortRateRequest, RequestBody):
    """A short-rate model to fit to a zero curve."""


def _plan_short_rate(request: ShortRateEstimateRequest, pinned: Pinned) -> Plan[Any]:
    return Plan(lambda _: estimate_short_rate(request), 0.1 + 2e-4 * len(request.curve.times), False)


OPERATIONS = {"short_rate": Operation(ShortRateEstimateRequest, _plan_short_rate)}
