"""Finite differences that respect a parameter's bounds."""

import math

# Pairs of (shift, weight). The derivative is the sum of weight × (f(x + shift) − f(x)).
Stencil = tuple[tuple[float, float], ...]


def first_derivative(value: float, step: float, low: float = -math.inf, high: float = math.inf) -> Stencil:
    """A second-order stencil: central where there is room, and one-sided beside a bound."""
    if value - step > low and value + step < high:
        return (step, 0.5 / step), (-step, -0.5 / step)
    inward = step if value - step <= low else -step
    return (inward, 2 / inward), (2 * inward, -0.5 / inward)
