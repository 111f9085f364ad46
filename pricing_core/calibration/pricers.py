"""Which pricer a search uses, what it costs, and how much noise it adds."""

from functools import partial

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes
from pricing_core.calibration.objective import Errors, FourierPricer, GridPricer, LognormalPricer
from pricing_core.calibration.rates import quotes_under
from pricing_core.calibration.request import Objective
from pricing_core.calibration.search import Search, Tick
from pricing_core.calibration.simulated import SimulatedPricer
from pricing_core.calibration.solution import Judge, Solution
from pricing_core.calibration.unknowns import Unknowns
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.engines.terms import is_lognormal
from pricing_core.errors import PricingError
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats

_OTHER_SEEDS = 8
_TYPICAL_COSTLY_STEPS = 15


def default_method(quotes: CleanQuotes, unknowns: Unknowns) -> MonteCarlo | Lsm | None:
    """A model with a short rate and no closed form is simulated."""
    model = unknowns.template
    if model.short_rate is None or unknowns.has_transform or is_lognormal(model):
        return None
    return Lsm() if quotes.american.any() and not model.short_rate.is_independent else MonteCarlo()


def errors_for(
    exact: Errors, objective: Objective, unknowns: Unknowns, method: MonteCarlo | Lsm | None, tick: Tick
) -> tuple[Errors, str]:
    """The errors that a search for these unknowns minimises, and the name of the method that prices them."""
    quotes, template = exact.quotes, unknowns.template
    if template.is_discrete:
        _check_discrete(quotes, template, method)
    if method is not None:
        return _simulated_errors(quotes, objective, template, method, tick), method.type
    if template.short_rate is None:
        if unknowns.has_transform:
            return exact, "fourier"
        return Errors(quotes, GridPricer(quotes, template), objective), "pde"
    own, lognormal = quotes_under(quotes, template), is_lognormal(template)
    errors = Errors(quotes, LognormalPricer(own) if lognormal else FourierPricer(own), objective)
    return errors.converted_from(own), "analytic" if lognormal else "fourier"


def _check_discrete(quotes: CleanQuotes, model: VolatilityModel, method: MonteCarlo | Lsm | None) -> None:
    model.check_horizon(float(quotes.rows.expiry[-1]))
    if quotes.american.any():
        detail = f"No method prices American options under {model.type}. Give European quotes, or fit heston."
        raise PricingError("unsupported", detail, "/quotes/exercise")
    if method is not None:
        detail = f"{model.type} is fitted only by its transform. Leave out method, and any short_rate.rho."
        raise PricingError("unsupported", detail, "/method")


def search_cost(search: Search) -> float:
    """Roughly the seconds that the search takes, with those for the simpler models."""
    count, parameters = search.errors.quotes.vol.size, len(search.unknowns.ranges)
    with_jumps = search.unknowns.template.jumps is not None
    by_transform = 0.1 + 3e-4 * count if with_jumps else 0.005 + 3e-5 * count
    by_transform *= search.unknowns.template.transform_effort(float(search.errors.quotes.rows.expiry.mean()))
    if search.is_exact:
        return by_transform
    pricings = _TYPICAL_COSTLY_STEPS * (1 + parameters) + _OTHER_SEEDS
    pricer = search.errors.pricer
    premiums = pricer.premiums if isinstance(pricer, SimulatedPricer) else None
    return by_transform + pricings * pricer.cost + (_OTHER_SEEDS + 3) * (premiums.cost if premiums else 0.0)


def simulation_noise(judge: Judge, solution: Solution, method: MonteCarlo | Lsm, objective: Objective) -> Floats:
    """How the fitted model's errors vary from one seed to another, a row a seed, scaled so that noiseᵀ·noise is their
    covariance. The paths are shared, so the quotes' errors move together, and the residuals cannot show this."""
    search, rows = solution.search, []
    for offset in range(1, _OTHER_SEEDS + 1):
        search.tick(1)
        reseeded = method.replaced({"seed": (method.seed + offset) % 2**63})
        errors = _simulated_errors(search.errors.quotes, objective, search.unknowns.template, reseeded, search.tick)
        values = errors.time_values([solution.model])[0]
        gap = judge.simulated_gap(errors, solution.model, values)
        rows.append(errors.of_time_values(values) + (0.0 if gap is None else gap))
    noise: Floats = np.nan_to_num(rows - np.mean(rows, axis=0)) / np.sqrt(_OTHER_SEEDS - 1)
    return noise


def _simulated_errors(
    quotes: CleanQuotes, objective: Objective, template: VolatilityModel, method: MonteCarlo | Lsm, tick: Tick
) -> Errors:
    own = quotes_under(quotes, template)
    pricer = SimulatedPricer(own, template, method)
    pricer.tick = partial(tick, 0)
    return Errors(quotes, pricer, objective).converted_from(own)
