"""Splits a RAW file into its sections, whose order depends on the version."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from nosepoint.errors import InputError
from nosepoint.grid.raw.records import Record, split_fields
from nosepoint.grid.validation import decimal_comma_error, has_decimal_commas
from nosepoint.wording import quoted

VERSIONS = range(30, 37)

_IS_COMMENT = re.compile(r"\s*(?:$|/|@!|\x1a)")
_IS_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+(['"]).{0,40}?\1[\s,]+[\d.]+[\s,]+[1-4](?:[\s,]|$)""")
_NAME_OR_COMMENT = re.compile(r"'[^']*'|/.*")
_ENDS_SECTION = re.compile(r"\s*0+(?:[\s,/]|$)")
_ENDS_FILE = re.compile(r"\s*[Qq]\s*(?:[/\x1a]|,*$)")
_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,8}?E[- ]?(\d\d)\b|\bRAWD? ?(?:REV)? ?(\d\d)\b", re.I)
_VERSION_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}
_OLD_BUS_FIELDS = 12
_SAVE_AGAIN = "Only versions 30 to 36 are read. Save the case as version 33."
# Writers name a section in the comment that closes it. These are the ones that would be missed most.
_CLOSING_COMMENT = re.compile(
    r"/\s*end of (load|generator|fixed shunt|switched shunt|transformer) data", re.I
)
# Each section, in order, with the first and last version that has it there.
_SECTIONS = (
    ("bus", 30, 36),
    ("load", 30, 36),
    ("fixed shunt", 31, 36),
    ("voltage droop control", 36, 36),
    ("generator", 30, 36),
    ("rating set", 36, 36),
    ("branch", 30, 36),
    ("switching device", 34, 36),
    ("transformer", 30, 36),
    ("area", 30, 36),
    ("two-terminal DC", 30, 36),
    ("VSC", 30, 36),
    ("switched shunt", 30, 30),
    ("impedance correction", 30, 36),
    ("multi-terminal DC", 30, 36),
    ("multi-section line", 30, 36),
    ("zone", 30, 36),
    ("inter-area transfer", 30, 36),
    ("owner", 30, 36),
    ("FACTS", 30, 36),
    ("switched shunt", 31, 36),
    ("GNE", 32, 36),
    ("induction machine", 33, 36),
    ("substation", 34, 36),
)


@dataclass(frozen=True)
class RawFile:
    source: str
    version: int
    base_mva: float
    sections: defaultdict[str, list[list[Record]]]  # each entry is the lines of one piece of equipment
    notes: list[str]

    def records(self, section: str) -> list[Record]:
        return [lines[0] for lines in self.sections[section]]


class _LineCursor:
    def __init__(self, source: str, lines: list[tuple[int, str]]) -> None:
        self._source, self._lines, self._next = source, lines, 0

    def peek(self) -> str | None:
        return self._lines[self._next][1] if self._next < len(self._lines) else None

    def take(self, section: str) -> Record:
        if self.peek() is None:
            problem = f"it ends within the {section} data"
            raise InputError(f"{self._source} is cut short: {problem}. Export it again.")
        number, text = self._lines[self._next]
        self._next += 1
        if has_decimal_commas(text) and has_decimal_commas(_NAME_OR_COMMENT.sub("''", text)):
            raise decimal_comma_error(self._source, number)
        return Record(self._source, number, split_fields(text))


def split_sections(text: str, source: str) -> RawFile:
    lines = list(enumerate(text.split("\n"), 1))
    start = next((index for index, (_, line) in enumerate(lines) if not _IS_COMMENT.match(line)), 0)
    first = Record(source, lines[start][0], split_fields(lines[start][1]))
    if not re.fullmatch("[01]?", first.text(0)) or not first.fields:
        raise first.error(f"a RAW file starts like '0, 100.0, 33', not like {quoted(lines[start][1])}.")
    _require_titles(lines[start + 1 : start + 3], source)
    body = [(number, line) for number, line in lines[start + 3 :] if not _IS_COMMENT.match(line)]
    notes: list[str] = []
    version = _stated_version(first, lines[start][1]) or _inferred_version(first, body, notes)
    if version not in VERSIONS:
        raise first.error(f"this is version {version}. {_SAVE_AGAIN}")
    if first.text(0) == "1":
        notes.append("The file is marked as changes to another case (IC = 1), and is read as a whole case.")
    sections = _read_sections(_LineCursor(source, body), version, notes)
    return RawFile(source, version, first.positive(1, "SBASE", 100.0), sections, notes)


