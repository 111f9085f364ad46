"""The routes that compute. Each is a line here, and an entry in the table of operations."""

from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from app.api.dispatch import dispatch
from app.api.documenting import body_of
from app.api.examples import EXAMPLES
from app.api.replies import BatchReply, ChainReply, Job, ParameterSet, PriceReply
from app.jobs.operations import OPERATIONS
from app.limits import MAX_WAIT_SECONDS
from pricing_core.calibration.study.report import Comparison
from pricing_core.estimation.short_rate import CurveFit
from pricing_core.results import ImpliedVols

_PREFER = (
    f"`wait=N` answers a job that ends within N seconds (at most {MAX_WAIT_SECONDS}) as if it had been cheap. "
    "`respond-async` forces a job."
)
_HEADERS = [
    {"name": "Prefer", "in": "header", "description": _PREFER, "schema": {"type": "string"}, "example": "wait=30"},
    {
        "name": "Idempotency-Key",
        "in": "header",
        "description": "Any text of your own. Sending the same body with it again returns the first job.",
        "schema": {"type": "string"},
    },
]
_AS_A_JOB: dict[int | str, dict[str, Any]] = {202: {"model": Job, "description": "Accepted as a job, at `Location`."}}

# (path, operation, reply, tag, summary, description)
_ROUTES: list[tuple[str, str, type[BaseModel], str, str, str]] = [
    ("/v1/price", "price", PriceReply, "Pricing", "Price one contract", "With Greeks and an error estimate."),
    (
        "/v1/price/chain", "chain", ChainReply, "Pricing", "Price columns of options",
        "The fastest way to price many vanillas. A bad row gets null and a status, and the rest are served.",
    ),
    (
        "/v1/price/batch", "batch", BatchReply, "Pricing", "Price unrelated contracts",
        "Each has its own market and model. A bad request gets an error in its place.",
    ),
    (
        "/v1/implied-vol", "implied_vol", ImpliedVols, "Pricing", "Find implied volatilities",
        "Each row gets a status and its no-arbitrage bounds.",
    ),
    (
        "/v1/calibrations", "calibration", ParameterSet, "Calibration", "Fit a model to quotes",
        "Runs as a job, and stores the result. The same request again is answered at once from the cache.",
    ),
    (
        "/v1/studies/model-comparison", "model_comparison", Comparison, "Calibration", "Compare models over days",
        "Fits each model on each day, and tries it on the next as a pricer and as a hedge. Runs as a job, shared out "
        "over the workers. A day that fails is reported, and the rest are served.",
    ),
    (
        "/v1/estimates/short-rate", "short_rate", CurveFit, "Estimates", "Fit a short rate to a zero curve",
        "Vasicek or CIR, under the pricing measure. The reply's `short_rate` is valid in a model.",
    ),
]  # fmt: skip


KINDS_BY_PATH = {path: kind for path, kind, *_ in _ROUTES}


async def _compute(request: Request) -> Response:
    """`Gate` takes a shorter way to the same call; this is the route as FastAPI documents it."""
    return await dispatch(request.app.state.services, request.scope["route"].name, request)


def add_routes(router: APIRouter) -> None:
    for path, kind, reply, tag, summary, description in _ROUTES:
        router.add_api_route(
            path,
            _compute,
            methods=["POST"],
            name=kind,
            response_model=reply,
            responses=_AS_A_JOB,
            tags=[tag],
            summary=summary,
            description=description,
            openapi_extra=body_of(OPERATIONS[kind].request, EXAMPLES[kind]) | {"parameters": _HEADERS},
        )
