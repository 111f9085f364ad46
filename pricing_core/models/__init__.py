"""A file a model. To add one, write its file and put its class in `AnyModel`."""

from collections.abc import Iterator
from itertools import product
from typing import Annotated, get_args

from pydantic import Field

from pricing_core.models.base import VolatilityModel
from pricing_core.models.black_scholes import BlackScholes
from pricing_core.models.heston import Heston
from pricing_core.models.jumps import Jumps

AnyModel = BlackScholes | Heston
Model = Annotated[AnyModel, Field(discriminator="type")]
MODELS: dict[str, type[VolatilityModel]] = {kind.model_fields["type"].default: kind for kind in get_args(AnyModel)}

_EXAMPLE_JUMPS = (None, Jumps(intensity=0.6, mean=-0.1, stdev=0.1))


def example_models() -> Iterator[VolatilityModel]:
    """Every model with every combination of additions. Capabilities are listed, and tested, from these."""
    for kind in MODELS.values():
        for parameters, jumps in product(kind.examples, _EXAMPLE_JUMPS):
            yield kind.model_validate({**parameters, "jumps": jumps})
