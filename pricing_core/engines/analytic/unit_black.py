"""Black's formula and its inverse, undiscounted and on a forward of one."""

import numpy as np
from numpy.typing import NDArray

from pricing_core.engines.rows import Rows
from pricing_core.numerics.black import black_rows
from pricing_core.numerics.black_inverse import implied_vol_rows
from pricing_core.numerics.blocks import as_column
from pricing_core.numerics.intrinsics import Floats

_ZERO, _ONE = np.zeros(1), np.ones(1)


def unit_black(rows: Rows, vol: Floats) -> tuple[Floats, Floats]:
    """The price and vega."""
    out = np.empty((5, vol.size))
    columns = as_column(rows.sign), as_column(rows.strike), as_column(rows.expiry), _ZERO, _ZERO, as_column(vol)
    black_rows((*columns, _ZERO, _ONE), 1.0, 0.0, 0.0, 0.0, 0.0, out)
    return out[0], out[4]


def unit_implied_vol(rows: Rows, price: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """The inverse of `unit_black`, with each row's index into STATUSES."""
    out, codes = np.empty((1, price.size)), np.empty(price.size, np.uint8)
    implied_vol_rows((rows.sign, rows.strike, rows.expiry, _ZERO, _ZERO, price), 1.0, out, codes)
    return out[0], codes
