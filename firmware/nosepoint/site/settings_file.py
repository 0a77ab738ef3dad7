"""Reads a YAML settings file into a `Section`. Every refusal names the file, the line and the key."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nosepoint.errors import InputError
from nosepoint.site.yaml_tree import Node, parse_yaml
from nosepoint.textfiles import decode_text, read_bytes
from nosepoint.wording import quoted

MAX_BYTES = 8 * 2**20

Model = TypeVar("Model", bound=BaseModel)
Keys = Sequence[str | int]  # the way from the top of a file to one value


@dataclass(frozen=True)
class SettingsFile:
    name: str
    root: Node

    @classmethod
    def read(cls, path: Path) -> "SettingsFile":
        return cls.parse(decode_text(read_bytes(path, MAX_BYTES)), str(path))

    @classmethod
    def parse(cls, text: str, name: str) -> "SettingsFile":
        # Text pasted from a web page or a word processor is indented with no-break spaces.
        text = text.replace("\xa0", " ").rstrip("\x1a")
        return cls(name, parse_yaml(text, name))

    @classmethod
    def of_mapping(cls, values: Mapping[str, object], name: str) -> "SettingsFile":
        return cls(name, Node(dict(values), line=0))

    def validate(self, model: type[Model]) -> Model:
        if not isinstance(self.root.value, dict):
            example = next(iter(model.model_fields))
            raise InputError(f"{self.name} holds no settings. It needs lines such as '{example}: ...'.")
        try:
            return model.model_validate(self.root.value)
        except ValidationError as error:
            raise self._explain(error.errors(include_url=False)) from None

    def line_of(self, keys: Keys) -> int:
        """The line of that key, or of the nearest key above it. 0 when the settings came from no file."""
        return self.own_line_of(keys) or (self.line_of(keys[:-1]) if keys else 0)

    def own_line_of(self, keys: Keys) -> int | None:
        """The line of that very key, or None where it is not written out."""
        node = self.root
        for key in keys:
            if str(key) not in node.children:
                return None
            node = node.children[str(key)]
        return node.line

    def error(self, keys: Keys, message: str) -> InputError:
        line = self.line_of(keys)
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")
        place = [self.name, f"line {line}" if line else "", path]
        return InputError(f"{', '.join(filter(None, place))}: {message}")

    @contextmanager
    def blaming(self, keys: Keys) -> Iterator[None]:
        """An InputError from the block gains the place of this key."""
        try:
            yield
        except InputError as error:
            raise self.error(keys, str(error)) from None

    def _explain(self, errors: list[ErrorDetails]) -> InputError:
        """A value that may take several forms fails once for each. The one that got furthest was meant."""
        located = [(self._keys_of(error), error) for error in errors]
        first = located[0][0]
        keys = max((keys for keys, _ in located if keys[: len(first)] == first), key=len)
        return self.error(keys, _describe([error for found, error in located if found == keys]))

    def _keys_of(self, error: ErrorDetails) -> Keys:
        """Pydantic's location, less the names of union members that it mixes in."""
        keys: list[str | int] = []
        value = self.root.value
        unknown = [error["ctx"]["key"]] if error["type"] == "unknown_key" else []
        for step in (*error["loc"], *unknown):
            if isinstance(value, list) and isinstance(step, int) and step < len(value):
                keys.append(step)
                value = value[step]
            elif isinstance(value, dict) and (found := [key for key in value if str(step) == str(key)]):
                keys.append(str(step))
                value = value[found[0]]
        return keys


def _describe(errors: list[ErrorDetails]) -> str:
    error = next((error for error in errors if error["type"] in ("unknown_key", "value_error")), errors[0])
    given = error["input"]
    if error["type"] == "missing":
        return f"the key '{error['loc'][-1]}' is missing. Add it."
    if error["type"] in ("unknown_key", "value_error"):
        message = error["msg"].removeprefix("Value error, ")
        return message if message.endswith((".", "?")) else f"{message}."
    if given is None:
        return "has no value. Give one, or remove the line."
    wanted = " or ".join(dict.fromkeys(_wanted(error) for error in errors))
    if isinstance(given, dict | list):
        return f"should be {wanted}."
    hint = ""
    if re.fullmatch(r"[-+]?[\d.,' ]+", str(given)) and re.search(r"\d[,' ]\d", str(given)):
        hint = " Write numbers with a decimal point and no thousands separator, and lists in [brackets]."
    return f"should be {wanted}, not {quoted(str(given))}.{hint}"


def _wanted(error: ErrorDetails) -> str:
    plain = {
        "bool": "true or false",
        "dict": "a group of 'key: value' lines",
        "model": "a group of 'key: value' lines",
        "float": "a number",
        "int": "a whole number",
        "list": "a list",
        "tuple": "a list",
    }
    if error["type"] == "string_type":
        return "text"
    return plain.get(error["type"].split("_")[0]) or re.sub(r"^\w+ should (be )?", "", error["msg"])
