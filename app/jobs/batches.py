"""A batch: unrelated prices, each of which succeeds or is refused by itself."""

from typing import Any

import orjson

from app.encoding import encode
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
_SHARED = ("market", "model")
_MOST_REMEMBERED = 256


def plan_batch(price: Operation, request: BatchRequest, pinned: Pinned) -> Plan[Any]:
    """A closed form is priced as soon as it is planned, since holding thousands of plans costs more."""
    replies: list[Any] = [None] * len(request.requests)
    waiting: dict[int, Plan[Any]] = {}
    engines: set[Engine] = set()
    planner, total = _Planner(price, pinned), 0.0
    for position, body in enumerate(request.requests):
        progress(0.0)
        try:
            plan = planner.plan(body)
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


class _Planner:
    """Requests that spell a market or a model alike share one object, which is validated and resolved once."""

    def __init__(self, price: Operation, pinned: Pinned) -> None:
        self._price, self._pinned = price, pinned
        self._known: dict[tuple[str, bytes], Any] = {}

    def plan(self, body: Any) -> Plan[Any]:
        fresh = []
        if isinstance(body, dict):
            for field in _SHARED:
                try:
                    spelling = field, orjson.dumps(body.get(field))
                except orjson.JSONEncodeError:  # it nests too deep to be valid
                    break
                if (known := self._known.get(spelling)) is None:
                    fresh.append(spelling)
                else:
                    body[field] = known
        request, uses = self._price.read(body, self._pinned)
        # A stored set must be seen at each use, to be cited.
        if fresh and not uses:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            for spelling in fresh:
                self._known[spelling] = getattr(request, spelling[0])
        return self._price.planned(request, uses, self._pinned)


def _written(result: Any) -> orjson.Fragment:
    """As text, since the bytes that orjson gives keep 4 KB however short they are."""
    return orjson.Fragment(encode(result).decode())


def _refusal(position: int, error: Problem | PricingError) -> dict[str, Any]:
    problem = error if isinstance(error, Problem) else from_pricing_error(error)
    return {"error": problem.details(f"/requests/{position}")}
