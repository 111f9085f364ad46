"""What a kind of work consists of."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from app.jobs.references import Pinned, Use, write_out
from app.jobs.requests import RequestBody
from app.problems import validate
from app.store.job_parts import EndedPart
from app.store.job_records import Split
from pricing_core.pricing.plan import Plan
from pricing_core.pricing.warmup import WARM_AT_START

# Estimated seconds of work.
_MOST_AT_ONCE = 1e-4


def is_instant(plan: Plan[Any]) -> bool:
    """Whether running it takes about as long as making it did, with no kernel to load first."""
    return plan.cost <= _MOST_AT_ONCE and all(isinstance(engine, WARM_AT_START) for engine in plan.engines)


@dataclass(frozen=True)
class Sharing:
    """How a job is shared out over the workers."""

    split: Callable[[Any, Any, Pinned], Split]  # from the request, as validated and as sent
    run: Callable[[bytes, bytes], bytes]  # from what is shared, and one part's work
    gather: Callable[[bytes, Iterable[EndedPart]], bytes]


@dataclass(frozen=True)
class Operation:
    request: type[RequestBody]
    plan: Callable[[Any, Pinned], Plan[Any]]
    # Whether planning a small request takes only microseconds, so that the event loop may do it.
    plans_quickly: bool = False
    sharing: Sharing | None = None
    # From the request and its result, the reply with what there is to say of the stored sets that were used.
    cite: Callable[[Any, Any, Sequence[Use]], Any] | None = None
    always_cites: bool = False  # even where none was used
    # An instant result with no plan, where the request's market and model have been prepared before. Otherwise None.
    on_known_inputs: Callable[[Any], Any] | None = None

    def read(self, parsed: Any, pinned: Pinned) -> tuple[RequestBody, list[Use]]:
        """The request, with its stored sets written out, here and in `parsed`."""
        uses = write_out(parsed, pinned, models=not self.request.starts_fits)
        return validate(self.request, parsed), uses

    def repeated(self, request: RequestBody, uses: Sequence[Use]) -> Any:
        return None if uses or self.on_known_inputs is None else self.on_known_inputs(request)

    def planned(self, request: RequestBody, uses: Sequence[Use], pinned: Pinned) -> Plan[Any]:
        plan, cite = self.plan(request, pinned), self.cite
        if cite is None or not (uses or self.always_cites):
            return plan
        return plan.then(lambda result: cite(request, result, uses))
