"""American quotes under Black, each at a volatility of its own."""

from typing import Any

from pricing_core.errors import PricingError


def black_vols(*_: Any) -> Any:
    raise PricingError("unsupported", "Calibration needs European quotes.", "/quotes/exercise")


black_americans = nearest_black_vols = black_vols
