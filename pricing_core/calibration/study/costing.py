"""Checking a study's families, and what each day will cost, without cleaning any day."""

from pricing_core.calibration.cleaning import clean_quotes
from pricing_core.calibration.fitter import Fitter
from pricing_core.calibration.request import QuoteSet
from pricing_core.calibration.study.outcomes import Failure
from pricing_core.calibration.study.request import Study
from pricing_core.errors import PricingError

_SAMPLE_STRIKES = [80.0 + 2 * step for step in range(20)]
_SAMPLE = {
    "market": {"spot": 100.0, "rate": 0.03},
    "quotes": {"right": "call", "strike": _SAMPLE_STRIKES, "expiry": 1.0, "implied_vol": 0.2},
}
# A day of this many quotes costs twice what a very small one does.
_QUOTES_TO_DOUBLE = 100
_AMERICAN_FACTOR = 3.0
_UNKNOWN_COST = 0.02


def day_costs(study: Study) -> list[float]:
    """Roughly, in seconds of one core. A family that no quotes could fit is refused here, not on every day."""
    fitter, least = Fitter(clean_quotes(QuoteSet.model_validate(_SAMPLE))), 0.0
    for label, family in study.models.items():
        try:
            least += fitter.cost(family)
        except PricingError as error:
            least += _UNKNOWN_COST
            # Any other fault may be the sample's, such as a curve of dates with no as_of.
            if error.pointer.startswith(("/model", "/fixed")):
                raise PricingError(
                    error.code, f"{label}: {error.detail}", Failure.of(error, 0, label).pointer
                ) from None
    return [
        least * (1 + day.quotes.rows / _QUOTES_TO_DOUBLE) * (_AMERICAN_FACTOR if day.quotes.exercise.any() else 1.0)
        for day in study.days
    ]
