import math

import pytest

from app.api.routes.computing import EXAMPLES
from tests.service.bodies import PRICE, assert_problem

PATH = "/v1/estimates/short-rate"
CURVE = EXAMPLES["short_rate"]["CIR"]["curve"]


@pytest.mark.parametrize("kind", ["cir", "vasicek"])
def test_a_fitted_short_rate_discounts_like_its_curve(client, kind):
    fit = client.post(PATH, json={"type": kind, "curve": CURVE}).json()
    assert (fit["measure"], fit["rmse"] < 1e-4) == ("pricing", True)
    bond = {"type": "digital", "right": "call", "strike": 1e-6, "expiry": CURVE["times"][4]}
    model = PRICE["model"] | {"short_rate": fit["short_rate"]}
    price = client.post("/v1/price", json={"instrument": bond, "market": {"spot": 100}, "model": model}).json()["price"]
    assert -math.log(price) / bond["expiry"] == pytest.approx(CURVE["values"][4] + fit["residuals"][4], abs=1e-8)


def test_a_curve_of_dates_needs_today(client):
    curve = {"times": ["2027-01-04", "2028-01-04"], "values": [0.03, 0.035]}
    assert_problem(client.post(PATH, json={"type": "cir", "curve": curve}), 422, "invalid_input", "/as_of")
