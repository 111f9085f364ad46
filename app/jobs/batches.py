"""A batch: unrelated prices, each of which succeeds or is refused by itself."""

from collections.abc import Callable
from typing import Any

import orjson

from app.encoding import encode
from app.jobs.known_inputs import KnownInputs
from app.jobs.operation import Operation, is_instant
from app.jobs.references import Pinned, Use
from app.jobs.requests import BatchRequest, RequestBody
from app.problems import Problem, from_pricing_error
from pricing_core.context import progress, share
from pricing_core.engines.base import Engine
from pricing_core.errors import PricingError
from pricing_core.pricing.plan import Plan

# What it costs to validate one request and write its reply.
_OVERHEAD = 2e-5
# Each step is taken for so many requests in a row, which keeps its code and their objects in the processor's caches.
_AT_ONCE = 64


def plan_batch(price: Operation, request: BatchRequest, pinned: Pinned) -> Plan[Any]:
    """A closed form is priced as soon as it is planned, since holding thousands of plans costs more."""
    batch = _Batch(price, pinned, len(request.requests))
    for first in range(0, len(request.requests), _AT_ONCE):
        progress(0.0)
        batch.take(dict(enumerate(request.requests[first : first + _AT_ONCE], first)))
    return Plan(batch.finish, batch.cost, batch.engines)


class _Batch:
    """Each of its mappings is by a request's position."""

    def __init__(self, price: Operation, pinned: Pinned, size: int) -> None:
        self.cost, self.engines = _OVERHEAD * size, set[Engine]()
        self._price, self._pinned, self._inputs = price, pinned, KnownInputs()
        self._replies: list[Any] = [None] * size
        self._waiting: dict[int, Plan[Any]] = {}

    def take(self, bodies: dict[int, Any]) -> None:
        requests = self._each(lambda body: self._inputs.read(self._price, body, self._pinned), bodies)
        results = {}
        instant: dict[int, Plan[Any]] = {}
        for position, outcome in self._each(self._result_or_plan, requests).items():
            if isinstance(outcome, Plan):
                self.cost += outcome.cost
                self.engines.update(outcome.engines)
                (instant if is_instant(outcome) else self._waiting)[position] = outcome
            else:
                results[position] = outcome
        self._write(results | self._each(Plan.run, instant))

    def finish(self) -> dict[str, Any]:
        done, total = 0.0, sum(plan.cost + _OVERHEAD for plan in self._waiting.values())
        for position, plan in self._waiting.items():
            start, done = done, done + (plan.cost + _OVERHEAD) / total
            progress(start)
            with share(start, done):
                self._write(self._each(Plan.run, {position: plan}))
        return {"results": self._replies}

    def _result_or_plan(self, read: tuple[RequestBody, list[Use]]) -> Any:
        result = self._price.repeated(*read)
        return self._price.planned(*read, self._pinned) if result is None else result

    def _each(self, step: Callable[[Any], Any], items: dict[int, Any]) -> dict[int, Any]:
        """One that is refused has its reply, and goes no further."""
        passed = {}
        for position, item in items.items():
            try:
                passed[position] = step(item)
            except (Problem, PricingError) as error:
                problem = error if isinstance(error, Problem) else from_pricing_error(error)
                self._replies[position] = {"error": problem.details(f"/requests/{position}")}
        return passed

    def _write(self, results: dict[int, Any]) -> None:
        """As text, since the bytes that orjson gives keep 4 KB however short they are."""
        for position, result in results.items():
            self._replies[position] = orjson.Fragment(encode(result).decode())
