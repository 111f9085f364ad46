"""Levenberg-Marquardt in a box.

scipy's bounded solver spends longer on each step than a whole surface takes to price, and asks for residuals and
Jacobian apart, where the Fourier engine makes both in one pass.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pricing_core.numerics.intrinsics import Floats, Pointer, at
from pricing_core.numerics.jit import kernel, routine
from pricing_core.numerics.lanes import LANES, lane_sum, load, spread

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
    tolerance: float = 1e-8  # it has converged when a step would gain less than this share of the cost
    steps: int = 0
    converged: bool = False

    def __post_init__(self) -> None:
        self.residuals, self.jacobian, self.cost = self._evaluate(self.point)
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
        trial = np.empty(self.point.size)
        terms = self.residuals, self.jacobian, self.point, self.low, self.high
        length, predicted, self._damping = _propose(*terms, self._damping, trial)
        # A step that promises next to nothing is not worth a pricing.
        if not length or 0 < predicted < self.tolerance * self.cost:
            self.converged = True
            return
        residuals, jacobian, cost = self._evaluate(trial)
        gain = self.cost - cost
        self.steps += 1
        self.converged = length < _SMALLEST_STEP or 0 < max(predicted, abs(gain)) < self.tolerance * self.cost
        if gain > 0:
            # Nielsen's rule, allowed to fall faster.
            quality = min(gain / predicted, 1.0) if predicted > 0 else 0.5
            self._damping = max(self._damping * max(0.1, 1 - (2 * quality - 1) ** 3), 1e-14)
            self._growth = 2.0
            self.point, self.residuals, self.jacobian, self.cost = trial, residuals, jacobian, cost
        else:
            self._growth *= 2
            self._damping *= self._growth

    def _evaluate(self, point: Floats) -> tuple[Floats, Floats, float]:
        residuals, jacobian = map(np.ascontiguousarray, self.linearise(point))
        return residuals, jacobian, _cost(residuals, jacobian)


@routine
def _dot(left: Pointer, right: Pointer, count: int) -> float:
    sums, whole = spread(0.0), count // LANES * LANES
    for first in range(0, whole, LANES):
        sums = sums + load(left, first) * load(right, first)
    total = lane_sum(sums)
    for index in range(whole, count):
        total += left[index] * right[index]
    return total


@kernel
def _cost(residuals: Floats, jacobian: Floats) -> float:
    cost = _dot(at(residuals, 0), at(residuals, 0), residuals.size)
    return cost if cost + _dot(at(jacobian, 0), at(jacobian, 0), jacobian.size) < math.inf else math.inf


@routine
def _solve_damped(curvature: Floats, damping: float, gradient: Floats, factor: Floats, step: Floats) -> float:
    """Cholesky's method. Returns the step's largest component, or +∞ if rounding left the matrix indefinite."""
    size, length = step.size, 0.0
    for i in range(size):
        for j in range(i + 1):
            rest = curvature[i, j] - _dot(at(factor, i * size), at(factor, j * size), j)
            factor[i, j] = math.sqrt(rest + damping) if i == j else rest / factor[j, j]
        if not factor[i, i] > 0.0:
            return math.inf
        step[i] = (-gradient[i] - _dot(at(factor, i * size), at(step, 0), i)) / factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= factor[j, i] * step[j]
        step[i] /= factor[i, i]
        length = max(length, abs(step[i]))
    return length


@kernel
def _propose(
    residuals: Floats, jacobian: Floats, point: Floats, low: Floats, high: Floats, damping: float, trial: Floats
) -> tuple[float, float, float]:
    """Fill in the next point to try. Returns the step's length, the gain that it predicts, and the damping used.

    The length is zero if no direction in the box leads down.
    """
    size, count, trace = point.size, residuals.size, 0.0
    curvature, factor, gradient, step = np.empty((size, size)), np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        slope = _dot(at(jacobian, i * count), at(residuals, 0), count)
        is_held = point[i] <= low[i] if slope > 0.0 else point[i] >= high[i]
        gradient[i], trial[i] = 0.0 if is_held else slope, not is_held
        for j in range(i + 1):
            product = _dot(at(jacobian, i * count), at(jacobian, j * count), count)
            curvature[i, j] = curvature[j, i] = trial[i] * trial[j] * product
        trace += curvature[i, i]
    # The damping is the same in every direction, so what the data leave open stays near its start.
    while True:
        length = _solve_damped(curvature, damping * trace, gradient, factor, step)
        if length <= _LARGEST_STEP:
            break
        damping *= 3.0
        if damping == math.inf:
            return 0.0, 0.0, damping
    predicted = 0.0
    for i in range(size):
        trial[i] = min(max(point[i] + step[i], low[i]), high[i])
        step[i] = trial[i] - point[i]
    for i in range(size):
        predicted -= step[i] * (2.0 * gradient[i] + _dot(at(curvature, i * size), at(step, 0), size))
    return length, predicted, damping
