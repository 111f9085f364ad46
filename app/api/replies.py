"""The shapes of replies that the core does not define. They document; replies are written straight to JSON."""

from typing import Any

from pydantic import BaseModel, Field

from app.problems import ProblemDetails
from app.store.job_records import Status
from pricing_core.calibration.report import FitReport
from pricing_core.market.market import Market
from pricing_core.models import Model
from pricing_core.pricing.capabilities import Capability
from pricing_core.results import ChainValuation, Valuation

_PARAMETER_SET = "For a stored model: the id of the set that was used."
_MOMENT = "An ISO date-time, in UTC."


class PriceReply(Valuation):
    parameter_set: str | None = Field(None, description=_PARAMETER_SET)


class ChainReply(ChainValuation):
    parameter_set: str | None = Field(None, description=_PARAMETER_SET)


class BatchRefusal(BaseModel):
    error: ProblemDetails = Field(description="Why this request has no price.")


class BatchReply(BaseModel):
    results: list[PriceReply | BatchRefusal] = Field(description="One for each request, in order.")


class Job(BaseModel):
    """Work on a background worker."""

    id: str = Field(description="For `/v1/jobs/{id}`.")
    kind: str = Field(description="The kind of work, such as `calibration`.")
    status: Status = Field(description="Where the job stands.")
    progress: float = Field(description="The fraction done, from 0 to 1.")
    attempts: int = Field(description="How many times a worker has started it.")
    created_at: str = Field(description=_MOMENT)
    started_at: str | None = Field(description=_MOMENT)
    finished_at: str | None = Field(description=_MOMENT)
    result: dict[str, Any] | None = Field(description="Once it has succeeded: the route's usual reply. Null in a list.")
    error: ProblemDetails | None = Field(description="Once it has failed: why.")


class JobList(BaseModel):
    jobs: list[Job] = Field(description="Newest first.")
    total: int = Field(description="How many there are on all pages.")


class ParameterSetSummary(BaseModel):
    id: str = Field(description="Names exactly these parameters, for as long as they are kept.")
    name: str | None = Field(description="Null for a set that will expire.")
    version: int | None = Field(description="Counts from 1 under a name, and is never reused.")
    created_at: str = Field(description=_MOMENT)
    model: Model = Field(description="Valid as the `model` of `/v1/price`.")


class ParameterSet(ParameterSetSummary):
    """A calibrated or marked model."""

    cached: bool = Field(description="Whether a calibration was answered from an earlier, identical one.")
    market: Market | None = Field(description="The market of the fit, valid in `/v1/price`. Null for marks.")
    fit: FitReport | None = Field(description="How good the fit is. Null for marks.")


class ParameterSetList(BaseModel):
    parameter_sets: list[ParameterSetSummary] = Field(description="Newest first.")
    total: int = Field(description="How many there are on all pages.")


class Capabilities(BaseModel):
    combinations: list[Capability] = Field(description="What can be priced, and by which methods.")
    greeks: list[str] = Field(description="The Greeks that can be asked for.")
    day_counts: list[str] = Field(description="The values of `market.day_count`.")
    limits: dict[str, float] = Field(description="The most that the service takes. Each name gives its unit.")


class Health(BaseModel):
    status: str = Field(description="`alive` or `ready`.")


class Readiness(Health):
    workers: int = Field(description="How many workers were seen in the last 10 seconds.")
