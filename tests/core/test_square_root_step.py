import numpy as np
import pytest
from scipy.special import ndtr

import fairstrike as fs
from pricing_core.engines.monte_carlo.generator import PathGenerator

MARKET = fs.Market(spot=100, rate=0).resolve()


def andersen(level, z, kappa, theta, sigma, length):
    """The next variance, as the paper writes it."""
    decay = np.exp(-kappa * length)
    mean = theta + (level - theta) * decay
    psi = sigma**2 * (1 - decay) / kappa * (level * decay + 0.5 * theta * (1 - decay)) / mean**2
    b2 = 2 / psi - 1 + np.sqrt(2 / psi * np.maximum(2 / psi - 1, 0))
    p = (psi - 1) / (psi + 1)
    exponential = np.maximum(np.log((1 - p) / ndtr(-z)), 0) * mean / (1 - p)
    return np.where(psi <= 1.5, mean / (1 + b2) * (np.sqrt(np.abs(b2)) + z) ** 2, exponential)


@pytest.mark.parametrize(("sigma", "length"), [(0.6, 0.02), (2.0, 0.25), (0.01, 0.01)])
def test_each_step_is_andersens(sigma, length):
    model = fs.Heston(v0=0.01, kappa=1.5, theta=0.05, sigma=sigma, rho=-0.7)
    generator = PathGenerator(MARKET, model, length * np.arange(1, 21), 20, antithetic=False)
    draws = generator.draws(0, 512)
    levels = generator.follow(draws, 0).volatility ** 2
    z = draws[:, 1].swapaxes(0, 1).reshape(levels.shape)
    np.testing.assert_allclose(levels[1:], andersen(levels[:-1], z[1:], 1.5, 0.05, sigma, length), 1e-10, 1e-14)


# The series and the logarithms, in the quadratic branch and in the exponential one.
@pytest.mark.parametrize("length", [0.02, 0.5])
@pytest.mark.parametrize("v0", [0.3, 1e-4])
@pytest.mark.parametrize("rho", [-1.0, 1.0])
def test_a_step_leaves_the_price_a_martingale(length, v0, rho):
    model = fs.Heston(v0=v0, kappa=1.5, theta=0.05, sigma=0.6, rho=rho)
    generator = PathGenerator(MARKET, model, np.array([length]), 1, antithetic=False)
    z, own = np.linspace(-10, 10, 2**15), np.polynomial.hermite_e.hermegauss(4)
    weights, mean = np.exp(-0.5 * z * z), 0.0
    draws = generator.draws(0, z.size)
    draws[:, 1] = z.reshape(draws[:, 1].shape)
    for node, weight in zip(own[0], own[1] / own[1].sum(), strict=True):
        draws[:, 0] = node
        mean += weight * np.exp(generator.follow(draws, 0).log_return[0]) @ weights / weights.sum()
    assert mean == pytest.approx(1, abs=1e-9)