def _require_titles(lines: list[tuple[int, str]], source: str) -> None:
    for number, line in lines:
        if _IS_BUS_RECORD.match(line):
            raise InputError(
                f"{source}, line {number}: a title line is missing, and this bus would be taken for it."
                " Two lines of title, which may be blank, follow the first line."
            )


def _stated_version(first: Record, text: str) -> int:
    in_comment = _VERSION_IN_COMMENT.search(text)
    return first.whole(2, "REV") or (int(in_comment[1] or in_comment[2]) if in_comment else 0)


def _inferred_version(first: Record, body: list[tuple[int, str]], notes: list[str]) -> int:
    bus = split_fields(body[0][1]) if body else []
    if len(bus) == _OLD_BUS_FIELDS and bus[1] in ("1", "2", "3", "4"):  # the type, where the name now is
        raise first.error(f"the bus records are those of a version before 30. {_SAVE_AGAIN}")
    version = _VERSION_BY_BUS_FIELDS.get(len(bus)) if bus and bus[0].isdigit() else None
    if version is None:
        raise first.error("the version is not stated. Give it as the third field, as in '0, 100.0, 33'.")
    notes.append(f"No version is stated. The bus records have the fields of version {version}.")
    return version


def _read_sections(
    cursor: _LineCursor, version: int, notes: list[str]
) -> defaultdict[str, list[list[Record]]]:
    sections: defaultdict[str, list[list[Record]]] = defaultdict(list)
    if version >= 34 and not re.match(r"\s*[1-9]", cursor.peek() or ""):
        sections["system-wide"] = list(_entries(cursor, "system-wide", version))
    for name, first, last in _SECTIONS:
        if not first <= version <= last:
            continue
        line = cursor.peek()
        if line is None and "transformer" in sections:
            if "switched shunt" not in sections:
                notes.append(f"The file ends before its {name} data, with no Q. It may be cut short.")
            break
        if name == "substation":
            _read_substations(cursor, version, sections)
            break
        sections[name] = list(_entries(cursor, name, version))
    return sections


def _read_substations(
    cursor: _LineCursor, version: int, sections: defaultdict[str, list[list[Record]]]
) -> None:
    """Each has an entry in each of four sections."""
    while (line := cursor.peek()) and not _ENDS_FILE.match(line) and not _ENDS_SECTION.match(line):
        sections["place"].append([cursor.take("substation")])
        for part in ("node", "node switch", "terminal"):
            sections[part].append([record for (record,) in _entries(cursor, part, version)])


def _entries(cursor: _LineCursor, section: str, version: int) -> Iterator[list[Record]]:
    is_empty = True
    while not _ENDS_FILE.match(line := cursor.peek() or ""):
        first = cursor.take(section)
        if _ENDS_SECTION.match(line):
            if not is_empty:
                _require_name(first, line, section, version)
            return
        is_empty = False
        entry = [first, *(cursor.take(section) for _ in range(_further_lines(section, first)))]
        while section == "impedance correction" and version >= 34 and _table_goes_on(entry[-1]):
            entry.append(cursor.take(section))
        yield entry


def _require_name(closing: Record, text: str, section: str, version: int) -> None:
    """With a closing 0 too many or too few, records can pass for those of a neighbouring section."""
    named = _CLOSING_COMMENT.search(text)
    if named and named[1].lower() != section:
        raise closing.error(
            f"this ends the {named[1].lower()} data, where version {version} has its {section} data."
            " Check the version on line 1, and that each section above ends with one 0."
        )


def _further_lines(section: str, first: Record) -> int:
    if section == "transformer":
        return 4 if first.text(2, "0").strip("0.") else 3
    if section in ("two-terminal DC", "VSC"):
        return 2
    if section == "multi-terminal DC":
        return sum(first.whole(index, name) for index, name in enumerate(("NCONV", "NDCBS", "NDCLN"), 1))
    if section == "GNE":
        counts = enumerate(("NREAL", "NINTG", "NCHAR"), 3 + first.code(2, "NTERM", range(100)))
        return 1 + sum(-(-first.whole(index, name) // 10) for index, name in counts)
    return 0


def _table_goes_on(line: Record) -> bool:
    """A full line has six points, and a point of three zeros ends the table."""
    count = len(line.fields)
    return count in (18, 19) and any(line.real(index, "a table entry") for index in range(count - 3, count))
