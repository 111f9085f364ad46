from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from pricing_core.coded import Coded, coded, map_cells

DAYS = np.array([date(2026, 1, 1) + timedelta(day) for day in range(3000)], object)


@pytest.mark.parametrize("different", [1, 7, 3000])
@pytest.mark.parametrize("run", [1, 50])
def test_a_coded_column_has_the_cells_that_it_had_in_order_of_appearance(different, run):
    column = DAYS[np.random.default_rng(1).integers(different, size=4000).repeat(run)][::-1]
    found = Coded.of_array(column)
    assert found.tolist() == column.tolist()
    assert found.cells == list(dict.fromkeys(column))
    assert map_cells(date.toordinal, column).tolist() == [day.toordinal() for day in column]


def test_a_missing_cell_of_numpy_or_pandas_is_none():
    moments = np.array(["2026-01-05", "NaT", "2026-01-05"], "datetime64[ns]")
    for column in (moments, pd.Series(moments), pd.Series(["call", None, "call"], dtype="category")):
        first, missing, last = coded(column).tolist()
        assert (missing, last) == (None, first)
