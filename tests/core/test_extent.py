import numpy as np
import pytest

from pricing_core.numerics.extent import extent


@pytest.mark.parametrize("size", [1, 31, 32, 101])
@pytest.mark.parametrize("odd", [-5.0, 5.0, np.inf, -np.inf, np.nan])
def test_an_odd_value_is_seen_wherever_it_lies(size, odd):
    for place in range(size):
        column = np.linspace(-1, 1, size)
        column[place] = odd
        np.testing.assert_array_equal(extent(column), (column.min(), column.max()))
