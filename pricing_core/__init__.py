"""Fairstrike's pricing library. It needs no server.

The names exported here are the public interface, and are kept stable. Submodules are private.
"""

from pricing_core.calibration.fitter import calibrate
from pricing_core.calibration.request import Quotes
from pricing_core.calibration.study.compare import compare_models
from pricing_core.engines.methods import (
    Analytic,
    Baw,
    Boundary,
    Crr,
    ExpectedVariance,
    Fourier,
    Lsm,
    MonteCarlo,
    Pde,
    Quadratic,
)
from pricing_core.errors import PricingError
from pricing_core.estimation.diagnostics import diagnose_prices
from pricing_core.estimation.garch import estimate_garch
from pricing_core.estimation.main_contract import splice_main_contract
from pricing_core.estimation.rate_history import estimate_short_rate
from pricing_core.estimation.short_rate import fit_short_rate
from pricing_core.estimation.volatility import estimate_volatility
from pricing_core.instruments.asian import Asian
from pricing_core.instruments.barrier import Barrier
from pricing_core.instruments.digital import Digital, RangeNote
from pricing_core.instruments.snowball import Snowball
from pricing_core.instruments.vanilla import Chain, PricedChain, Vanilla
from pricing_core.instruments.variance_swap import VarianceSwap
from pricing_core.market.curves import Curve
from pricing_core.market.market import Market
from pricing_core.models.black_scholes import BlackScholes
from pricing_core.models.exp_ou import ExpOU
from pricing_core.models.garch import Garch
from pricing_core.models.heston import Heston
from pricing_core.models.heston_nandi import HestonNandi
from pricing_core.models.jumps import Jumps
from pricing_core.models.power_heston import PowerHeston
from pricing_core.models.power_sv import PowerSV
from pricing_core.models.short_rates import Cir, Vasicek
from pricing_core.models.stein_stein import SteinStein
from pricing_core.pricing.chain import price_chain
from pricing_core.pricing.implied import implied_vol
from pricing_core.pricing.single import price
from pricing_core.risk.book import value_book
from pricing_core.risk.request import Position, Shifts, Underlying

__all__ = [
    "Analytic",
    "Asian",
    "Barrier",
    "Baw",
    "BlackScholes",
    "Boundary",
    "Chain",
    "Cir",
    "Crr",
    "Curve",
    "Digital",
    "ExpOU",
    "ExpectedVariance",
    "Fourier",
    "Garch",
    "Heston",
    "HestonNandi",
    "Jumps",
    "Lsm",
    "Market",
    "MonteCarlo",
    "Pde",
    "Position",
    "PowerHeston",
    "PowerSV",
    "PricedChain",
    "PricingError",
    "Quadratic",
    "Quotes",
    "RangeNote",
    "Shifts",
    "Snowball",
    "SteinStein",
    "Underlying",
    "Vanilla",
    "VarianceSwap",
    "Vasicek",
    "calibrate",
    "compare_models",
    "diagnose_prices",
    "estimate_garch",
    "estimate_short_rate",
    "estimate_volatility",
    "fit_short_rate",
    "implied_vol",
    "price",
    "price_chain",
    "splice_main_contract",
    "value_book",
]
