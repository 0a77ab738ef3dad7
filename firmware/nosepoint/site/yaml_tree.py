"""YAML text to plain values, with the line of every key.

Built on the parser's events, so that limits apply while reading, and so that plain words follow YAML 1.2:
`NO` and `12:30` stay text, and `010` is ten.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import yaml

from nosepoint.errors import InputError

MAX_DEPTH = 16
MAX_VALUES = 1_000_000  # counting each use of an alias in full

_Parser = yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader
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
    size: int = 1
    depth: int = 0


def parse_yaml(text: str, source: str) -> Node:
    try:
        return _Builder(yaml.parse(text, _Parser), source).document()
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


class _Builder:
    def __init__(self, events: Iterator[yaml.Event], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, Node] = {}

    def document(self) -> Node:
        roots = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (root := self._node(event, 0)).value is not None:
                roots.append(root)
                if len(roots) > 1:
                    raise self._error(root.line, "a second document starts here. Remove the --- above it.")
        return roots[0] if roots else Node(None, 1)

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._source}, line {line}: {message}")

    def _node(self, event: yaml.NodeEvent, level: int) -> Node:
        line = event.start_mark.line + 1 if event.start_mark else 1
        self._check_depth(line, level)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                problem = f"*{event.anchor} refers to no anchor above it. Quote it if it is a name."
                raise self._error(line, problem)
            shared = self._anchors[event.anchor]
            self._check_depth(line, level + shared.depth)
            return Node(shared.value, line, shared.children, shared.size, shared.depth)
        if getattr(event, "tag", None):
            problem = "tags (words that start with !) are not read. Remove it, or quote the name."
            raise self._error(line, problem)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value if event.style else _plain_value(event.value), line)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self._sequence(line, level)
        else:
            node = self._mapping(line, level)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _check_depth(self, line: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(line, f"nested more than {MAX_DEPTH} levels deep. Check the brackets.")

    def _members(self, parent: Node, level: int) -> Iterator[Node]:
        while isinstance(event := next(self._events), yaml.NodeEvent):
            member = self._node(event, level + 1)
            parent.size += member.size
            parent.depth = max(parent.depth, member.depth + 1)
            if parent.size > MAX_VALUES:
                raise self._error(member.line, f"more than {MAX_VALUES:,} values, with aliases written out.")
            yield member

    def _sequence(self, line: int, level: int) -> Node:
        node = Node(None, line)
        node.children = {str(place): member for place, member in enumerate(self._members(node, level))}
        node.value = [member.value for member in node.children.values()]
        return node

    def _mapping(self, line: int, level: int) -> Node:
        node = Node(None, line)
        values: dict[object, object] = {}
        merged = None
        members = self._members(node, level)
        for key, member in zip(members, members, strict=True):
            name = str(key.value)
            if isinstance(key.value, dict | list | None):
                raise self._error(key.line, "a key must be a name. Put it in quotes.")
            if name in node.children or key.value in values:
                first = node.children[name].line if name in node.children else line
                raise self._error(key.line, f"'{name}' is already given on line {first}. Keep only one.")
            node.children[name] = Node(member.value, key.line, member.children)
            if name == "<<":
                merged = member
            else:
                values[key.value] = member.value
        node.value = values if merged is None else self._inherited(merged) | values
        return node

    def _inherited(self, merged: Node) -> dict[object, object]:
        inherited: dict[object, object] = {}
        for parent in merged.value if isinstance(merged.value, list) else [merged.value]:
            if not isinstance(parent, dict):
                raise self._error(merged.line, "<< takes the alias of a group of keys, such as *defaults.")
            inherited = parent | inherited
        return inherited
