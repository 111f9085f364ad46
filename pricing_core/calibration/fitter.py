"""One fitter for every model. It fits simpler models first, and remembers them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pricing_core.calibration.cleaning import CleanQuotes, clean_quotes
from pricing_core.calibration.family import ModelFamily
from pricing_core.calibration.nesting import contained, like_heston
from pricing_core.calibration.objective import Errors, FourierPricer
from pricing_core.calibration.pricers import default_method, errors_for, search_cost, simulation_noise
from pricing_core.calibration.rates import fit_rate, is_inert, state_under, with_curve_from_model
from pricing_core.calibration.recipe import SHORT_RATE, Recipe
from pricing_core.calibration.report import Fitted, report_fit
from pricing_core.calibration.repricing import repricing_cost
from pricing_core.calibration.request import Calibration, Forwards, Objective, Quotes
from pricing_core.calibration.search import FINALISTS, Search, summarise
from pricing_core.calibration.solution import Judge, Solution
from pricing_core.calibration.unknowns import Unknowns, Values, check_fixed
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.errors import PricingError, refusing_overflow
from pricing_core.estimation.short_rate import CurveFit
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel
from pricing_core.models.short_rates import SHORT_RATES
from pricing_core.numerics.least_squares import Descent
from pricing_core.pricing.plan import Plan
from pricing_core.progress import Progress, ignore_progress

# The fits and corrections that a calibration typically reprices.
_REPRICINGS = 3
_RATE_FIT_COST = 0.03
_MOST_AMERICANS_TO_PLAN, _SECONDS_AN_AMERICAN = 500, 4e-3
_BLACK = {"type": "black_scholes"}


def calibrate(
    quotes: Quotes,
    market: Market,
    model: Mapping[str, Any] | VolatilityModel,
    *,
    fixed: Collection[str] = (),
    filter: Mapping[str, Any] | None = None,
    forwards: Forwards = "market",
    objective: Objective = "implied_vol",
    method: MonteCarlo | Lsm | Mapping[str, Any] | None = None,
    penalty: float = 0.0,
) -> Fitted:
    """Fit a family such as `{"type": "heston", "jumps": {}}`, or refit a model from its present values."""
    options: dict[str, Any] = {"fixed": fixed, "filter": filter or {}, "forwards": forwards, "objective": objective}
    options |= {"method": method, "penalty": penalty}
    request = Calibration.model_validate({"quotes": quotes, "market": market, "model": model, **options})
    return plan_calibration(request).run(ignore_progress)


@refusing_overflow
def plan_calibration(request: Calibration) -> Plan[Fitted]:
    """What can be refused is refused here, before any search, unless reading the quotes is itself long work."""
    if request.market.rate is None and request.forwards == "market":
        request = with_curve_from_model(request)
    americans = int(np.count_nonzero(request.quotes.full(request.quotes.exercise)))
    if americans > _MOST_AMERICANS_TO_PLAN:
        _terms(request.model, request.fixed)
        request.market.replaced({"rate": request.market.rate or 0.0}).resolve()
        return Plan(partial(_clean_and_run, request), _SECONDS_AN_AMERICAN * americans, False, True)
    fitter = Fitter(clean_quotes(request), request.objective)
    cost = fitter.cost(request.model, request.method, request.fixed, request.penalty)
    return Plan(partial(_run, fitter, request), cost, False, True)


@refusing_overflow
def _clean_and_run(request: Calibration, progress: Progress) -> Fitted:
    quotes = clean_quotes(request, lambda _: progress(0.0))
    return _run(Fitter(quotes, request.objective), request, progress)


def _run(fitter: "Fitter", request: Calibration, progress: Progress) -> Fitted:
    fitter.progress = progress
    return fitter.fit(request.model, request.fixed, request.method, request.penalty)


def _terms(family: ModelFamily, fixed: Collection[str]) -> tuple[dict[str, Any], frozenset[str]]:
    given, held = family.given(), frozenset((*fixed, *family.fixed))
    if held:
        check_fixed(given, held)
    return given, held


class Fitter:
    """Fits families to one set of quotes. The order in which they are asked for does not change their results."""

    @np.errstate(all="ignore")
    def __init__(
        self, quotes: CleanQuotes, objective: Objective = "implied_vol", progress: Progress = ignore_progress
    ) -> None:
        self.progress = progress
        self._quotes, self._objective, self._surface = quotes, objective, summarise(quotes)
        self._exact = Errors(quotes, FourierPricer(quotes), objective)
        self._judge = Judge(self._exact, lambda _: self._tick(0))
        self._rates: dict[object, CurveFit] = {}
        self._searches: dict[object, Search] = {}
        self._descents: dict[object, Descent] = {}
        self._solutions: dict[object, Solution] = {}
        self._evaluations = 0

    @refusing_overflow
    def cost(
        self,
        family: ModelFamily,
        method: MonteCarlo | Lsm | None = None,
        fixed: Collection[str] = (),
        penalty: float = 0.0,
    ) -> float:
        """Roughly the seconds that a fit takes. Whatever can be refused before the search is refused here."""
        given, held = _terms(family, fixed)
        if "short_rate" in given:
            # Any values of the rate tell what the fit will cost.
            kind = SHORT_RATES[given["short_rate"]["type"]]
            given["short_rate"] = kind.starting_values(self._surface)[0] | given["short_rate"]
        cost = _RATE_FIT_COST if "short_rate" in given else 0.0
        for search in map(self._search, self._cases(Recipe(given, held, method, penalty))):
            cost += search_cost(search)
            if not search.is_exact or self._quotes.american.any():
                cost += _REPRICINGS * repricing_cost(self._quotes.with_own_warnings(), search.unknowns.template)
        return cost

    @refusing_overflow
    def fit(
        self,
        family: ModelFamily,
        fixed: Collection[str] = (),
        method: MonteCarlo | Lsm | None = None,
        penalty: float = 0.0,
    ) -> Fitted:
        self._evaluations = 0
        given, held = _terms(family, fixed)
        rate = self._rate(given["short_rate"], held) if "short_rate" in given else None
        if rate is not None:
            given["short_rate"] = rate.short_rate.model_dump()
            if is_inert(rate.short_rate, self._quotes.state):
                del given["short_rate"]
        cases = self._cases(Recipe(given, frozenset(n for n in held if not n.startswith(SHORT_RATE)), method, penalty))
        recipe = min(cases, key=lambda case: self._solution(case).cost)
        solution = self._solution(recipe)
        noise = (
            None if recipe.method is None else simulation_noise(self._judge, solution, recipe.method, self._objective)
        )
        return report_fit(recipe.fixed | held, self._objective, solution, rate, noise)

    def _rate(self, family: Mapping[str, Any], fixed: frozenset[str]) -> CurveFit:
        key = tuple(family.items()), frozenset(name for name in fixed if name.startswith(SHORT_RATE))
        if key not in self._rates:
            self._rates[key] = fit_rate(self._quotes, family, fixed)
        return self._rates[key]

    def _cases(self, recipe: Recipe) -> list[Recipe]:
        cases = recipe.cases()
        if recipe.method is None and "short_rate" in recipe.family:
            return [replace(case, method=default_method(self._quotes, Unknowns(case, self._surface))) for case in cases]
        return cases

    def _search(self, recipe: Recipe) -> Search:
        if (key := recipe.key) not in self._searches:
            unknowns = Unknowns(recipe, self._surface)
            unknowns.template.check(state_under(self._quotes.with_own_warnings(), unknowns.template))
            if recipe.penalty and not unknowns.given.keys() & unknowns.ranges.keys():
                detail = "A penalty keeps parameters near their starting values. Give some in model, or a stored set."
                raise PricingError("invalid_input", detail, "/penalty")
            errors, method = errors_for(self._exact, self._objective, unknowns, recipe.method, self._tick)
            self._searches[key] = Search(errors, unknowns, self._tick, method, recipe.penalty)
        return self._searches[key]

    def _solution(self, recipe: Recipe) -> Solution:
        """The fit, priced for real, and no worse than that of any model which it contains."""
        if (key := recipe.key) not in self._solutions:
            search, descent = self._search(recipe), self._descent(recipe)
            if descent.cost == np.inf:
                detail = "No start gave these quotes finite prices. Check their units."
                raise PricingError("out_of_range", detail, "/quotes")
            solution = self._judge.settle(recipe, search, descent)
            for simpler, embedding in () if recipe.penalty else contained(recipe, search.unknowns.template):
                if simpler.family != _BLACK or self._exact.may_lose_to_black(solution.cost):
                    rival = self._solution(self._exact_if_possible(simpler))
                    if rival.cost < solution.cost and (values := embedding(rival.model)) is not None:
                        solution = self._overtaken(recipe, rival, values)
            self._solutions[key] = solution
        return self._solutions[key]

    def _overtaken(self, recipe: Recipe, rival: Solution, values: Values) -> Solution:
        """Search again from a simpler model that did better. Failing that, the fit is the simpler model itself."""
        search = self._search(recipe)
        model = search.unknowns.template.with_values({n: x for n, x in values.items() if not n.startswith(SHORT_RATE)})
        point = search.unknowns.coordinates(model.values())
        descent = search.descend(point)
        if descent.cost < np.inf and (again := self._judge.settle(recipe, search, descent)).cost < rival.cost:
            return again
        at_rest = search.begin(point)
        at_rest.converged = rival.descent.converged
        return replace(rival, search=search, descent=at_rest, model=model)

    def _descent(self, recipe: Recipe) -> Descent:
        """The fit to the quotes as Europeans, or to the simulation's prices."""
        if (key := recipe.key) not in self._descents:
            self._descents[key] = self._descend(recipe, self._search(recipe))
        return self._descents[key]

    def _descend(self, recipe: Recipe, search: Search) -> Descent:
        unknowns = search.unknowns
        if recipe.penalty:
            free = self._values(replace(recipe, penalty=0.0))
            starts = [free | unknowns.given, free]
            return search.race(starts) if search.is_exact else search.best_scored(starts)
        if not search.is_exact:
            return search.best_scored(self._starts_from_transforms(recipe, unknowns))
        if "short_rate" in recipe.family:
            # A rate that fits the curve changes prices little, so the fit without it is already in the right valley.
            return search.descend(unknowns.coordinates(self._values(recipe.without("short_rate"))))
        if "jumps" in recipe.family:
            simpler = self._values(recipe.without("jumps"))
            # Alone, the diffusion may have gone to an extreme to imitate the jumps, so a fresh one races too.
            fresh = search.ranked(unknowns.starts())[:FINALISTS]
            starts = [*(simpler | start for start in unknowns.starts(["jumps."])), *fresh]
            return search.with_own_start(search.race, starts + self._starts_from_merton(recipe, search))
        return search.with_own_start(search.best_scored, unknowns.starts())

    def _starts_from_merton(self, recipe: Recipe, search: Search) -> list[Values]:
        """The jumps that did best on a constant volatility, under the smile that suits them."""
        if recipe.family["type"] == "black_scholes":
            return []
        merton = self._values(recipe.under("black_scholes"))
        vol = merton.pop("vol")
        quieter = Unknowns(recipe, replace(self._surface, short_vol=vol, long_vol=vol))
        return search.ranked([start | merton for start in quieter.starts([""])])[:1]

    def _starts_from_transforms(self, recipe: Recipe, unknowns: Unknowns) -> list[Values]:
        """For a costly search, from the nearest fit that a transform gives."""
        plain = replace(recipe.without("short_rate"), method=None)
        if self._search(plain).unknowns.has_transform:
            return [self._values(plain)]
        heston = self._search(plain.under("heston")).unknowns.model(self._descent(plain.under("heston")).point)
        like = like_heston(unknowns.template, heston, self._quotes.state)
        starts = [like, like | {"sigma": like["sigma"] / 2}, *(like | start for start in unknowns.starts([""]))]
        return [*starts, like | unknowns.given]

    def _values(self, recipe: Recipe) -> Values:
        return self._search(recipe).unknowns.values(self._descent(recipe).point)

    def _exact_if_possible(self, recipe: Recipe) -> Recipe:
        if recipe.method is None:
            return recipe
        exact = replace(recipe, method=None)
        return exact if Unknowns(exact, self._surface).has_transform else recipe

    def _tick(self, evaluations: int) -> None:
        # The number of steps is not known ahead, so progress closes on one as they mount up.
        self._evaluations += evaluations
        self.progress(self._evaluations / (self._evaluations + 100))
