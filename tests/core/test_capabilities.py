"""Every combination that the service lists is priced here, and the methods for each must agree."""

from collections import defaultdict

import pytest

from pricing_core.engines.base import Task
from pricing_core.pricing.capabilities import EXAMPLE_MARKET, supported_examples
from pricing_core.pricing.plan import resolve_market

COMBINATIONS = defaultdict(list)
for example in supported_examples():
    COMBINATIONS[example.label, example.model].append(example)


@pytest.mark.parametrize(
    "examples", COMBINATIONS.values(), ids=[f"{label} {model.type}" for label, model in COMBINATIONS]
)
def test_methods_agree(examples):
    first, *others = (
        engine.price(Task(instrument, resolve_market(EXAMPLE_MARKET, model), model))
        for _, instrument, model, engine in examples
    )
    assert first.price > 0
    for other in others:
        assert other.price == pytest.approx(first.price, rel=0, abs=4 * (first.error + other.error))
