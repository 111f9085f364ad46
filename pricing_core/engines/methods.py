"""Numerical settings, kept apart from the model's parameters."""

from typing import Annotated, Literal

from pydantic import Field

from pricing_core.schema import Spec


class Analytic(Spec):
    """A closed form, exact to rounding."""

    type: Literal["analytic"] = "analytic"


class Fourier(Spec):
    """Integration of the model's transform, to 1e-10 of the underlying."""

    type: Literal["fourier"] = "fourier"


AnyMethod = Analytic | Fourier
Method = Annotated[AnyMethod, Field(discriminator="type")]
