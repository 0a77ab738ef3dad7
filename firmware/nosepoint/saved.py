"""What a stage remembers between frames, as plain data: JSON values and NumPy arrays in dicts and lists.

A stage keeps all of that in one dataclass, its `memory`. The names of those fields are the stored format, so
renaming one needs a migration in `journal/`. A new field needs none: where it is absent, it starts afresh.
Arrays are shared with what was saved, so a stage replaces them and never changes one in place.
"""

from dataclasses import fields, is_dataclass, replace
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

from nosepoint.arrays import SavedState

Record = TypeVar("Record")

_field_types = cache(get_type_hints)


class Stateful:
    """Saves its `memory`, and each of its `parts` under the name given there."""

    memory: Any = None

    def parts(self) -> dict[str, "Stateful | None"]:
        return {}

    def save(self) -> SavedState:
        own = {} if self.memory is None else to_plain(self.memory)
        return own | {name: part.save() for name, part in self.parts().items() if part}

    def restore(self, saved: SavedState) -> None:
        """What `saved` leaves out stays as it is."""
        if self.memory is not None:
            self.memory = replace(self.memory, **_fields_from(type(self.memory), saved))
        for name, part in self.parts().items():
            if part and name in saved:
                part.restore(saved[name])


def to_plain(value: object) -> Any:
    if type(value) is str:  # of which a sweep saves thousands
        return value
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: to_plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(member) for member in value]
    return value.value if isinstance(value, Enum) else value


def from_plain(kind: type[Record], plain: Any) -> Record:
    """The inverse of `to_plain`, guided by the annotations. A union may hold one type and None."""
    origin, arguments = get_origin(kind), get_args(kind)
    value: Any = plain
    if plain is None:
        pass
    elif origin in (Union, UnionType):
        value = from_plain(next(each for each in arguments if each is not NoneType), plain)
    elif origin is dict:
        value = {key: from_plain(arguments[1], member) for key, member in plain.items()}
    elif origin is list or (origin is tuple and arguments[-1] is ...):
        value = origin(from_plain(arguments[0], member) for member in plain)
    elif origin is tuple:
        value = tuple(from_plain(*pair) for pair in zip(arguments, plain, strict=True))
    elif origin is None and is_dataclass(kind):
        value = kind(**_fields_from(kind, plain))
    elif origin is None and isinstance(kind, type) and issubclass(kind, Enum):
        value = kind(plain)
    return cast("Record", value)


def _fields_from(kind: type, plain: SavedState) -> dict[str, Any]:
    return {name: from_plain(each, plain[name]) for name, each in _field_types(kind).items() if name in plain}
