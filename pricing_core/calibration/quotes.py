"""The quotes that are fitted, with their forwards and volatilities."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pricing_core.calibration.early_exercise import (
    BlackOptions,
    lacks_a_formula,
)
from pricing_core.calibration.vol_reader import VolReader
from pricing_core.engines.analytic.unit_black import unit_black, unit_implied_vol
from pricing_core.engines.fourier.engine import FourierPricer
from pricing_core.engines.frozen import FitRows, Flags
from pricing_core.errors import Notice
from pricing_core.market.market import Market
from pricing_core.numerics.intrinsics import Floats, Integers

_ROUNDING = 1e-12


@dataclass(frozen=True)
class CleanQuotes(FitRows):
    """The quotes to fit, sorted by expiry."""

    market: Market
    index: Integers  # each quote's row as given
    price: Floats
    weight: Floats
    averages_curves: bool  # in finding an American's volatility
    is_two_sided: bool
    leeway: Floats | None  # how far from `price` is still inside: half the spread, or a tick
    dropped: dict[int, str]
    warnings: list[Notice]

    @cached_property
    def has_americans(self) -> bool:
        return bool(np.count_nonzero(self.american))

    @cached_property
    def has_searched(self) -> bool:
        return bool(np.count_nonzero(self.searched))

    @property
    def searched(self) -> Flags:
        """The quotes whose volatility is not Black's on the forward, and has to be searched for."""
        return lacks_a_formula(self.state, self.rows.expiry, self.american)

    @cached_property
    def exact_pricer(self) -> FourierPricer:
        return FourierPricer(self)

    @cached_property
    def vol_reader(self) -> VolReader:
        """At the exact pricer's resolution."""
        return VolReader(self, FourierPricer.resolution)

    @property
    def under_black(self) -> BlackOptions:
        """Those quotes."""
        options = BlackOptions(self.state, self.rows, self.american, self.margined, self.averages_curves)
        return options.take(self.searched)

    @property
    def underlying(self) -> Floats:
        """Today's spot, or each quote's own future."""
        strip, expiry = self.state.strip, self.rows.expiry
        return np.full(expiry.size, self.state.underlying) if strip is None else strip.values[strip.index(expiry)]

    def take(self, places: Integers) -> "CleanQuotes":
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {name: each[places] for name, each in columns.items() if isinstance(each, np.ndarray)}
        return replace(self, rows=self.rows.take(places), **taken)

    def stand_ins(self) -> "CleanQuotes":
        """Options with the same volatility and strike per forward, on one underlying that has no discrete dividend.

        They are what a search prices. Early exercise around a dividend has no such twin, so those are Europeans.
        """
        state, rows = self.state, self.rows
        if state.strip is None and not state.dividends:
            return self
        plain = state.for_expiry(float(rows.expiry[0])).without_dividends()
        scale = plain.forward(rows.expiry) / self.forward
        return replace(
            self,
            state=plain,
            rows=rows._replace(strike=scale * rows.strike),
            forward=scale * self.forward,
            price=scale * self.price,
            leeway=None,
            american=self.american & (not state.dividends),
        )

    @cached_property
    def side_vols(self) -> list[Floats] | None:
        """The volatilities at the lowest and at the highest prices that are inside, with NaN where there is none."""
        if self.leeway is None:
            return None
        prices = np.array([self.price - self.leeway, self.price + self.leeway])
        relative = self.rows._replace(strike=self.rows.strike / self.forward)
        vols = np.array([unit_implied_vol(relative, side)[0] for side in prices / (self.forward * self.discount)])
        if (searched := self.searched).any():
            vols[:, searched] = self.under_black.vols(prices[:, searched])[0]
        return list(vols)

    def european_prices(self, sign: Floats) -> Floats:
        """Of these rights under Black, each at its quote's volatility, with no early exercise."""
        rows, never = self.rows._replace(sign=sign), np.zeros_like(self.american)
        relative = rows._replace(strike=rows.strike / self.forward)
        price = self.forward * self.discount * unit_black(relative, self.vol)[0]
        if (searched := lacks_a_formula(self.state, self.rows.expiry, never)).any():
            options = BlackOptions(self.state, rows, never, self.margined, False).take(searched)
            price[searched] = options.prices(self.vol[searched])
        return price

    def inside(self, price: Floats) -> Flags | None:
        """Whether each price is between the bid and the ask, or within a tick of a lone price."""
        return None if self.leeway is None else np.abs(price - self.price) <= self.leeway + _ROUNDING * self.price
