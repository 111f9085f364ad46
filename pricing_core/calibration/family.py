"""Model families: each model's own fields, all made optional. They are derived, so a new model needs nothing here."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model, model_validator
from pydantic.json_schema import SkipJsonSchema

from pricing_core.models.base import ADDITIONS
from pricing_core.models.parameters import Component
from pricing_core.models.registry import MODELS
from pricing_core.models.surface import Sticky, Surface
from pricing_core.schema import Spec

FixedNames = Annotated[
    tuple[Annotated[str, Field(max_length=64)], ...],
    Field(max_length=64, fail_fast=True),
    Field(description="Parameters to hold at the values given, such as `kappa` or `jumps.intensity`."),
]


_UNLISTED: Any = SkipJsonSchema[object]


class ModelFamily(Spec):
    type: str
    fixed: FixedNames = ()

    def given(self) -> dict[str, Any]:
        """The model's fields that have values, nested as in a model."""
        fields = {name: value for name, value in self.__dict__.items() if value is not None and name != "fixed"}
        is_flat = all(isinstance(value, str | float) for value in fields.values())
        return fields if is_flat else self.model_dump(exclude_none=True, exclude={"fixed"})


class SurfaceFamily(ModelFamily):
    """A surface with no arbitrage, to be fitted inside the spreads. It needs no settings."""

    type: Literal["surface"] = "surface"
    sticky: Sticky = Field("moneyness", description=Surface.model_fields["sticky"].description)

    @model_validator(mode="before")
    @classmethod
    def _from_a_fitted_surface(cls, fields: Any) -> Any:
        """Nothing of an earlier surface is a starting value."""
        if not (isinstance(fields, dict) and "sheets" in fields):
            return fields
        return {name: value for name, value in fields.items() if name in cls.model_fields}


def _family_of(kind: type[Component], base: type[Spec]) -> Any:
    fields: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        annotation: Any = Annotated[field.annotation, *field.metadata] if field.metadata else field.annotation
        if name in ("surface", "mixing"):
            # Not offered, but taken, so that a stored set which has them is refused with the reason.
            fields[name] = _UNLISTED, None
        elif name in ADDITIONS:
            fields[name] = _ADDITION_FAMILIES[name] | None, Field(None, description=f"Give this to fit {name} too.")
        elif name in kind.ranges:
            fields[name] = annotation | None, Field(None, description=f"A starting value. {field.description}")
        else:
            fields[name] = field.annotation, field
    summary = f"{kind.__name__} to be fitted. Values given are starting points."
    return create_model(f"{kind.__name__}Family", __base__=base, __doc__=summary, **fields)


def _family_of_any(kinds: tuple[type[Component], ...]) -> Any:
    family = reduce(or_, (_family_of(kind, Spec) for kind in kinds))
    return family if len(kinds) == 1 else Annotated[family, Field(discriminator="type")]


_ADDITION_FAMILIES = {name: _family_of_any(kinds) for name, kinds in ADDITIONS.items()}
FAMILIES: dict[str, type[ModelFamily]] = {
    name: SurfaceFamily if kind is Surface else _family_of(kind, ModelFamily) for name, kind in MODELS.items()
}

if TYPE_CHECKING:
    AnyFamily = ModelFamily
else:
    # A model with no ranges, such as GARCH, is estimated from a history. It keeps
    # a family only so that a stored one can be refused with the reason.
    AnyFamily = reduce(
        or_, (family for name, family in FAMILIES.items() if MODELS[name].ranges or family is SurfaceFamily)
    )
Family = Annotated[AnyFamily, Field(discriminator="type")]
