"""What all parts of a settings file have in common."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError


def suggest(name: str, known: Iterable[str], what: str = "keys") -> str:
    """A sentence that offers the nearest known name, or else lists a few."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1) or [
        folded for folded in by_folded if folded.startswith(f"{name.casefold()}_")
    ]
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    if not by_folded:
        return f"There are no {what}."
    names = list(by_folded.values())
    return f"The {what} are: {', '.join(names[:20])}{', ...' if names[20:] else '.'}"


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str | int | dict) else given


Item = TypeVar("Item")
OneOrSeveral = Annotated[list[Item], BeforeValidator(_as_list)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key in given:
            if key not in fields and key not in cls.model_fields:
                context = {"key": str(key), "hint": suggest(str(key), fields)}
                raise PydanticCustomError("unknown_key", "unknown key. {hint}", context)
        # A heading with all its lines commented out means the defaults.
        headings = {key for key, field in fields.items() if isinstance(field.default, _CONTAINERS)}
        return {key: value for key, value in given.items() if value is not None or key not in headings}

    @field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, given: object, info: ValidationInfo) -> object:
        """Pydantic would take `false` for 0, and so for a threshold where "off" was meant."""
        members = given.values() if isinstance(given, dict) else given if isinstance(given, list) else [given]
        if any(isinstance(member, bool) for member in members):
            types = _types_in(cls.model_fields[info.field_name or ""].annotation)
            takes_truth = bool in types and isinstance(given, bool)
            if types & {int, float} and not takes_truth:
                raise ValueError("true and false are not numbers. Give a number, or remove the line")
        return given


_CONTAINERS = (Section, dict, list, tuple)


def _types_in(annotation: object) -> set[type]:
    """All that a type such as `dict[int, float] | None` is made of."""
    own = {annotation} if isinstance(annotation, type) else set()
    return own.union(*map(_types_in, get_args(annotation)))
