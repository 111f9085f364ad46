"""A batch: unrelated prices, each of which succeeds or is refused by itself."""

from typing import Any

import orjson

from app.encoding import encode
from app.jobs.known_inputs import KnownInputs
from app.jobs.operation import Operation, is_instant
from app.jobs.references import Pinned
from app.jobs.requests import BatchRequest
from app.problems import Problem, from_pricing_error
from pricing_core.context import progress, share
from pricing_core.engines.base import Engine
from pricing_core.errors import PricingError
from pricing_core.pricing.plan import Plan

# What it costs to validate one request and write its reply.
_OVERHEAD = 2e-5


def plan_batch(price: Operation, request: BatchRequest, pinned: Pinned) -> Plan[Any]:
    """A closed form is priced as soon as it is planned, since holding thousands of plans costs more."""
    replies: list[Any] = [None] * len(request.requests)
    waiting: dict[int, Plan[Any]] = {}
    engines: set[Engine] = set()
    inputs, total = KnownInputs(), 0.0
    for position, body in enumerate(request.requests):
        progress(0.0)
        try:
            one, uses = inputs.read(price, body, pinned)
            if (result := price.repeated(one, uses)) is not None:
                replies[position], total = _written(result), total + _OVERHEAD
                continue
            plan = price.planned(one, uses, pinned)
            total += plan.cost + _OVERHEAD
            engines.update(plan.engines)
            if is_instant(plan):
                replies[position] = _written(plan.run())
            else:
                waiting[position] = plan
        except (Problem, PricingError) as error:
            replies[position] = _refusal(position, error)

    def run() -> dict[str, Any]:
        done, left = 0.0, sum(plan.cost + _OVERHEAD for plan in waiting.values())
        for position, plan in waiting.items():
            start, done = done, done + (plan.cost + _OVERHEAD) / left
            progress(start)
            try:
                with share(start, done):
                    replies[position] = _written(plan.run())
            except PricingError as error:
                replies[position] = _refusal(position, error)
        return {"results": replies}

    return Plan(run, total, engines)


def _written(result: Any) -> orjson.Fragment:
    """As text, since the bytes that orjson gives keep 4 KB however short they are."""
    return orjson.Fragment(encode(result).decode())


def _refusal(position: int, error: Problem | PricingError) -> dict[str, Any]:
    problem = error if isinstance(error, Problem) else from_pricing_error(error)
    return {"error": problem.details(f"/requests/{position}")}
