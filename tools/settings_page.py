"""Writes docs/settings.md from the schemas: python -m tools.settings_page

A key's meaning is the docstring under its field. Pydantic could read those, but at every command's start.
"""

import ast
import inspect
import json
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

from pydantic.fields import FieldInfo

from nosepoint.simulation.scenario import Scenario
from nosepoint.site.board import Board
from nosepoint.site.schema import Site
from nosepoint.site.section import Section
from nosepoint.study.settings import StudySettings

PAGE = Path(__file__).parents[1] / "docs/settings.md"
FILES: dict[str, tuple[str, type[Section]]] = {
    "The site file": ("", Site),
    "A board profile": ("board", Board),
    "A study file": ("study", StudySettings),
    "A scenario file": ("scenario", Scenario),
}
INTRODUCTION = """# Settings

Every key of [the site file](#the-site-file), [a board profile](#a-board-profile),
[a study file](#a-study-file) and [a scenario file](#a-scenario-file). Paths start at the file's own folder,
and rows of a case count from 1. [The site file](site-file.md) has examples, and the rules for all four.

`python -m tools.settings_page` writes this page from the schemas.
"""
_TYPES = {"boolean": "true or false", "integer": "whole number", "number": "number", "string": "text"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def page() -> str:
    parts = [INTRODUCTION]
    headings: dict[type[Section], str] = {}
    for title, (path, model) in FILES.items():
        parts += _tables(f"## {title}", path, model, headings)
    return "\n".join(parts)


def meaning(model: type[Section], key: str) -> str:
    for parent in model.__mro__:
        if issubclass(parent, Section) and key in _docstrings(parent):
            return _docstrings(parent)[key]
    raise LookupError(f"{model.__name__}.{key} needs a docstring under it")


@cache
def _docstrings(model: type[Section]) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(model)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(text.value).split())
        for field, text in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _tables(heading: str, path: str, model: type[Section], headings: dict[type[Section], str]) -> list[str]:
    """A group of keys that serves in several places is listed at the first, which `headings` records."""
    rows, groups = ["| key | takes | default | meaning |", "|---|---|---|---|"], []
    properties = model.model_json_schema()["properties"]
    for key, field in model.model_fields.items():
        link = ""
        for group in _groups_in(field.annotation):
            if group not in headings:
                headings[group] = f"{path}.{key}".lstrip(".")
                groups.append(group)
            link = f"[keys](#{headings[group].replace('.', '')})"
        takes = _takes(properties[key], link, says_null=field.default is not None)
        rows.append(f"| `{key}` | {takes} | {_default(field)} | {meaning(model, key)} |")
    remark = [f"{model.__doc__}\n"] if model.__doc__ and heading.startswith("###") else []
    parts = [f"{heading}\n", *remark, "\n".join(rows) + "\n"]
    for group in groups:
        parts += _tables(f"### {headings[group]}", headings[group], group, headings)
    return parts


def _groups_in(annotation: object) -> Iterator[type[Section]]:
    if get_args(annotation):
        for argument in get_args(annotation):
            yield from _groups_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation


def _takes(schema: dict[str, Any], link: str, says_null: bool = False) -> str:
    if choices := schema.get("anyOf") or schema.get("allOf"):
        return "; ".join(_takes(each, link) for each in choices if says_null or each.get("type") != "null")
    if "$ref" in schema:
        return link
    if words := schema.get("enum") or [schema[key] for key in schema.keys() & {"const"}]:
        return ", ".join(f"`{word}`" for word in words)
    if schema["type"] == "null":
        return "`null`"
    if schema["type"] == "array":
        return f"list of {_takes(schema.get('items') or schema['prefixItems'][0], link)}"
    if schema["type"] == "object":
        return f"map to {_takes(schema['additionalProperties'], link)}"
    bounds = ", ".join(f"{sign} {schema[key]:.10g}" for key, sign in _BOUNDS.items() if key in schema)
    return f"{_TYPES[schema['type']]} {bounds}".strip()


def _default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required():
        return "required"
    if value in (None, "", [], {}) or any(_groups_in(type(value[0] if isinstance(value, list) else value))):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value).removesuffix('.0')}`"


if __name__ == "__main__":
    PAGE.write_text(page())
