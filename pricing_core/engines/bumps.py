"""The bumped models that give vega and the sensitivity to each parameter."""

from collections.abc import Collection, Iterator

from pricing_core.engines.base import PARAMETER
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.differences import first_derivative
from pricing_core.results import Greek


def model_bumps(
    model: VolatilityModel, greeks: Collection[Greek], relative_step: float
) -> Iterator[tuple[str, VolatilityModel, float]]:
    """(Greek, bumped model, weight). A Greek is the sum of its weights times the changes in price."""
    if "vega" in greeks:
        for shift, weight in first_derivative(model.volatility, relative_step * max(model.volatility, 0.01), low=0.0):
            yield "vega", model.with_volatility_shift(shift), weight
    if "parameters" in greeks:
        for prefix, component in model.components().items():
            sizes = {name: span.size for name, span in component.ranges.items()} | dict(component.unfitted)
            for name, size in sizes.items():
                value = component.parameter(name)
                step = relative_step * max(abs(value), size)
                for shift, weight in first_derivative(value, step, *component.domain(name)):
                    yield PARAMETER + prefix + name, model.with_values({prefix + name: value + shift}), weight
