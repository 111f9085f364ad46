"""Fit the polynomials of the vector maths: python scripts/fit_coefficients.py rewrites their module."""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

TARGET = Path(__file__).parents[1] / "pricing_core" / "numerics" / "coefficients.py"
mp.mp.dps = 60


def of_square(function: Callable[[mp.mpf], mp.mpf]) -> Callable[[mp.mpf], mp.mpf]:
    return lambda square: function(mp.sqrt(square))


def fit_mills(degree: int, points: int = 90) -> tuple[list[mp.mpf], list[mp.mpf], mp.mpf]:
    """P, Q and the relative error of n(x)/N(−x) = y + P(y)/Q(y), for y = x + 1 from zero to infinity.

    Least squares is linear once multiplied through by Q, and each round divides that weight out again.
    """
    ys = [5 / mp.tan(mp.pi * (point + 0.5) / (2 * points)) ** 2 for point in range(points)]
    hazards = [mp.npdf(y - 1) / mp.ncdf(1 - y) for y in ys]
    below = [mp.binomial(degree, power) / 4**power for power in range(degree + 1)]
    for _ in range(3):
        matrix, right = [], []
        for y, hazard in zip(ys, hazards, strict=True):
            terms = [y**power / (hazard * mp.polyval(below, y, asc=True)) for power in range(degree + 1)]
            matrix.append(terms + [(y - hazard) * term for term in terms[1:]])
            right.append((hazard - y) * terms[0])
        solution = list(mp.lu_solve(mp.matrix(matrix), mp.matrix(right)))
        above, below = solution[: degree + 1], [mp.mpf(1), *solution[degree + 1 :]]
    fitted = [y + mp.polyval(above, y, asc=True) / mp.polyval(below, y, asc=True) for y in ys]
    return above, below, max(abs(found / hazard - 1) for found, hazard in zip(fitted, hazards, strict=True))


HALF_LN2 = mp.log(2) / 2
LOG_RANGE = (0, (3 - mp.sqrt(8)) ** 2)
OCTANT = (0, (mp.pi / 4) ** 2)
ATAN_RANGE = (0, mp.tan(mp.pi / 8) ** 2)

# name: (what is fitted, function, interval, terms)
FITS = {
    "EXP": ("(e^r − 1 − r) / r², in r", lambda r: mp.hyp1f1(1, 3, r) / 2, (-HALF_LN2, HALF_LN2), 11),
    "LOG": ("(2 atanh s − 2s) / s³, in s²", of_square(lambda s: 2 * (mp.atanh(s) - s) / s**3), LOG_RANGE, 7),
    "SIN": ("(sin r − r) / r³, in r²", of_square(lambda r: (mp.sin(r) - r) / r**3), OCTANT, 6),
    "COS": ("(cos r − 1 + r²/2) / r⁴, in r²", of_square(lambda r: (mp.cos(r) - 1 + r * r / 2) / r**4), OCTANT, 6),
    "ATAN": ("(atan t − t) / t³, in t²", of_square(lambda t: (mp.atan(t) - t) / t**3), ATAN_RANGE, 11),
}
MILLS_DEGREE = 11


def as_tuple(name: str, coefficients: list[mp.mpf]) -> list[str]:
    return [f"{name} = (", *(f"    {float(coefficient)!r}," for coefficient in coefficients), ")"]


def main() -> None:
    lines = ['"""Polynomial coefficients, constant term first. Written by scripts/fit_coefficients.py."""']
    for name, (meaning, function, interval, terms) in FITS.items():
        coefficients, error = mp.chebyfit(function, interval, terms, error=True, asc=True)
        lines += ["", f"# {meaning}; fitting error {float(error):.0e}", *as_tuple(name, coefficients)]
    above, below, error = fit_mills(MILLS_DEGREE)
    lines += ["", f"# n(x) / N(−x) − y with y = x + 1, as a ratio in y; fitting error {float(error):.0e}"]
    lines += as_tuple("MILLS_ABOVE", above) + as_tuple("MILLS_BELOW", below)
    TARGET.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
