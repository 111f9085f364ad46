"""The errors that a search minimises, what it costs, and how much noise it adds."""

from collections.abc import Sequence

import numpy as np

from pricing_core.calibration.objective import Errors
from pricing_core.calibration.parameter_space import ParameterSpace
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.rates import quotes_under
from pricing_core.calibration.repricing import as_europeans
from pricing_core.calibration.request import Objective
from pricing_core.calibration.search import Search
from pricing_core.calibration.solution import FitEvaluator, Solution
from pricing_core.context import collecting
from pricing_core.engines.base import Task
from pricing_core.engines.frozen import FrozenPricer
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.engines.registry import supported_methods
from pricing_core.errors import PricingError
from pricing_core.instruments.vanilla import AMERICAN
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.pricing.prepare import fitting_engine, prepare_frozen

_OTHER_SEEDS = 8
_TYPICAL_COSTLY_STEPS = 15


class FormulaPricer(FrozenPricer):
    """For a model with a scale of its own, to which no other strike can stand in for a quote's."""

    method = "analytic"

    def __init__(self, quotes: CleanQuotes) -> None:
        self._quotes = quotes

    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        return np.array([as_europeans(self._quotes, model) for model in models])


def default_method(quotes: CleanQuotes, space: ParameterSpace) -> MonteCarlo | Lsm | None:
    """A model that nothing else can fit is simulated."""
    if fitting_engine(quotes.stand_ins().state, space.typical, None) is not None:
        return None
    rate = space.template.short_rate
    return Lsm() if quotes.has_americans and rate is not None and not rate.is_independent else MonteCarlo()


def errors_for(exact: Errors, objective: Objective, space: ParameterSpace, method: MonteCarlo | Lsm | None) -> Errors:
    """The errors that a search in this space minimises."""
    quotes, template = exact.quotes, space.template
    with collecting():  # of doubts about a start's numbers, which are not the user's
        template.check_horizon(float(quotes.rows.expiry[-1]))
    plain = quotes.stand_ins()
    if quotes.has_americans and not supported_methods(Task(AMERICAN, plain.state, template)):
        detail = f"No method prices American options under {template.type}. Give European quotes, or fit heston."
        raise PricingError("unsupported", detail, "/quotes/exercise")
    if not template.scale_free and (plain is not quotes or fitting_engine(quotes.state, space.typical, method) is None):
        if method is not None:
            raise PricingError("unsupported", f"{template.type} is fitted by its formula. Leave out method.", "/method")
        return Errors(quotes, FormulaPricer(quotes), objective)
    own = quotes_under(plain, template)
    pricer = prepare_frozen(own, template, space.typical, method)
    if own is plain and pricer.method == exact.pricer.method:
        return exact
    errors = Errors(quotes, pricer, objective)
    return errors if own is plain else errors.converted_from(own, plain)


def search_cost(search: Search) -> float:
    """Roughly the seconds that the search takes, with those for the simpler models."""
    count, parameters = search.errors.quotes.vol.size, len(search.space.ranges)
    with_jumps = search.space.template.jumps is not None
    by_fourier = 0.03 + 1e-4 * count if with_jumps else 0.002 + 1e-5 * count
    by_fourier *= search.space.template.fourier_effort(search.errors.quotes.rows.expiry.item(count // 2))
    if search.is_exact:
        return by_fourier
    pricings = _TYPICAL_COSTLY_STEPS * (1 + parameters) + _OTHER_SEEDS
    pricer = search.errors.pricer
    return by_fourier + pricings * pricer.cost + (_OTHER_SEEDS + 3) * pricer.premiums_cost


def simulation_noise(
    evaluator: FitEvaluator, solution: Solution, method: MonteCarlo | Lsm, objective: Objective
) -> Floats:
    """How the fitted model's errors vary from one seed to another, a row a seed, scaled so that noiseᵀ·noise is their
    covariance. The paths are shared, so the quotes' errors move together, and the residuals cannot show this."""
    search, rows = solution.search, []
    for offset in range(1, _OTHER_SEEDS + 1):
        search.tick(1)
        reseeded = method.replaced({"seed": (method.seed + offset) % 2**63})
        errors = errors_for(evaluator.exact, objective, search.space, reseeded)
        values = errors.time_values([solution.model])[0]
        gap = evaluator.simulated_gap(errors, solution.model, values)
        rows.append(errors.of_time_values(values) + (0.0 if gap is None else gap))
    noise: Floats = np.nan_to_num(rows - np.mean(rows, axis=0)) / np.sqrt(_OTHER_SEEDS - 1)
    return noise
