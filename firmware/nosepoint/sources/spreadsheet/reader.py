"""Streams the rows of a CSV recording as samples, a block at a time."""

import csv
import heapq
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from itertools import islice, pairwise
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Sample
from nosepoint.errors import InputError
from nosepoint.numerals import evident_mark, possible_marks
from nosepoint.sources.frame_rate import frame_rate
from nosepoint.sources.signal_names import DEGREE, UNKNOWN_SCALE, unknown_unit
from nosepoint.sources.signals import Role, SampleBuilder, Signal, rows_per_block
from nosepoint.sources.spreadsheet.cells import evident_base, read_number, read_word
from nosepoint.sources.spreadsheet.header import MAX_TITLE_LINES, Header, find_header, is_blank
from nosepoint.sources.spreadsheet.times import Clock
from nosepoint.textfiles import text_lines
from nosepoint.wording import quoted

MAX_TERMINALS = 500
_HEAD_CHARACTERS = 2**22
_JSIS_FILE_NAME = re.compile(r"(.*?)_?(\d{8}_\d{6})")
_WORDS = (Role.STATUS, Role.DIGITAL)
_FULL_TURN_RADIANS = 2 * math.pi + 0.01


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_csv(path: Path) -> Iterator[Sample]:
    header = find_header(_first_lines(text_lines(path)), str(path))
    parts = [_read_lines(path, header, *span) for span in _terminal_spans(path, header)]
    return heapq.merge(*parts, key=attrgetter("time_ns"))


def _read_lines(path: Path, header: Header, after: int, last: int | None) -> Iterator[Sample]:
    rows, table = _data_rows(path, header, after, last), None
    while block := list(islice(rows, rows_per_block(header.width))):
        table = table or _Table(path, header, block)
        yield from table.samples(block)
    if table is None:
        raise InputError(f"{path} has no rows of data below its column names, on line {header.line}.")


def _terminal_spans(path: Path, header: Header) -> list[tuple[int, int | None]]:
    """The stretches of lines that share no terminal, as where a file is sorted by terminal."""
    if header.station_column is None:
        return [(header.last_line, None)]
    lines: dict[str, list[int]] = {}
    for row in _data_rows(path, header, header.last_line, None):
        lines.setdefault(row.cells[header.station_column].strip(), [row.line, row.line])[1] = row.line
        if len(lines) > MAX_TERMINALS:
            raise InputError(f"{path}, line {row.line}: more than {MAX_TERMINALS} terminals.")
    ends = [header.last_line]
    for first, last in lines.values():
        ends[-1:] = [ends[-1], last] if first > ends[-1] else [max(ends[-1], last)]
    return list(pairwise(ends)) or [(header.last_line, None)]


def _first_lines(lines: Iterator[str]) -> list[str]:
    head, size = [], 0
    for line in islice(lines, MAX_TITLE_LINES + 4):
        head.append(line)
        size += len(line)
        if size > _HEAD_CHARACTERS and len(head) > 4:
            break
    return head


def _data_rows(path: Path, header: Header, after: int, last: int | None) -> Iterator[_Row]:
    lines = islice(text_lines(path), after, last)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    heading_starts = {row[0] for row in header.rows}
    try:
        for cells in reader:
            line = after + reader.line_num
            if is_blank(cells) or cells[0].startswith("# "):
                continue
            repeats_heading = cells[0].strip("\ufeff ") in heading_starts
            if repeats_heading and [cell.strip("\ufeff ") for cell in cells] in header.rows:
                continue
            is_long = len(cells) > header.full_width and not is_blank(cells[header.width :])
            if len(cells) < header.width or is_long:
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells, where line {header.line} names {header.width}"
                    " columns. Remove a row that is cut short or is not data, and quote any decimal commas."
                )
            yield _Row(line, cells)
    except csv.Error as error:
        line = after + reader.line_num
        raise InputError(
            f"{path}, line {line}: {error}. Look above it for a quote that is not closed."
        ) from None


def _station_and_start(path: Path) -> tuple[str, int]:
    """A JSIS file's name gives both, as in `NAME_20240301_140500.csv`. Its times count from that start."""
    if named := _JSIS_FILE_NAME.fullmatch(path.stem):
        with suppress(ValueError):
            start = datetime.strptime(named[2], "%Y%m%d_%H%M%S").replace(tzinfo=timezone.utc)
            return named[1] or path.stem, int(start.timestamp()) * SECOND_NS
    return path.stem, 0


