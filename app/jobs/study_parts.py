"""A model comparison as parts: runs of days, each with the day after it, on which its last fits are tried."""

from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from app.encoding import encode
from app.jobs.references import Pinned
from app.jobs.requests import StudyRequest
from app.problems import Fault, Problem
from app.store.job_parts import EndedPart
from app.store.job_records import Split
from pricing_core.calibration.study.costing import day_costs
from pricing_core.calibration.study.days import study_days
from pricing_core.calibration.study.outcomes import DayOutcome, Failure
from pricing_core.calibration.study.request import Day, StudySettings
from pricing_core.calibration.study.summary import NothingFitted, summarise_study
from pricing_core.context import progress

# Estimated seconds: enough to outweigh a part's trips to Redis, and little for another job to wait behind.
_PART_SECONDS = 0.1


def split_study(request: StudyRequest, body: Any, pinned: Pinned) -> Split:
    study = request.with_starts_loaded(pinned)
    days, parts, first, cost = body["days"], [], 0, 0.0
    for end, day_cost in enumerate(day_costs(study), 1):
        cost += day_cost
        if cost >= _PART_SECONDS or end == len(days):
            about = [each.as_of for each in study.days[first:end]]
            work = {"first": first, "days": days[first:end], "following": days[end] if end < len(days) else None}
            parts.append((orjson.dumps(about), orjson.dumps(work)))
            first, cost = end, 0.0
    settings = study.model_dump(mode="json", exclude={"days"}, exclude_none=True)
    return Split(orjson.dumps({"day_count": len(days), "settings": settings}), parts)


def run_study_part(shared: bytes, work: bytes) -> bytes:
    progress(0.0)
    settings, part = StudySettings.model_validate(orjson.loads(shared)["settings"]), orjson.loads(work)
    days = [Day.model_validate(day) for day in part["days"]]
    following = part["following"] and Day.model_validate(part["following"])
    return encode(list(study_days(settings, part["first"], days, following)))


def gather_study(shared: bytes, parts: Iterable[EndedPart]) -> bytes:
    def outcomes() -> Iterator[DayOutcome]:
        for part in parts:
            progress(0.0)
            if isinstance(part.outcome, bytes):
                yield from map(DayOutcome.model_validate, orjson.loads(part.outcome))
            else:
                error = Failure(code=part.outcome.code, detail=part.outcome.detail)
                yield from (DayOutcome(as_of=as_of, error=error) for as_of in orjson.loads(part.about))

    head = orjson.loads(shared)
    try:
        return encode(summarise_study(StudySettings.model_validate(head["settings"]), head["day_count"], outcomes()))
    except NothingFitted as error:
        raise Problem(error.code, error.detail, [Fault(pointer=error.pointer, message=error.detail)]) from None
