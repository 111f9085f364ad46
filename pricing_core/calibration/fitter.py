"""One fitter for every model. It fits simpler models first, and remembers them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pricing_core.calibration.cleaning import clean_quotes
from pricing_core.calibration.displacement import needed_shift, shifted, shifted_back
from pricing_core.calibration.family import ModelFamily, SurfaceFamily
from pricing_core.calibration.fit_spec import SHORT_RATE, FitSpec
from pricing_core.calibration.objective import Errors
from pricing_core.calibration.parameter_space import ParameterSpace, check_fixed
from pricing_core.calibration.pricers import default_method, errors_for, search_cost, simulation_noise
from pricing_core.calibration.quotes import CleanQuotes
from pricing_core.calibration.rates import fit_rate, is_inert, state_under, with_curve_from_model
from pricing_core.calibration.report import Fitted
from pricing_core.calibration.reporting import report_fit
from pricing_core.calibration.repricing import repricing_cost
from pricing_core.calibration.request import Calibration, Forwards, Objective
from pricing_core.calibration.search import FINALISTS, Search, summarise
from pricing_core.calibration.solution import FitEvaluator, Solution
from pricing_core.calibration.surface_fitting import fit_as_surface, surface_cost
from pricing_core.context import collecting, progress, progress_from, standing_at
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.errors import PricingError, refusing_overflow
from pricing_core.estimation.short_rate import CurveFit
from pricing_core.market.market import Market
from pricing_core.models.base import VolatilityModel
from pricing_core.models.parameters import Values
from pricing_core.models.short_rates import SHORT_RATES
from pricing_core.numerics.least_squares import Descent
from pricing_core.pricing.inputs import ColumnsLike, Fields
from pricing_core.pricing.plan import Plan, planner

# The fits and corrections that a calibration typically reprices.
_REPRICINGS = 3
_RATE_FIT_COST = 0.03
_MOST_AMERICANS_TO_PLAN, _SECONDS_AN_AMERICAN = 500, 4e-3
_BLACK = {"type": "black_scholes"}


def calibrate(
    quotes: ColumnsLike,
    market: Market | Fields,
    model: Mapping[str, Any] | VolatilityModel,
    *,
    fixed: Collection[str] = (),
    filter: Mapping[str, Any] | None = None,
    forwards: Forwards = "market",
    objective: Objective = "implied_vol",
    method: MonteCarlo | Lsm | Mapping[str, Any] | None = None,
    penalty: float = 0.0,
) -> Fitted:
    """Fit a family such as `{"type": "heston", "jumps": {}}`, or refit a model from its present values.

    `quotes` are `Quotes`, or a dict or a DataFrame with their columns. `fixed` names parameters to hold, and `filter`
    picks the quotes to fit. With `forwards="implied"` each expiry's forward comes from put-call parity. A `method` fits
    by simulation, and a `penalty` keeps parameters near the values given.

        print(calibrate(quotes, market, {"type": "heston"}, filter={"otm_only": True}).summary())
    """
    fields: dict[str, Any] = {"quotes": quotes, "market": market, "model": model, "fixed": fixed, "forwards": forwards}
    fields |= {"objective": objective, "method": method, "penalty": penalty} | ({"filter": filter} if filter else {})
    request = Calibration.model_validate(fields)
    return plan_calibration(request).run()


@planner
def plan_calibration(request: Calibration) -> Plan[Fitted]:
    """What can be refused is refused here, before any search, unless reading the quotes is itself long work."""
    if shift := needed_shift(request):
        return _plan(shifted(request, shift)).then(lambda fitted: shifted_back(fitted, request, shift))
    return _plan(request)


def _plan(request: Calibration) -> Plan[Fitted]:
    if request.market.rate is None and request.forwards == "market":
        request = with_curve_from_model(request)
    exercise = request.quotes.exercise
    americans = int(np.count_nonzero(exercise)) * (1 if exercise.ndim else request.quotes.rows)
    # Across a dividend, a European's volatility may take as long to find.
    americans = americans if request.market.dividends is None else request.quotes.rows
    if americans > _MOST_AMERICANS_TO_PLAN:
        _terms(request.model, request.fixed, request.method, request.penalty)
        request.market.replaced({"rate": request.market.rate or 0.0}).resolve()
        return Plan(partial(_clean_and_run, request), _SECONDS_AN_AMERICAN * americans)
    fitter = Fitter(_cleaned(request), request.objective)
    cost = fitter.cost(request.model, request.method, request.fixed, request.penalty)
    return Plan(partial(_run, fitter, request), cost)


def _cleaned(request: Calibration) -> CleanQuotes:
    return clean_quotes(request, for_surface=isinstance(request.model, SurfaceFamily))


def _clean_and_run(request: Calibration) -> Fitted:
    with standing_at(0.0):
        quotes = _cleaned(request)
    return _run(Fitter(quotes, request.objective), request)


def _run(fitter: "Fitter", request: Calibration) -> Fitted:
    return fitter.fit(request.model, request.fixed, request.method, request.penalty)


def _terms(
    family: ModelFamily, fixed: Collection[str], method: MonteCarlo | Lsm | None, penalty: float
) -> tuple[dict[str, Any], frozenset[str]]:
    given, held = family.given(), frozenset((*fixed, *family.fixed))
    if isinstance(family, SurfaceFamily):
        for name, setting in (("fixed", held), ("method", method), ("penalty", penalty)):
            if setting:
                raise PricingError("invalid_input", f"A surface has no parameters. Leave out {name}.", f"/{name}")
    if "surface" in given:
        detail = (
            "A model with a surface reprices it whatever its parameters are, so quotes cannot determine them. Fit the "
            "model and the surface apart, and put them together when pricing."
        )
        raise PricingError("invalid_input", detail, "/model/surface")
    if held:
        check_fixed(given, held)
    return given, held


class Fitter:
    """Fits families to one set of quotes. The order in which they are asked for does not change their results."""

    @np.errstate(all="ignore")
    def __init__(self, quotes: CleanQuotes, objective: Objective = "implied_vol") -> None:
        self._quotes, self._objective, self._surface = quotes, objective, summarise(quotes)
        self._exact = Errors(quotes, quotes.exact_pricer, objective)
        self._evaluator = FitEvaluator(self._exact)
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
        given, held = _terms(family, fixed, method, penalty)
        if isinstance(family, SurfaceFamily):
            return surface_cost(self._quotes)
        if "short_rate" in given:
            # Any values of the rate tell what the fit will cost.
            kind = SHORT_RATES[given["short_rate"]["type"]]
            given["short_rate"] = kind.starting_values(self._surface)[0] | given["short_rate"]
        cost = _RATE_FIT_COST if "short_rate" in given else 0.0
        for search in map(self._search, self._cases(FitSpec(given, held, method, penalty))):
            cost += search_cost(search)
            if not search.is_exact or self._quotes.has_searched:
                cost += _REPRICINGS * repricing_cost(self._quotes, search.space.template)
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
        given, held = _terms(family, fixed, method, penalty)
        if isinstance(family, SurfaceFamily):
            with collecting():
                return fit_as_surface(self._quotes, family, self._objective)
        # The number of steps is not known ahead, so progress closes on one as they mount up.
        with collecting(), progress_from(lambda: self._evaluations / (self._evaluations + 100)):
            return self._fit(given, held, method, penalty)

    def _fit(
        self, given: dict[str, Any], held: frozenset[str], method: MonteCarlo | Lsm | None, penalty: float
    ) -> Fitted:
        rate = self._rate(given["short_rate"], held) if "short_rate" in given else None
        if rate is not None:
            given["short_rate"] = rate.short_rate.model_dump()
            if is_inert(rate.short_rate, self._quotes.state):
                del given["short_rate"]
        cases = self._cases(FitSpec(given, frozenset(n for n in held if not n.startswith(SHORT_RATE)), method, penalty))
        spec = min(cases, key=lambda case: self._solution(case).cost)
        solution = self._solution(spec)
        noise = (
            None if spec.method is None else simulation_noise(self._evaluator, solution, spec.method, self._objective)
        )
        return report_fit(spec.fixed | held, self._objective, solution, rate, noise)

    def _rate(self, family: Mapping[str, Any], fixed: frozenset[str]) -> CurveFit:
        key = tuple(family.items()), frozenset(name for name in fixed if name.startswith(SHORT_RATE))
        if key not in self._rates:
            self._rates[key] = fit_rate(self._quotes, family, fixed)
        return self._rates[key]

    def _cases(self, spec: FitSpec) -> list[FitSpec]:
        cases = spec.cases()
        if spec.method is None and "short_rate" in spec.family:
            return [
                replace(case, method=default_method(self._quotes, ParameterSpace(case, self._surface)))
                for case in cases
            ]
        return cases

    def _search(self, spec: FitSpec) -> Search:
        if (key := spec.key) not in self._searches:
            space = ParameterSpace(spec, self._surface)
            space.template.check(state_under(self._quotes, space.template))
            if spec.penalty and not space.given.keys() & space.ranges.keys():
                detail = "A penalty keeps parameters near their starting values. Give some in model, or a stored set."
                raise PricingError("invalid_input", detail, "/penalty")
            errors = errors_for(self._exact, self._objective, space, spec.method)
            self._searches[key] = Search(errors, space, self._tick, spec.penalty)
        return self._searches[key]

    def _solution(self, spec: FitSpec) -> Solution:
        """The fit, priced for real, and no worse than that of any model which it contains."""
        if (key := spec.key) not in self._solutions:
            search, descent = self._search(spec), self._descent(spec)
            if descent.cost == np.inf:
                detail = "No start gave these quotes finite prices. Check their units."
                raise PricingError("out_of_range", detail, "/quotes")
            solution = self._evaluator.settle(spec, search, descent)
            for simpler, embedding in () if spec.penalty else spec.nested(search.space.template):
                if self._may_lose_to(simpler, solution):
                    rival = self._solution(self._exact_if_possible(simpler))
                    if rival.cost < solution.cost and (values := embedding(rival.model)) is not None:
                        solution = self._overtaken(spec, rival, values)
            self._solutions[key] = solution
        return self._solutions[key]

    def _may_lose_to(self, simpler: FitSpec, solution: Solution) -> bool:
        """Real prices can cost more than a search, so a model whose search ends far behind is not priced."""
        if simpler.family == _BLACK and not self._exact.may_lose_to_black(solution.cost):
            return False
        if not (self._quotes.has_searched and solution.search.is_exact):
            return True
        return self._best_searched(simpler) < self._evaluator.within_reach(solution)

    def _best_searched(self, spec: FitSpec) -> float:
        """The least cost of the search for this model, or for any that it contains."""
        nested = spec.nested(self._search(spec).space.template)
        return min([self._descent(spec).cost, *(self._best_searched(simpler) for simpler, _ in nested)])

    def _overtaken(self, spec: FitSpec, rival: Solution, values: Values) -> Solution:
        """Search again from a simpler model that did better. Failing that, the fit is the simpler model itself."""
        search = self._search(spec)
        model = search.space.template.with_values({n: x for n, x in values.items() if not n.startswith(SHORT_RATE)})
        point = search.space.coordinates(model.values())
        descent = search.descend(point)
        if descent.cost < np.inf and (again := self._evaluator.settle(spec, search, descent)).cost < rival.cost:
            return again
        at_rest = search.begin(point)
        at_rest.converged = rival.descent.converged
        return replace(rival, search=search, descent=at_rest, model=model)

    def _descent(self, spec: FitSpec) -> Descent:
        """The fit to the quotes as Europeans, or to the simulation's prices."""
        if (key := spec.key) not in self._descents:
            self._descents[key] = self._descend(spec, self._search(spec))
        return self._descents[key]

    def _descend(self, spec: FitSpec, search: Search) -> Descent:
        space = search.space
        if spec.penalty:
            free = self._values(replace(spec, penalty=0.0))
            starts = [free | space.given, free]
            return search.race(starts) if search.is_exact else search.best_scored(starts)
        if not search.is_exact:
            return search.best_scored(self._starts_from_fourier(spec, space))
        if "short_rate" in spec.family:
            # A rate that fits the curve changes prices little, so the fit without it is already in the right valley.
            return search.descend(space.coordinates(self._values(spec.without("short_rate"))))
        if "jumps" in spec.family:
            simpler = self._values(spec.without("jumps"))
            # Alone, the diffusion may have gone to an extreme to imitate the jumps, so a fresh one races too.
            fresh = search.ranked(space.starts())[:FINALISTS]
            starts = [*(simpler | start for start in space.starts(["jumps."])), *fresh]
            best = search.with_own_start(search.race, starts + self._starts_from_merton(spec, search))
            return search.across_jump_valleys(best)
        return search.with_own_start(search.best_scored, space.starts())

    def _starts_from_merton(self, spec: FitSpec, search: Search) -> list[Values]:
        """The jumps that did best on a constant volatility, under the smile that suits them."""
        if search.space.template.black_vol is not None:
            return []
        merton = self._values(spec.under("black_scholes"))
        vol = merton.pop("vol")
        quieter = ParameterSpace(spec, replace(self._surface, short_vol=vol, long_vol=vol))
        return search.ranked([start | merton for start in quieter.starts([""])])[:1]

    def _starts_from_fourier(self, spec: FitSpec, space: ParameterSpace) -> list[Values]:
        """For a costly search, from the nearest fit that the Fourier engine gives."""
        plain = replace(spec.without("short_rate"), method=None)
        if self._search(plain).is_exact:
            return [self._values(plain)]
        heston = self._search(plain.under("heston")).space.model(self._descent(plain.under("heston")).point)
        if (like := space.template.like_heston(heston)) is None:
            return [*space.starts(), space.starts()[0] | space.given]
        starts = [like, like | {"sigma": like["sigma"] / 2}, *(like | start for start in space.starts([""]))]
        return [*starts, like | space.given]

    def _values(self, spec: FitSpec) -> Values:
        return self._search(spec).space.values(self._descent(spec).point)

    def _exact_if_possible(self, spec: FitSpec) -> FitSpec:
        if spec.method is None:
            return spec
        exact = replace(spec, method=None)
        return (
            exact
            if ParameterSpace(exact, self._surface).typical.has_characteristic_function(self._quotes.state)
            else spec
        )

    def _tick(self, evaluations: int) -> None:
        self._evaluations += evaluations
        progress(0.0)