class _Table:
    """Settles from the first block of rows what the heading leaves open: marks, units and the frame rate."""

    def __init__(self, path: Path, header: Header, head: list[_Row]) -> None:
        self._path, self._header, self._place = path, header, f"{path}, line {header.line}"
        self._station, start_ns = _station_and_start(path)
        self._builders: dict[str, SampleBuilder] = {}
        self._bases: dict[int, int] = {}  # by column of words, once its cells have shown one
        try:
            self._mark, self._column_marks = _decimal_marks(header, head)
            times = [self._time_text(row) for row in head]
            self._clock = Clock(times, header.time_unit, evident_mark(times) or self._mark, start_ns)
        except ValueError as problem:
            raise self._error(head[0], str(problem)) from None
        busiest = max(self._by_station(head).values(), key=len)
        self._frames_per_second = frame_rate(str(path), [self._time_ns(row) for row in busiest])
        values = self._values(head)
        self._signals = _unused_words_as_analogs(_with_units(header.signals, values, self._place), values)
        self._assumed_radians = [at for at in _unstated_angles(self._signals) if self._signals[at].scale == 1]

    def samples(self, block: list[_Row]) -> Iterator[Sample]:
        streams = []
        for station, rows in self._by_station(block).items():
            values = self._values(rows)
            for at in self._assumed_radians:
                if _passes_a_turn(values[:, at]):
                    raise unknown_unit(self._place, self._signals[at])
            if station not in self._builders:
                self._builders[station] = SampleBuilder(
                    self._place, self._signals, station, self._frames_per_second, values
                )
            samples = self._builders[station].samples([self._time_ns(row) for row in rows], values)
            streams.append(zip((row.line for row in rows), samples, strict=True))
        return (sample for _, sample in heapq.merge(*streams))

    def _error(self, row: _Row, problem: str) -> InputError:
        return InputError(f"{self._path}, line {row.line}: {problem}")

    def _by_station(self, block: list[_Row]) -> dict[str, list[_Row]]:
        column = self._header.station_column
        if column is None:
            return {self._station: block}
        groups = defaultdict(list)
        for row in block:
            name = row.cells[column].strip()
            number = read_number(name, self._mark) if name[:1].isdigit() else None
            groups[(name or self._station) if number is None else f"Terminal {number:.15g}"].append(row)
        return groups

    def _time_text(self, row: _Row) -> str:
        return " ".join(row.cells[column] for column in self._header.time_columns)

    def _time_ns(self, row: _Row) -> int:
        try:
            return self._clock.time_ns(self._time_text(row))
        except ValueError as problem:
            raise self._error(row, str(problem)) from None

    def _values(self, rows: list[_Row]) -> FloatArray:
        columns = zip(self._header.signal_columns, self._header.signals, self._column_marks, strict=True)
        return np.array([self._column(rows, column, signal, mark) for column, signal, mark in columns]).T

    def _column(self, rows: list[_Row], column: int, signal: Signal, mark: str) -> list[float]:
        cells = [row.cells[column] for row in rows]
        if signal.role in _WORDS:
            base = self._base(rows, column)
            numbers = [read_word(cell, mark, base) for cell in cells]
        else:
            if mark == ".":
                with suppress(ValueError):
                    return list(map(float, cells))
            numbers = [read_number(cell, mark) for cell in cells]
        if None in numbers and signal.role is not Role.ANALOG:
            at = numbers.index(None)
            raise InputError(
                f"{self._path}, line {rows[at].line}: {quoted(cells[at])} under {quoted(signal.label)} is not"
                f" a number with the decimal mark '{mark}'. Correct it, or leave the cell empty."
            )
        return [math.nan if number is None else number for number in numbers]

    def _base(self, rows: list[_Row], column: int) -> int:
        shown = [evident_base(row.cells[column]) for row in rows]
        if 16 in shown and self._bases.setdefault(column, 16) != 16:
            row = rows[shown.index(16)]
            problem = "is hexadecimal, and the words above it were read as decimal. Start each with 0x."
            raise self._error(row, f"{quoted(row.cells[column])} {problem}")
        if 10 in shown:
            self._bases.setdefault(column, 10)
        return self._bases.get(column, 10)


def _decimal_marks(header: Header, head: list[_Row]) -> tuple[str, list[str]]:
    """The file's mark, and each column's. A column that shows none follows the others, if they agree."""
    columns = [[row.cells[column] for row in head] for column in header.signal_columns]
    evident = [evident_mark(cells) for cells in columns]
    shown = {mark for mark in evident if mark}
    if len(shown) == 1:
        return min(shown), [min(shown)] * len(columns)
    has_commas = bool(shown) or header.delimiter == ";"
    for cell in (cell for mark, cells in zip(evident, columns, strict=True) if not mark for cell in cells):
        if possible_marks(cell) and (has_commas or "," in cell):
            raise ValueError(
                f"the mark in {quoted(cell)} may be a decimal mark or may group thousands."
                " Export without grouping, and with more than three decimals."
            )
    return ".", [mark or "." for mark in evident]


def _unused_words_as_analogs(signals: list[Signal], head: FloatArray) -> list[Signal]:
    """Exports leave a digital column empty where the PMU has no such word, which invalidates nothing."""
    is_empty = [np.isnan(column).all() for column in head.T]
    return [
        Signal(signal.label, Role.ANALOG) if signal.role is Role.DIGITAL and is_empty[at] else signal
        for at, signal in enumerate(signals)
    ]


def _unstated_angles(signals: list[Signal]) -> list[int]:
    return [at for at, signal in enumerate(signals) if signal.role is Role.ANGLE and not signal.unit]


def _passes_a_turn(angles: FloatArray) -> bool:
    return bool((np.abs(angles[np.isfinite(angles)]) > _FULL_TURN_RADIANS).any())


def _with_units(signals: list[Signal], head: FloatArray, place: str) -> list[Signal]:
    """Angles with no unit are degrees if one passes a full turn. Otherwise they could be radians."""
    unstated, settled = _unstated_angles(signals), list(signals)
    for at in unstated if _passes_a_turn(head[:, unstated]) else ():
        # Where the layout promises radians, such angles contradict it.
        settled[at] = replace(signals[at], scale=UNKNOWN_SCALE if signals[at].scale == 1 else DEGREE)
    for signal in settled:
        if math.isnan(signal.scale):
            raise unknown_unit(place, signal)
    return settled
