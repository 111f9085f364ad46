"""Compiling a fit's kernels before they are needed."""

from pricing_core.calibration.fitter import calibrate
from pricing_core.calibration.surface.fitter import warm_up as warm_surface


def warm_fit() -> None:
    """The second takes the general way, since its parameters are no factor's own."""
    smiles = {"strike": [90, 100, 110] * 2, "expiry": [0.5] * 3 + [1] * 3, "implied_vol": [0.23, 0.2, 0.18] * 2}
    for family in ({"type": "heston", "jumps": {}}, {"type": "black_scholes", "jumps": {"distribution": "normal"}}):
        calibrate({"right": "call", **smiles}, {"spot": 100, "rate": 0}, family)


FIT_PARTS = {"the fitter": warm_fit, "the surface's fit": warm_surface}
