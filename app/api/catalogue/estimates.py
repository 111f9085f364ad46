"""The routes that estimate a model from a history or a curve."""

from app.api.catalogue.route import ComputingRoute
from pricing_core.estimation.short_rate import CurveFit

_ZERO_CURVE = {"times": [0.25, 0.5, 1, 2, 5, 10], "values": [0.0305, 0.0311, 0.032, 0.0337, 0.037, 0.0398]}

ROUTES = [
    ComputingRoute(
        path="/v1/estimates/short-rate",
        kind="short_rate",
        reply=CurveFit,
        summary="Fit a short rate to a zero curve",
        description="Vasicek or CIR, under the pricing measure. The reply's `short_rate` is valid in a model.",
        examples={
            "CIR": {"type": "cir", "curve": _ZERO_CURVE},
            "Vasicek, with today's rate held": {"type": "vasicek", "curve": _ZERO_CURVE, "r0": 0.03},
        },
    ),
]
