"""Which pricer a search uses, what it costs, and how much noise it adds."""

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes
from pricing_core.calibration.objective import Errors, FourierPricer, LognormalPricer, QuotePricer
from pricing_core.calibration.rates import quotes_under
from pricing_core.calibration.request import Objective
from pricing_core.calibration.search import Search
from pricing_core.calibration.solution import Solution
from pricing_core.calibration.unknowns import Unknowns
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.engines.terms import is_lognormal
from pricing_core.errors import PricingError
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats

_OTHER_SEEDS = 8
_TYPICAL_SIMULATED_STEPS = 15


def default_method(quotes: CleanQuotes, model: VolatilityModel) -> MonteCarlo | Lsm | None:
    """A correlated rate can only be simulated, in the search and in the report alike."""
    if model.short_rate is None or model.short_rate.is_independent:
        return None
    if quotes.american.any():
        return Lsm()
    return None if is_lognormal(model) else MonteCarlo()


def errors_for(
    exact: Errors, objective: Objective, unknowns: Unknowns, method: MonteCarlo | Lsm | None
) -> tuple[Errors, bool]:
    """The errors that a search for these unknowns minimises, and whether they are simulated."""
    template = unknowns.template
    if method is None and unknowns.has_transform and template.short_rate is None:
        return exact, False
    if method is not None or not (unknowns.has_transform or is_lognormal(template)):
        return _simulated_errors(exact.quotes, objective, template, method or MonteCarlo()), True
    own = quotes_under(exact.quotes, template)
    pricer: QuotePricer = LognormalPricer(own) if is_lognormal(template) else FourierPricer(own)
    return Errors(exact.quotes, pricer, objective).converted_from(own, as_americans=False), False


def search_cost(search: Search) -> float:
    count, parameters = search.errors.quotes.vol.size, len(search.unknowns.ranges)
    by_transform = (0.005 + 3e-5 * count) * (8 if search.unknowns.template.jumps else 1)
    if not search.simulated:
        return by_transform
    pricings = _TYPICAL_SIMULATED_STEPS * (1 + parameters) + _OTHER_SEEDS
    return by_transform + pricings * float(getattr(search.errors.pricer, "cost"))  # noqa: B009


def simulation_noise(solution: Solution, method: MonteCarlo | Lsm, objective: Objective) -> Floats:
    """How the fitted model's errors vary from one seed to another, a row a seed, scaled so that noiseᵀ·noise is their
    covariance. The paths are shared, so the quotes' errors move together, and the residuals cannot show this."""
    search, rows = solution.search, []
    for offset in range(1, _OTHER_SEEDS + 1):
        search.tick(1)
        reseeded = method.replaced({"seed": (method.seed + offset) % 2**63})
        errors = _simulated_errors(search.errors.quotes, objective, search.unknowns.template, reseeded)
        rows.append(errors.of_time_values(errors.time_values([solution.model])[0]))
    noise: Floats = np.nan_to_num(rows - np.mean(rows, axis=0)) / np.sqrt(_OTHER_SEEDS - 1)
    return noise


def _simulated_errors(
    quotes: CleanQuotes, objective: Objective, template: VolatilityModel, method: MonteCarlo | Lsm
) -> Errors:
    own = quotes_under(quotes, template)
    errors = Errors(quotes, simulated_pricer(own, template, method), objective)
    return errors.converted_from(own, as_americans=method.type == "lsm")


def simulated_pricer(quotes: CleanQuotes, model: VolatilityModel, method: MonteCarlo | Lsm) -> QuotePricer:
    raise PricingError("unsupported", f"This {model.type} has no transform to calibrate with.", "/model")
