"""Fit the polynomials of the vector maths: python scripts/fit_coefficients.py rewrites their module."""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

TARGET = Path(__file__).parents[1] / "pricing_core" / "numerics" / "coefficients.py"
mp.mp.dps = 60


def of_square(function: Callable[[mp.mpf], mp.mpf]) -> Callable[[mp.mpf], mp.mpf]:
    return lambda square: function(mp.sqrt(square))


def scaled_mills(t: mp.mpf) -> mp.mpf:
    if t == 1:
        return mp.mpf(4)
    x = 6 / (1 - t) - 4
    return (x + 4) * ((x + 4) * mp.ncdf(-x) / mp.npdf(x) - 1)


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
    "MILLS": ("y² N(−x) / n(x) − y with y = x + 4, in 1 − 6 / y", scaled_mills, (-1, 1), 28),
}


def main() -> None:
    lines = ['"""Polynomial coefficients, constant term first. Written by scripts/fit_coefficients.py."""']
    for name, (meaning, function, interval, terms) in FITS.items():
        coefficients, error = mp.chebyfit(function, interval, terms, error=True, asc=True)
        lines += ["", f"# {meaning}; fitting error {float(error):.0e}", f"{name} = ("]
        lines += [f"    {float(coefficient)!r}," for coefficient in coefficients]
        lines.append(")")
    TARGET.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
