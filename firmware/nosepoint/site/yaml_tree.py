"""YAML text to plain values, with the line of every key.

Plain words follow YAML 1.2, where PyYAML follows 1.1: `NO` and `12:30` stay text, and `010` is ten.
"""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import yaml
from yaml.composer import Composer
from yaml.resolver import BaseResolver

from nosepoint.errors import InputError

MAX_DEPTH = 16
MAX_VALUES = 1_000_000  # counting each use of an alias in full

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}|0x[0-9a-fA-F]{1,15}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


class _Spelt:
    """A number that remembers its spelling, in case it turns out to be a name such as `007` or `1.10`."""

    text: str

    def __str__(self) -> str:
        return self.text


class _SpeltInt(_Spelt, int):
    pass


class _SpeltFloat(_Spelt, float):
    pass


@dataclass(slots=True)
class Node:
    value: object
    line: int
    children: dict[str, "Node"] = field(default_factory=dict)  # by key, or by position as text


def parse_yaml(text: str, source: str) -> Node:
    try:
        composer, root = _Composer(text), Node(None, 1)
        while composer.check_node():
            if (tree := _tree(document := composer.get_node(), 0)).value is not None:
                if root.value is not None:
                    raise _RefusalError(document, "a second document starts here. Remove the --- above it.")
                root = tree
        return root
    except _RefusalError as refusal:
        at, problem = refusal.args
        raise InputError(f"{source}, line {at.start_mark.line + 1}: {problem}") from None
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain_syntax(error, text, source)) from None
    except yaml.YAMLError:
        control = re.search(r"[^\t\n\r -~\xa0-\ufffd]", text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        problem = "a control character. Save the file as plain text."
        raise InputError(f"{source}, line {line}: {problem}") from None


def _explain_syntax(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    mark = error.problem_mark or error.context_mark
    number = mark.line + 1 if mark else 1
    line = "".join(text.split("\n")[number - 1 : number])
    if "\t" in line:
        return f"{source}, line {number}: YAML does not allow a tab here. Indent with spaces."
    if line.lstrip().startswith("```"):
        return f"{source}, line {number}: this is the fence of a Markdown block. Remove the ``` lines."
    begun = error.context_mark.line + 1 if error.context_mark else number
    context = f" {error.context} from line {begun}" if begun != number else ""
    return (
        f"{source}, line {number}: {error.problem}{context}. Check the indentation, put a space after each "
        "colon, start comments with #, and quote names that hold punctuation."
    )


def _plain_value(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number: _SpeltInt | _SpeltFloat
    if _INTEGER.fullmatch(text):
        whole = int(text, 16 if text.startswith("0x") else 10)
        if str(whole) == text:
            return whole
        number = _SpeltInt(whole)
    elif _FLOAT.fullmatch(text):
        number = _SpeltFloat(text)
    else:
        return text
    number.text = text
    return number


class _RefusalError(Exception):
    """Its arguments are the event or node at fault, and the problem."""


class _Composer(Composer, BaseResolver):
    """PyYAML's own, on the fast parser. The compiled composer would overflow the stack on deep nesting."""

    def __init__(self, text: str) -> None:
        Composer.__init__(self)
        BaseResolver.__init__(self)
        fast = _Parser(text)
        self.check_event, self.peek_event, self.get_event = fast.check_event, fast.peek_event, fast.get_event
        self._depth = self._values = 0
        self._sizes: dict[str, int] = {}  # by anchor

    def compose_node(self, parent: Any, index: Any) -> Any:
        event, values_before = self.peek_event(), self._values
        if getattr(event, "tag", None):
            raise _RefusalError(event, "tags (words that start with !) are not read. Quote the name.")
        if not isinstance(event, yaml.AliasEvent):
            self.anchors.pop(event.anchor, None)  # YAML lets an anchor be given again, and PyYAML does not
        self._values += self._sizes.get(event.anchor, 1) if event.anchor in self.anchors else 1
        if self._values > MAX_VALUES:
            raise _RefusalError(event, f"more than {MAX_VALUES:,} values, with aliases written out.")
        self._depth = _deeper(event, self._depth)
        node = super().compose_node(parent, index)
        self._depth, self._sizes[event.anchor] = self._depth - 1, self._values - values_before
        return node


def _deeper(at: object, depth: int) -> int:
    if depth > MAX_DEPTH:
        raise _RefusalError(at, f"nested more than {MAX_DEPTH} levels deep. Check the brackets and aliases.")
    return depth + 1


def _tree(node: Any, depth: int) -> Node:
    line, below = node.start_mark.line + 1, partial(_tree, depth=_deeper(node, depth))
    if isinstance(node, yaml.ScalarNode):
        return Node(node.value if node.style else _plain_value(node.value), line)
    if isinstance(node, yaml.SequenceNode):
        children = {str(place): below(member) for place, member in enumerate(node.value)}
        return Node([member.value for member in children.values()], line, children)
    children, mapping = {}, {}
    for key_node, value_node in node.value:
        key, member = below(key_node), below(value_node)
        if isinstance(key.value, dict | list | None):
            raise _RefusalError(key_node, "a key must be a name. Put it in quotes.")
        if (name := str(key.value)) in children or key.value in mapping:
            first = children[name].line if name in children else line
            raise _RefusalError(key_node, f"'{name}' is already given on line {first}. Keep only one.")
        children[name], mapping[key.value] = replace(member, line=key.line), member.value
    inherited = mapping.pop("<<", [])
    for parent in inherited if isinstance(inherited, list) else [inherited]:
        if not isinstance(parent, dict):
            raise _RefusalError(node, "<< takes the alias of a group of keys, such as *defaults.")
        mapping = parent | mapping
    return Node(mapping, line, children)
