"""Quotes priced by simulation, for a fit: fixed random numbers, and one set of paths for all strikes and expiries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing_core.context import progress
from pricing_core.engines.frozen import FitRows, FrozenPricer
from pricing_core.engines.methods import Lsm, MonteCarlo
from pricing_core.engines.monte_carlo.generator import PathGenerator, whole_lanes
from pricing_core.engines.monte_carlo.level_paths import path_generator
from pricing_core.engines.monte_carlo.step_counts import default_steps
from pricing_core.engines.monte_carlo.terminal_values import put_values
from pricing_core.errors import PricingError
from pricing_core.models.base import VolatilityModel
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.sobol import MAX_POINTS, SobolBridge
from pricing_core.threads import in_order

_USUAL_PATHS = 2**15
_MOST_USUAL_STEPS = 200
_MAX_DOUBLES = 2**27  # 1 GB of draws and paths
_DOUBLES_A_BLOCK = 2**19
_SECONDS_TO_BIN = 3e-8  # a path, at one expiry


class _Sample(NamedTuple):
    """By (expiry, path)."""

    returns: Floats
    lognormal: Floats  # as in `Paths`
    integrals: Floats  # of the model's short rate
    log_weights: Floats


class SimulatedPricer(FrozenPricer):
    is_exact = False

    # Wide, since a few paths change branch in the quadratic-exponential step.
    step = 5e-3

    def __init__(self, quotes: FitRows, model: VolatilityModel, method: MonteCarlo | Lsm) -> None:
        """`model` is the fit's start, which sets the steps once. Nothing is simulated yet."""
        if method.target_error is not None:
            detail = "A fit holds its paths fixed, so it cannot run to a target error. Give paths instead."
            raise PricingError("invalid_input", detail, "/method/target_error")
        self.method = method.type
        self._quotes, self._paths = quotes, whole_lanes(method.paths or _USUAL_PATHS)
        self._settings = method if isinstance(method, MonteCarlo) else MonteCarlo(seed=method.seed, steps=method.steps)
        self._expiries, self._expiry_of = np.unique(quotes.rows.expiry, return_inverse=True)
        # What a cash dividend takes depends on the jumps before it, so they cannot be added at expiry.
        self._falls_by_cash = not (quotes.state.scale_free or quotes.state.dividends.escrowed)
        self._generator = generator = self._first_generator(self._drawn_part(model))
        if (doubles := self._paths * (generator.doubles_per_path + self._expiries.size)) > _MAX_DOUBLES:
            detail = (
                f"This fit would hold {doubles * 8 / 2**30:.1f} GB of paths, and the limit is 1 GB. "
                "Ask for fewer paths or steps, or filter out some expiries."
            )
            raise PricingError("out_of_range", detail, "/method/paths")
        self._draws: dict[object, list[tuple[int, Floats]]] = {}
        self._deviations = quotes.vol * np.sqrt(quotes.rows.expiry)
        # What a handful of paths in the money would be worth.
        self.resolution = 2 * float(np.median(self._deviations)) / self._paths
        self.cost = self._paths * (generator.cost_per_path + _SECONDS_TO_BIN * self._expiries.size)

    @np.errstate(all="ignore")
    def time_values(self, models: Sequence[VolatilityModel]) -> Floats:
        values = np.full((len(models), self._quotes.vol.size), np.nan)
        state, parts, sampled = self._quotes.state, [self._drawn_part(model) for model in models], None
        # Where jumps are drawn, all the models weigh those of the first.
        first = self._generator.like(state, parts[0], self._expiries, same_jumps=False)
        # Bumps of the jumps share the first model's diffusion, so they go straight after it.
        for index in sorted(range(len(models)), key=lambda index: parts[index] != parts[0]):
            if parts[index] != sampled:
                sampled = parts[index]
                sample = self._sample(first.like(state, sampled, self._expiries) if index else first)
            values[index] = self._european(models[index], sample)
        return values

    def _drawn_part(self, model: VolatilityModel) -> VolatilityModel:
        return model if model.jumps is None or self._falls_by_cash else model.replaced({"jumps": None})

    def _first_generator(self, model: VolatilityModel) -> PathGenerator:
        market, settings = self._quotes.state, self._settings
        steps: int | Floats | None = settings.steps
        if steps is None:
            # Half as many again as the start needs, since the fit may end somewhere rougher.
            horizons = np.geomspace(self._expiries[0], self._expiries[-1], 8)
            needed = np.array([default_steps(market, model, horizon, self._paths) for horizon in horizons])
            steps = np.interp(self._expiries, horizons, np.minimum(1.5 * needed, _MOST_USUAL_STEPS))
        drawing = settings.seed, 0, settings.antithetic
        return path_generator(market, model, self._expiries, steps, *drawing, (), float(self._expiries[0]))

    def _blocks(self, generator: PathGenerator) -> list[tuple[int, Floats]]:
        """(first path, draws), made once. A model with no noise in a factor takes fewer series of them."""
        if (key := (generator.has_state, generator.has_short_rate)) not in self._draws:
            size, blocks = whole_lanes(_DOUBLES_A_BLOCK / generator.doubles_per_path), []
            bridge = SobolBridge(np.diff(generator.grid), MAX_POINTS, generator.seed)
            for first in range(0, self._paths, size):
                progress(0.0)
                draws = generator.draws(first, min(size, self._paths - first))
                if self._settings.sobol is not False:
                    bridge.impose(draws, generator.rows_of(first))
                blocks.append((first, draws))
            self._draws[key] = blocks
        return self._draws[key]

    def _sample(self, generator: PathGenerator) -> _Sample:
        lognormal, returns, integrals, log_weights = np.zeros((4, self._expiries.size, self._paths))

        def follow(block: tuple[int, Floats]) -> None:
            first, draws = block
            paths = generator.follow(draws, first)
            place = slice(first, first + paths.log_return.shape[1])
            lognormal[:, place] = paths.lognormal
            if self._falls_by_cash:
                returns[:, place], log_weights[:, place] = paths.log_return, paths.fields.get("log_weight", 0.0)
            if generator.has_short_rate:
                integrals[:, place] = paths.fields["rate_integral"]

        for _ in in_order(follow, self._blocks(generator)):
            progress(0.0)
        # An escrow is spent by each option's expiry, which leaves the spot proportional to what the model drives.
        return _Sample(returns if self._falls_by_cash else lognormal, lognormal, integrals, log_weights)

    def _european(self, model: VolatilityModel, sample: _Sample) -> Floats:
        quotes, values = self._quotes, np.empty(self._expiry_of.size)
        jumps = None if self._falls_by_cash else model.jumps
        groups = 2 * self._expiry_of + quotes.margined
        for group in np.unique(groups).tolist():
            progress(0.0)
            index, (date, margined) = np.flatnonzero(groups == group), divmod(group, 2)
            forward, expiry = float(quotes.forward[index[0]]), float(self._expiries[date])
            # The quotes' discount factors are the model's own, so the weights are exact once they add up to one.
            discounted = 0.0 if margined else quotes.state.discount.rate_share
            weights = np.exp(sample.log_weights[date] - discounted * sample.integrals[date])
            weights /= weights.sum()
            underlying = np.exp(sample.returns[date]) * (quotes.state.underlying / forward)
            if self._settings.control_variates:
                is_known = not self._falls_by_cash and (model.short_rate is None or model.short_rate.is_independent)
                underlying /= float(weights @ underlying) if is_known else self._martingale_mean(sample, date)
            strikes, sign = quotes.rows.strike[index] / forward, quotes.rows.sign[index]
            puts = put_values(underlying, weights, strikes, float(self._deviations[index].min()), jumps, expiry)
            prices = puts + np.where(sign > 0, weights @ underlying - strikes, 0.0)
            values[index] = prices - np.maximum(sign * (1 - strikes), 0.0)
        return values

    def _martingale_mean(self, sample: _Sample, date: int) -> float:
        """Its ratio to the true one, which is known even where that of the underlying is not."""
        market, weights = self._quotes.state, np.exp(sample.log_weights[date])
        growth = np.exp(sample.lognormal[date] - market.forward.rate_share * sample.integrals[date])
        return float(weights @ growth / weights.sum() * market.underlying / market.forward(self._expiries[date]))
