"""Levenberg-Marquardt in a box.

scipy's bounded solver spends longer on each step than a whole surface takes to price, and asks for residuals and
Jacobian apart, where the Fourier engine makes both in one pass.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from pricing_core.numerics.intrinsics import Floats

# A point gives its residuals, and their derivatives with a row for each coordinate.
Linearise = Callable[[Floats], tuple[Floats, Floats]]
_SMALLEST_STEP = 1e-9
_LARGEST_STEP = 1.5


@dataclass
class Descent:
    """A search that can be paused, so that several starts can race. Coordinates should be of order one."""

    linearise: Linearise
    point: Floats
    low: Floats
    high: Floats
    tolerance: float = 1e-8  # it has converged when a step gains less than this share of the cost
    steps: int = 0
    converged: bool = False

    def __post_init__(self) -> None:
        self.residuals, self.jacobian = self.linearise(self.point)
        self.cost = _cost(self.residuals, self.jacobian)
        self._damping = 1e-3
        self._growth = 2.0
        self._costs = [self.cost]

    def recent_gain(self, steps: int) -> float:
        """How far the cost fell over the last steps, or +∞ if there have not been that many."""
        return self._costs[-1 - steps] - self.cost if steps < len(self._costs) else np.inf

    def advance(self, steps: int) -> "Descent":
        for _ in range(steps):
            if self.converged or self.cost == np.inf:
                break
            self._try_step()
            self._costs.append(self.cost)
        return self

    def _try_step(self) -> None:
        gradient, curvature = self.jacobian @ self.residuals, self.jacobian @ self.jacobian.T
        held = np.where(gradient > 0, self.point <= self.low, self.point >= self.high)
        if np.count_nonzero(held):
            gradient, curvature = gradient * ~held, curvature * np.outer(~held, ~held)
        if not np.count_nonzero(gradient):
            self.converged = True
            return
        # The damping is the same in every direction, so what the data leave open stays near its start.
        identity = np.identity(gradient.size) * curvature.trace()
        while True:
            step = dposv(curvature + self._damping * identity, -gradient)[1]
            length = max(map(abs, step.tolist()))
            if not length > _LARGEST_STEP:
                break
            self._damping *= 3
        trial = np.minimum(np.maximum(self.point + step, self.low), self.high)
        step = trial - self.point
        predicted = -float(step @ (2 * gradient + curvature @ step))
        residuals, jacobian = self.linearise(trial)
        cost = _cost(residuals, jacobian)
        gain = self.cost - cost
        self.steps += 1
        self.converged = bool(length < _SMALLEST_STEP) or 0 < max(predicted, abs(gain)) < self.tolerance * self.cost
        if gain > 0:
            # Nielsen's rule, allowed to fall faster.
            quality = min(gain / predicted, 1.0) if predicted > 0 else 0.5
            self._damping = max(self._damping * max(0.1, 1 - (2 * quality - 1) ** 3), 1e-14)
            self._growth = 2.0
            self.point, self.residuals, self.jacobian, self.cost = trial, residuals, jacobian, cost
        else:
            self._growth *= 2
            self._damping *= self._growth


def _cost(residuals: Floats, jacobian: Floats) -> float:
    cost = float(residuals @ residuals)
    return cost if math.isfinite(cost + jacobian.sum()) else np.inf
