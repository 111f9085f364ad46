"""The kinds of work, each a request type and a way to plan it. The API and the workers share this table."""

from functools import partial
from typing import Any

from app.jobs import bonds, estimates, risk
from app.jobs.batches import plan_batch
from app.jobs.doubts import cite_for_contracts
from app.jobs.operation import Operation, Sharing
from app.jobs.references import Pinned
from app.jobs.requests import (
    BatchRequest,
    CalibrationRequest,
    ChainRequest,
    ImpliedVolRequest,
    PriceRequest,
    StudyRequest,
    SurfaceRequest,
)
from app.jobs.study_parts import gather_study, run_study_part, split_study
from pricing_core.calibration.fitter import plan_calibration
from pricing_core.calibration.study.compare import plan_study
from pricing_core.instruments.vanilla import Vanilla
from pricing_core.pricing.chain import plan_chain
from pricing_core.pricing.implied import plan_implied_vol
from pricing_core.pricing.plan import Plan
from pricing_core.pricing.repeated import prepared_for
from pricing_core.pricing.single import plan_price
from pricing_core.pricing.surface_reading import plan_surface_reading
from pricing_core.pricing.warmup import WARM_AT_START
from pricing_core.results import Valuation


def _plan_price(request: PriceRequest, pinned: Pinned) -> Plan[Any]:
    return plan_price(request.instrument, request.market, request.model, request.method, request.greeks)


def _price_again(request: PriceRequest) -> Valuation | None:
    if type(option := request.instrument) is not Vanilla or request.method is not None:
        return None
    prepared = prepared_for(option, request.market, request.model, request.greeks)
    return (
        prepared.value(option, request.market, request.model)
        if prepared and isinstance(prepared.engine, WARM_AT_START)
        else None
    )


def _plan_chain(request: ChainRequest, pinned: Pinned) -> Plan[Any]:
    return plan_chain(
        request.options, request.market, request.model, request.method, request.greeks, implied_vol=request.implied_vol
    )


def _plan_implied_vol(request: ImpliedVolRequest, pinned: Pinned) -> Plan[Any]:
    return plan_implied_vol(request.options, request.market, request.method, request.quote)


def _plan_surface(request: SurfaceRequest, pinned: Pinned) -> Plan[Any]:
    return plan_surface_reading(request.market, request.model, request)


def _plan_calibration(request: CalibrationRequest, pinned: Pinned) -> Plan[Any]:
    return plan_calibration(request.with_start_loaded(pinned))


def _plan_study(request: StudyRequest, pinned: Pinned) -> Plan[Any]:
    return plan_study(request.with_starts_loaded(pinned))


_PRICE = Operation(PriceRequest, _plan_price, plans_quickly=True, cite=cite_for_contracts, on_known_inputs=_price_again)
# The keys are stored in job records, so they never change.
OPERATIONS = {
    "price": _PRICE,
    "chain": Operation(ChainRequest, _plan_chain, plans_quickly=True, cite=cite_for_contracts),
    "batch": Operation(BatchRequest, partial(plan_batch, _PRICE)),
    "implied_vol": Operation(ImpliedVolRequest, _plan_implied_vol, plans_quickly=True, cite=cite_for_contracts),
    "surface": Operation(SurfaceRequest, _plan_surface, cite=cite_for_contracts),
    "calibration": Operation(CalibrationRequest, _plan_calibration),
    "model_comparison": Operation(
        StudyRequest, _plan_study, sharing=Sharing(split_study, run_study_part, gather_study)
    ),
    **estimates.OPERATIONS,
    **risk.OPERATIONS,
    **bonds.OPERATIONS,
}
