"""Reading a pricer's time values as volatilities."""

import numpy as np

from pricing_core.engines.analytic.unit_black import unit_implied_vol
from pricing_core.engines.frozen import FitRows
from pricing_core.engines.rows import Rows
from pricing_core.numerics.intrinsics import Floats


class VolReader:
    """Time values, as fractions of the market's forwards, read as European volatilities."""

    def __init__(self, quotes: FitRows, resolution: float) -> None:
        strike = quotes.rows.strike / quotes.forward
        self.rows = Rows(np.where(strike >= 1, 1.0, -1.0), strike, quotes.rows.expiry)
        self._ceiling = np.minimum(strike, 1.0) * (1 - 1e-9)
        self.floor = np.minimum(resolution, self._ceiling / 2)

    def __call__(self, time_values: Floats) -> Floats:
        """A value too small to resolve is read at the resolution, so that a search can go on."""
        bounded = np.minimum(np.maximum(time_values, self.floor), self._ceiling)
        if bounded.ndim == 1:
            return unit_implied_vol(self.rows, bounded)[0]
        return np.array([unit_implied_vol(self.rows, row)[0] for row in bounded])
