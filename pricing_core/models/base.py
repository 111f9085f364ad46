"""What engines ask of a model."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import Field

from pricing_core.errors import Notice
from pricing_core.limits import DOUBTFUL_VOL
from pricing_core.market.state import MarketState
from pricing_core.models.dynamics import Dynamics
from pricing_core.models.jumps import Jumps
from pricing_core.models.parameters import Component
from pricing_core.models.short_rates import Cir, ShortRate, Vasicek
from pricing_core.numerics.transforms import Factor

# The optional parts of a model, by field. Their parameters are named like `jumps.intensity`.
ADDITIONS: dict[str, tuple[type[Component], ...]] = {"jumps": (Jumps,), "short_rate": (Vasicek, Cir)}


class VolatilityModel(Component):
    """A diffusion for the underlying, with optional additions."""

    # Parameters that make a realistic model, one set for each case that engines treat differently.
    examples: ClassVar[tuple[Mapping[str, Any], ...]]
    # Where there are several, what each stands for.
    example_cases: ClassVar[tuple[str, ...]] = ()
    # Whether the variance moves once a period, as in GARCH. Such a model has no `dynamics`.
    is_discrete: ClassVar[bool] = False

    type: str
    jumps: Jumps | None = Field(None, description="Jumps in the underlying, if any.")
    short_rate: ShortRate | None = Field(None, description="A stochastic rate, which takes the place of `market.rate`.")

    @property
    @abstractmethod
    def volatility(self) -> float:
        """Today's volatility."""

    @abstractmethod
    def with_volatility_shift(self, shift: float) -> Self:
        """A copy with today's volatility moved, which defines vega."""

    @abstractmethod
    def dynamics(self, market: MarketState) -> Dynamics: ...

    @property
    def diffusion_has_transform(self) -> bool:
        return False

    @property
    def has_transform(self) -> bool:
        return self.diffusion_has_transform and (self.short_rate is None or self.short_rate.is_independent)

    def diffusion_factor(self, market: MarketState) -> Factor:
        """The transform of the diffusion alone, where it has one."""
        raise NotImplementedError

    def factors(self, market: MarketState) -> list[Factor]:
        factors = [self.diffusion_factor(market)]
        if self.jumps is not None:
            factors.append(self.jumps.factor())
        if self.short_rate is not None:
            factors.append(self.short_rate.factor(market))
        return factors

    def check(self, market: MarketState) -> None:
        """Refuse what cannot be priced in this market, and warn of what is doubtful."""
        warn_of_doubtful_vol(market, "Today's volatility", self.volatility)
        if self.jumps is not None:
            self.jumps.check(market)
        if self.short_rate is not None:
            self.short_rate.check(market)

    def check_horizon(self, years: float) -> None:
        """Refuse an expiry that is too far away for this model."""

    def transform_effort(self, years: float) -> float:
        """The work in a transform to this expiry, with Heston's as one."""
        return 1.0

    def components(self) -> dict[str, Component]:
        """The parts that are present, by the prefix of their parameters' names."""
        return {"": self} | {f"{name}.": part for name in ADDITIONS if (part := getattr(self, name)) is not None}

    def values(self) -> dict[str, float]:
        """Every part's parameters, by their full names."""
        parts = self.components().items()
        return {prefix + name: part.parameter(name) for prefix, part in parts for name in part.ranges}

    def with_values(self, values: Mapping[str, float]) -> Self:
        """A copy with parameters of any part changed, by their full names. It is not validated."""
        by_part: dict[str, dict[str, float]] = {"": {}}
        for full_name, value in values.items():
            field, _, name = full_name.rpartition(".")
            by_part.setdefault(field, {})[name] = value
        model = self.with_parameters(by_part.pop(""))
        if by_part:
            additions = {field: getattr(self, field).with_parameters(own) for field, own in by_part.items()}
            model = model.replaced(additions)
        return model


def warn_of_doubtful_vol(market: MarketState, subject: str, vol: float) -> None:
    if vol > DOUBTFUL_VOL:
        message = f"{subject} reaches {vol:g}, which is {vol:.0%} a year. Volatilities are decimals: 0.2 is 20%."
        market.clock.warn(Notice(code="doubtful_volatility", message=message))


def warn_if_not_a_martingale(market: MarketState, explosive: bool) -> None:
    if explosive:
        message = (
            "With a positive rho, this volatility explodes under the share measure, so the model's mean falls short "
            "of the forward and put-call parity fails at long expiries."
        )
        market.clock.warn(Notice(code="not_a_martingale", message=message))
