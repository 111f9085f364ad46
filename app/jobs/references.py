"""References to stored sets, wherever a request may hold one.

They are written out in the parsed JSON, before it is validated, so the library's types need know nothing of them.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from pydantic import ConfigDict, Field, TypeAdapter

from app.limits import MAX_NAME_LENGTH
from app.problems import Fault, Problem, shorten, validate
from app.store.parameter_sets import set_not_found
from pricing_core.models.base import VolatilityModel
from pricing_core.models.unions import Model
from pricing_core.schema import Real, Spec

# The sets of one request, by reference, as `StoredSet.pinned` gives them, or None where there is no such set. A job
# that was accepted in format 1 has only each one's `id` and `model`.
Pinned = Mapping[str, Any]
Path = tuple[str | int, ...]
Part = Literal["model", "surface", "market"]
REF = "Its id, `name` (the latest), `name@version`, or `name@2026-03-11`: the latest dated on or before that day."

# The fields under which a request has further markets and models: one holder of them, a list, or some by name.
_ONE, _LISTED, _NAMED = ("before", "after"), ("positions", "days"), ("underlyings",)
_NESTED = frozenset((*_ONE, *_LISTED, *_NAMED, "models"))
_ADDED = ("surface", "mixing", "sticky")
_LEVELS = frozenset({"spot", "future", "futures"})
_MODEL: TypeAdapter[VolatilityModel] = TypeAdapter(Model)


class Reference(Spec):
    type: Literal["stored"] = "stored"
    ref: str = Field(min_length=1, max_length=MAX_NAME_LENGTH + 16, description=REF)

    def load(self, pinned: Pinned, pointer: str = "/model") -> VolatilityModel:
        return _MODEL.validate_python(_found(pinned, self.ref, pointer)["model"])


class Stored(Reference):
    """A parameter set that was calibrated or marked earlier. A field that is given here replaces its own."""

    surface: dict[str, Any] | None = Field(None, description="For a diffusion: a surface, or a stored one, to reprice.")
    mixing: Real | None = Field(None, description="With `surface`: scales the volatility of volatility, from 0 to 1.")
    sticky: Literal["moneyness", "strike"] | None = Field(
        None, description="For a surface: what volatility stays with."
    )


class _StoredMarket(Spec):
    model_config = ConfigDict(extra="ignore")

    ref: str = Field(min_length=1, max_length=MAX_NAME_LENGTH + 16)


class Use(NamedTuple):
    """One reference. `holder` leads from the request to what has the model or the market."""

    ref: str
    part: Part
    holder: Path
    found: Mapping[str, Any]


class _Place(NamedTuple):
    part: Part
    holder: Path
    path: Path
    parent: dict[Any, Any]


def refs_in(body: Any) -> set[str]:
    """The sets that must be looked up before this can run. A batch's are those of its requests."""
    requests = body.get("requests") if isinstance(body, dict) else None
    refs = set()
    for holder in requests if isinstance(requests, list) else (body,):
        for place in _places(holder):
            if isinstance(ref := place.parent[place.path[-1]].get("ref"), str):
                refs.add(ref)
    return refs


def write_out(body: Any, pinned: Pinned, *, models: bool = True) -> list[Use]:
    """Put in `body` what each reference stands for. Without `models`, a stored model stays, to be a fit's start."""
    uses = []
    loaded: dict[str, VolatilityModel] = {}
    for part, holder, path, parent in _places(body):
        if part == "model" and not models:
            continue
        given, pointer = parent[path[-1]], _pointer(path)
        ref = validate(_StoredMarket if part == "market" else Stored, given, pointer).ref  # type: ignore[attr-defined]
        found = _found(pinned, ref, pointer)
        own = {name: value for name, value in given.items() if name in _ADDED and value is not None}
        if part == "market":
            parent[path[-1]] = _market(given, found.get("market"), pointer)
        elif part == "surface" or own:
            if part == "surface":
                _check_surface(ref, found["model"], pointer)
            parent[path[-1]] = found["model"] | own
            found = found | {"model": parent[path[-1]]}
        else:
            # One object for all its uses, since a book may name a set thousands of times.
            parent[path[-1]] = loaded[ref] = loaded.get(ref) or _MODEL.validate_python(found["model"])
        uses.append(Use(ref, part, holder, found))
    return uses


def _places(holder: Any, at: Path = ()) -> list[_Place]:
    if not isinstance(holder, dict):
        return []
    places = _in_model(holder, "model", at, at)
    if isinstance(market := holder.get("market"), dict) and market.get("ref") is not None:
        places.insert(0, _Place("market", at, (*at, "market"), holder))
    if _NESTED.isdisjoint(holder) or len(at) > 1:
        return places
    for field, inner in holder.items():
        if field in _ONE:
            places += _places(inner, (*at, field))
        elif field in _LISTED and isinstance(inner, list):
            for index, each in enumerate(inner):
                places += _places(each, (*at, field, index))
        elif field in _NAMED and isinstance(inner, dict):
            for name, each in inner.items():
                places += _places(each, (*at, field, name))
        elif field == "models" and isinstance(inner, dict):
            for label in inner:
                places += _in_model(inner, label, at, (*at, field))
    return places


def _in_model(parent: dict[Any, Any], key: str, holder: Path, of_parent: Path) -> list[_Place]:
    places = []
    if isinstance(model := parent.get(key), dict):
        if isinstance(surface := model.get("surface"), dict) and surface.get("type") == "stored":
            places.append(_Place("surface", holder, (*of_parent, key, "surface"), model))
        if model.get("type") == "stored":
            places.append(_Place("model", holder, (*of_parent, key), parent))
    return places


def _found(pinned: Pinned, ref: str, pointer: str) -> Any:
    if (found := pinned.get(ref)) is None:
        problem = set_not_found(ref)
        problem.faults = [Fault(pointer=f"{pointer}/ref", message=problem.detail)]
        raise problem
    return found


def _market(given: dict[str, Any], stored: dict[str, Any] | None, pointer: str) -> dict[str, Any]:
    """A field that is given replaces the set's own, and null takes it away. So does any one kind of level."""
    own = {name: value for name, value in given.items() if name != "ref"}
    if stored is None:
        raise _refusal(f"The set {shorten(given['ref'])!r} was stored without a market. Give the market here.", pointer)
    replaced = _LEVELS if any(own.get(name) is not None for name in _LEVELS) else ()
    merged = {name: value for name, value in stored.items() if name not in replaced} | own
    return {name: value for name, value in merged.items() if value is not None}


def _check_surface(ref: str, model: dict[str, Any], pointer: str) -> None:
    if model["type"] != "surface":
        detail = f"The set {shorten(ref)!r} is a {model['type']} model. Name one that was fitted as a surface."
        raise _refusal(detail, pointer)


def _refusal(detail: str, pointer: str) -> Problem:
    return Problem("invalid_input", detail, [Fault(pointer=f"{pointer}/ref", message=detail)])


def _pointer(path: Path) -> str:
    return "".join("/" + shorten(str(step)).replace("~", "~0").replace("/", "~1") for step in path)
