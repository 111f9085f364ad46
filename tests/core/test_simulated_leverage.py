"""Simulation under a volatility that depends on the level. A displaced diffusion has one, and has closed forms."""

from typing import ClassVar, Literal

import numpy as np
import pytest

import fairstrike as fs
from pricing_core.models.base import VolatilityModel
from pricing_core.models.processes.levered_step import LeveredStep
from pricing_core.models.processes.offers import Levered
from tests.core.simulating import CALL, JUMPS, assert_agrees, simulate

SHIFT = 200
FUTURE, SHIFTED = (fs.Market(future=level, rate=0.04) for level in (100, 100 + SHIFT))
QUIET = fs.BlackScholes(vol=0.07)
RESTLESS = fs.Heston(v0=0.004, kappa=2, theta=0.005, sigma=0.15, rho=-0.6)


def factor(levels, times):
    return 1 + SHIFT / np.maximum(levels, 5.0)


class ShiftedCoefficients(Levered):
    def leverage(self):
        return factor


class Shifted(VolatilityModel):
    """On a future, F + SHIFT follows the inner model."""

    ranges: ClassVar = {}
    type: Literal["shifted"] = "shifted"
    inner: VolatilityModel

    @property
    def volatility(self):
        return self.inner.volatility

    def with_volatility_shift(self, shift):
        return self.replaced({"inner": self.inner.with_volatility_shift(shift)})

    def pde_coefficients(self, market):
        return ShiftedCoefficients(self.inner.pde_coefficients(market))

    def path_step(self, market):
        return LeveredStep(self.inner.path_step(market), lambda _: factor, lambda _: 3 * self.volatility)


@pytest.mark.parametrize(("inner", "steps", "most_error"), [(QUIET, 24, 0.001), (RESTLESS, 24, 0.03)])
def test_few_steps_reprice_the_smile(inner, steps, most_error):
    strikes, right = np.array([65, 100, 125]), ["put", "call", "call"]
    method = fs.MonteCarlo(paths=2**16, steps=steps)
    found = fs.price_chain(fs.Chain(right=right, strike=strikes, expiry=1), FUTURE, Shifted(inner=inner), method)
    exact = fs.price_chain(fs.Chain(right=right, strike=strikes + SHIFT, expiry=1), SHIFTED, inner)
    assert (np.abs(found.price - exact.price) < 4 * found.error_estimate).all()
    assert found.error_estimate.max() < most_error


def test_a_continuous_barrier_and_its_greeks():
    terms = {"right": "put", "expiry": 1, "kind": "down_out", "monitoring": "continuous"}
    greeks = ["delta", "gamma", "vega", "theta"]
    found = simulate(fs.Barrier(strike=100, barrier=70, **terms), Shifted(inner=QUIET), FUTURE, greeks, paths=2**14)
    exact = fs.price(fs.Barrier(strike=100 + SHIFT, barrier=70 + SHIFT, **terms), SHIFTED, QUIET, greeks=greeks)
    assert_agrees(found, exact.price, 0.03)
    for name in greeks:
        assert found.greeks[name] == pytest.approx(exact.greeks[name], abs=4 * found.details["greek_errors"][name])


def test_an_american_put():
    option = CALL.replaced({"right": "put", "exercise": "american"})
    exact = fs.price(option.replaced({"strike": 100 + SHIFT}), SHIFTED, QUIET).price
    assert_agrees(fs.price(option, FUTURE, Shifted(inner=QUIET), fs.Lsm(paths=2**14)), exact, 0.015)


@pytest.mark.parametrize("kind", ["spot", "escrowed"])
def test_jumps_and_dividends_beside_a_leverage_agree_with_the_grid(kind):
    market = fs.Market(spot=100, rate=0.04, dividends={"times": [0.3, 0.8], "cash": [4, 4]}, dividend_model=kind)
    option, model = CALL.replaced({"right": "put", "strike": 90}), Shifted(inner=QUIET, jumps=JUMPS)
    exact = fs.price(option, market, model, fs.Pde())
    assert_agrees(simulate(option, model, market), exact.price, 0.04, exact.error_estimate)
