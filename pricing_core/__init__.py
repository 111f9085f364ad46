"""Fairstrike's pricing library. It needs no server.

The names exported here are the public interface, and are kept stable. Submodules are private.
"""

from pricing_core.calibration.fitter import calibrate
from pricing_core.calibration.request import Quotes
from pricing_core.engines.methods import Analytic, Fourier
from pricing_core.errors import PricingError
from pricing_core.instruments.vanilla import Chain, PricedChain, Vanilla
from pricing_core.market.curves import Curve
from pricing_core.market.market import Market
from pricing_core.models.black_scholes import BlackScholes
from pricing_core.models.heston import Heston
from pricing_core.models.jumps import Jumps
from pricing_core.pricing.chain import price_chain
from pricing_core.pricing.implied import implied_vol
from pricing_core.pricing.single import price

__all__ = [
    "Analytic",
    "BlackScholes",
    "Chain",
    "Curve",
    "Fourier",
    "Heston",
    "Jumps",
    "Market",
    "PricedChain",
    "PricingError",
    "Quotes",
    "Vanilla",
    "calibrate",
    "implied_vol",
    "price",
    "price_chain",
]
