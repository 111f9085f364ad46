"""Moments of the log return under a `StateLaw`, exactly (after Du and Zeng, 2015).

With Y the diffusion's log return, the generator maps each term Y^j·x^p·e^(n·growth·t) to a sum of such terms. Where
those that Y² reaches are finite in number, their means follow a linear equation, and one matrix exponential gives every
period. Nothing divides by κ, so κ = 0 is no special case.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricing_core.models.processes.law import StateLaw
from pricing_core.numerics.intrinsics import Floats
from pricing_core.numerics.linear_flow import change_over, repeat_change

_MOST_TERMS = 200
Term = tuple[int, float, int]  # (j, p, n)


class _System(NamedTuple):
    """The generator is a sum of fixed matrices, each times one of `_coefficients`."""

    matrices: Floats
    powers: Floats  # of the state, for the terms without Y, which come last
    mean_row: int
    square_row: int


def _coefficients(process: StateLaw) -> list[float]:
    scale = math.exp(process.log_scale)
    leverage = process.rho * process.sigma * scale
    return [process.growth, process.kappa, process.drift, process.sigma**2, scale**2, leverage]


def _images(term: Term, eta: float, gamma: float) -> Iterator[tuple[int, float, Term]]:
    """(which coefficient, its multiple, the term that it multiplies)."""
    j, p, n = term
    yield 0, n, term
    yield 1, -p, term
    yield 2, p, (j, p - 1, n)
    yield 3, p * (p - 1) / 2, (j, p - 2 + 2 * eta, n)
    yield 4, -j / 2, (j - 1, p + 2 * gamma, n + 2)
    yield 4, j * (j - 1) / 2, (j - 2, p + 2 * gamma, n + 2)
    yield 5, j * p, (j - 1, p - 1 + eta + gamma, n + 1)


@lru_cache(maxsize=256)
def _closed_system(eta: float, gamma: float, present: tuple[bool, ...], degree: int) -> _System | None:
    terms: dict[Term, None] = {(degree, 0.0, 0): None, (1, 0.0, 0): None}
    entries, pending = [], list(terms)
    while pending:
        source = pending.pop()
        for which, multiple, (j, p, n) in _images(source, eta, gamma):
            if multiple == 0 or not present[which]:
                continue
            image = j, round(p, 12), n if present[0] else 0
            # A power below one has no second derivative at zero, so Itô's formula fails where the state can get there.
            if image[1] < 0 or (0 < image[1] < 1 and eta < 1) or len(terms) > _MOST_TERMS:
                return None
            if image not in terms:
                terms[image] = None
                pending.append(image)
            entries.append((which, source, image, multiple))
    ordered = sorted(terms, reverse=True)
    position = {term: index for index, term in enumerate(ordered)}
    matrices = np.zeros((len(ordered), len(ordered), len(present)))
    for which, source, image, multiple in entries:
        matrices[position[source], position[image], which] += multiple
    powers = np.array([p for j, p, _ in ordered if j == 0])
    return _System(matrices, powers, position[1, 0.0, 0], position[degree, 0.0, 0])


def _system(process: StateLaw, continuous: bool) -> _System | None:
    # Between η = 0 and ½ the state reflects at zero, and above 1 its mean leaks away: the generator misses both.
    if process.sigma and not (process.eta == 0 or 0.5 <= process.eta <= 1):
        return None
    present = tuple(map(bool, _coefficients(process)))
    return _closed_system(process.eta, process.gamma, present, 1 if continuous else 2)


def _in_natural_units(process: StateLaw) -> StateLaw:
    """The same volatility from a state near one. A matrix exponential is accurate only beside its largest entry."""
    by_noise = 0.1 * process.sigma ** (1 / (1 - process.eta)) if process.eta <= 0.5 else 0.0
    unit = max(abs(process.x0), abs(process.drift) / (1 + abs(process.kappa)), by_noise) or 1.0
    return StateLaw(
        process.x0 / unit, process.kappa, process.drift / unit, process.sigma * unit ** (process.eta - 1), process.rho,
        process.eta, process.gamma, process.growth, process.log_scale + process.gamma * math.log(unit),
    )  # fmt: skip


def has_exact_moments(process: StateLaw, continuous: bool) -> bool:
    return _system(process, continuous) is not None


def power_moments(process: StateLaw, times: Floats, continuous: bool) -> tuple[Floats, Floats]:
    """E[Y] and E[Y²] for each period between the times. With `continuous`, only the first is meaningful."""
    system, process = _system(process, continuous), _in_natural_units(process)
    assert system is not None
    generator, states = system.matrices @ _coefficients(process), system.powers.size
    moments, periods = process.x0**system.powers, times.size - 1
    if times[0]:
        moments += change_over(generator[-states:, -states:].copy(), times[0]) @ moments
    wanted, length = [system.mean_row, system.square_row], times[1] - times[0]
    change = change_over(generator, length)[:, -states:]
    opening, returns = change.dot(moments), np.empty((2, periods))
    returns[:, 0] = opening.take(wanted)
    if periods > 1:
        # Only the first period can differ from the rest.
        if not abs(times[2] - times[1] - length) < 1e-13 * times[-1]:
            change = change_over(generator, (times[-1] - times[1]) / (periods - 1))[:, -states:]
        starts = np.empty((states, periods - 1))
        starts[:, 0] = moments + opening[-states:]
        repeat_change(change[-states:].copy(), starts)
        np.matmul(change.take(wanted, axis=0), starts, out=returns[:, 1:])
    return returns[0], returns[1]
