"""Reading a pricer's time values as volatilities."""

import math

import numpy as np

from pricing_core.engines.frozen import FitRows
from pricing_core.engines.rows import Rows
from pricing_core.numerics.black_inverse import implied_vol_range
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats, at, select
from pricing_core.numerics.jit import kernel
from pricing_core.numerics.vector_maths import log, normal_density

# A time value is read no nearer than this to the most that it can be.
_CEILING = 1 - 1e-9


@kernel
def _read(sign: Floats, strike: Floats, expiry: Floats, floor: Floats, values: Floats, vols: Floats) -> None:
    count = strike.size
    zero, bounded, out, codes = np.empty(1), np.empty(count), np.empty((1, count)), np.empty(count, np.uint8)
    zero[0] = 0.0
    for row in range(values.shape[0]):
        for i in range(count):
            value, ceiling = values[row, i], _CEILING * min(strike[i], 1.0)
            bounded[i] = floor[i] if value < floor[i] else (ceiling if value > ceiling else value)
        implied_vol_range((sign, strike, expiry, zero, zero, bounded), 1.0, out, codes, 0, count)
        for i in range(count):
            vols[row, i] = out[0, i]


@kernel
def as_vol_errors(terms: Floats, step: float, values: Floats) -> None:
    """Turn a row of time values, and rows of their changes over a step, into errors and their derivatives.

    `terms` has rows of a reader's sign, strike, expiry and floor, and of the errors' scale and target.
    """
    (rows, count), vols = values.shape, np.empty((1, values.shape[1]))
    strike, expiry, floor, scale, target = terms[1], terms[2], terms[3], terms[4], terms[5]
    _read(terms[0], strike, expiry, floor, values[:1], vols)
    value, found = at(values, 0), at(vols, 0)
    for i in range(count):
        root_expiry = math.sqrt(expiry[i])
        near = abs(log(strike[i])) / (found[i] * root_expiry) - 0.5 * found[i] * root_expiry
        per_change = scale[i] / (min(strike[i], 1.0) * root_expiry * normal_density(near) * step)
        value[i], found[i] = scale[i] * (found[i] - target[i]), select(value[i] > floor[i], per_change, 0.0)
    for row in range(1, rows):
        for i in range(count):
            values[row, i] *= vols[0, i]


class VolReader:
    """Time values, as fractions of the market's forwards, read as European volatilities."""

    def __init__(self, quotes: FitRows, resolution: float) -> None:
        strike = quotes.rows.strike / quotes.forward
        self.rows = Rows(np.copysign(1.0, strike - 1.0), strike, as_column(quotes.rows.expiry))
        self.floor = np.minimum(resolution, _CEILING / 2 * strike)

    def __call__(self, time_values: Floats) -> Floats:
        """Of one set of values, or a row of each of several.

        A value too small to resolve is read at the resolution, so that a search can go on.
        """
        values = as_column(time_values).reshape(-1, self.floor.size)
        vols = np.empty(values.shape)
        _read(*self.rows[:3], self.floor, values, vols)
        return vols if time_values.ndim == 2 else vols[0]
