"""Which instruments, models and methods go together, found by asking each engine."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from pydantic import Field

from pricing_core.engines.base import Engine, Task
from pricing_core.engines.table import ENGINES
from pricing_core.instruments import EXAMPLES, AnyInstrument
from pricing_core.market.market import Market
from pricing_core.models import example_models
from pricing_core.models.base import VolatilityModel
from pricing_core.pricing.plan import resolve_market
from pricing_core.results import Result

EXAMPLE_MARKET = Market(spot=100, rate=0.03, dividend_yield=0.01)


class Capability(Result):
    """One combination that can be priced."""

    instrument: str = Field(description="The instrument's type.")
    variant: str | None = Field(description="Its exercise, average or monitoring, where that decides the method.")
    model: str = Field(description="The model's type.")
    jumps: str | None = Field(description="The distribution of the jumps, or null for none.")
    methods: list[str] = Field(description="The methods that price it, the most preferred first.")


class Example(NamedTuple):
    label: str
    instrument: AnyInstrument
    model: VolatilityModel
    engine: Engine


def supported_examples() -> Iterator[Example]:
    """Each example instrument and model, with each engine that supports the pair."""
    for model in example_models():
        market = resolve_market(EXAMPLE_MARKET, model)
        for label, instrument in EXAMPLES.items():
            task = Task(instrument, market, model)
            yield from (Example(label, instrument, model, engine) for engine in ENGINES if engine.supports(task))


@cache
def capabilities() -> list[Capability]:
    found: dict[tuple[str, str, str | None], dict[str, None]] = {}
    for label, _, model, engine in supported_examples():
        found.setdefault((label, model.type, getattr(model.jumps, "distribution", None)), {})[engine.method] = None
    return [
        Capability(
            instrument=label.partition("/")[0],
            variant=label.partition("/")[2] or None,
            model=model,
            jumps=jumps,
            methods=list(methods),
        )
        for (label, model, jumps), methods in found.items()
    ]
