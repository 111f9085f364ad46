"""Numerical settings, kept apart from the model's parameters."""

from typing import Annotated, Literal

from pydantic import Field

from pricing_core.limits import MAX_GRID_POINTS, MAX_PATHS, MAX_STEPS
from pricing_core.schema import Count, Flag, Positive, Spec


class Analytic(Spec):
    """A closed form, exact to rounding."""

    type: Literal["analytic"] = "analytic"


class Fourier(Spec):
    """Integration of the model's transform, to 1e-10 of the underlying."""

    type: Literal["fourier"] = "fourier"


class Boundary(Spec):
    """American exercise under Black, by solving for the exercise boundary."""

    type: Literal["boundary"] = "boundary"


class Baw(Spec):
    """Barone-Adesi and Whaley's approximation for American exercise."""

    type: Literal["baw"] = "baw"


_Steps = Annotated[Count, Field(ge=1, le=MAX_STEPS)]
_Points = Annotated[Count, Field(ge=8, le=MAX_GRID_POINTS)]
_STEPS = "How many time steps to expiry. Left out, enough for the method's usual accuracy."


class Crr(Spec):
    """The Cox-Ross-Rubinstein tree, which exchanges use for settlement."""

    type: Literal["crr"] = "crr"
    steps: _Steps | None = Field(None, description=_STEPS)


class Pde(Spec):
    """Finite differences."""

    type: Literal["pde"] = "pde"
    steps: _Steps | None = Field(None, description=_STEPS)
    price_points: _Points | None = Field(None, description="How many grid points along the underlying.")
    vol_points: _Points | None = Field(None, description="How many grid points along the volatility's state.")


class Simulation(Spec):
    type: str
    paths: Annotated[Count, Field(ge=2, le=MAX_PATHS)] | None = Field(
        None, description="How many paths; with `target_error`, the most to use."
    )
    steps: _Steps | None = Field(None, description=_STEPS)
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = Field(0, description="The same seed gives the same bits.")
    target_error: Positive | None = Field(
        None, description="Run until the standard error is this small, in the units of the price."
    )


class MonteCarlo(Simulation):
    """Simulation."""

    type: Literal["monte_carlo"] = "monte_carlo"
    antithetic: Flag = Field(True, description="Whether paths come in mirrored pairs.")
    control_variates: Flag = Field(True, description="Whether closed forms are used to cut the error.")
    sobol: Flag | None = Field(None, description="Whether to use scrambled Sobol points. Left out, where they pay.")


class Lsm(Simulation):
    """Least-squares simulation, for early exercise."""

    type: Literal["lsm"] = "lsm"


class ExpectedVariance(Spec):
    """For GARCH models: Black's formula at the summed variance forecast. It is an approximation, with no smile."""

    type: Literal["expected_variance"] = "expected_variance"


class Quadratic(Spec):
    """For implied volatility only: a closed-form approximation near the money."""

    type: Literal["quadratic"] = "quadratic"


AnyMethod = Analytic | Fourier | Boundary | Baw | Crr | Pde | MonteCarlo | Lsm | ExpectedVariance | Quadratic
Method = Annotated[AnyMethod, Field(discriminator="type")]
