"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from rich.cells import cell_len

Item = TypeVar("Item")

_STRICT_JSON = json.JSONEncoder(allow_nan=False, check_circular=False)

INDEX_COLUMNS = {
    "isi": ("ISI", ".3f"),
    "vslbi": ("VSLBI", ".2f"),
    "vsi": ("VSI", ".3f"),
    "tpsi": ("TPSI", ".3f"),
    "vip": ("VIP", ".3f"),
    "ptsi": ("PTSI", ".3f"),
}


def printable(text: object) -> str:
    """Outside text, with no control character left for a terminal to obey."""
    return "".join(character if character.isprintable() else "\ufffd" for character in str(text))


def note(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    """What a case's reader ignored or assumed."""
    for text in notes:
        note(f"note: {text}")


def print_json(value: object) -> None:
    """One line of strict JSON: an unknown value is None, never NaN."""
    print(_STRICT_JSON.encode(value), flush=True)


def json_record(record: object) -> dict[str, Any]:
    """A record's fields, with each complex number as [re, im]."""
    return {
        key: [value.real, value.imag] if isinstance(value, complex) else value
        for key, value in vars(record).items()
    }


@contextmanager
def progress_bar(count: int, what: str) -> Iterator[Callable[[int], None]]:
    """Gives a function that advances it. It shows only if somebody is watching."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console  # slow to import, and a script never needs them
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        yield partial(bar.advance, bar.add_task(what, total=count))


def with_progress(items: Iterable[Item], count: int, what: str) -> Iterator[Item]:
    with progress_bar(count, what) as advance:
        for item in items:
            yield item
            advance(1)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """No cell is cut or folded to fit the terminal: a number that lost digits would be a wrong one."""
    lines = [["unknown" if cell is None else printable(cell) for cell in row] for row in rows]
    if any(headings):
        lines.insert(0, list(headings))
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print("  ".join(padded).rstrip())
    print(end="", flush=True)  # before any note that follows it


def print_figures(columns: Mapping[str, tuple[str, str]], records: Iterable[Mapping[str, Any]]) -> None:
    """`columns` maps a record's key to its heading and format. An empty column of names is left out."""
    records = list(records)
    if "name" in columns and not any(record["name"] for record in records):
        columns = {key: column for key, column in columns.items() if key != "name"}

    def cell(value: Any, form: str) -> str:
        if value is None:
            return "-"
        return format(complex(*value) if isinstance(value, list) else value, form)

    rows = ([cell(record[key], form) for key, (_, form) in columns.items()] for record in records)
    print_table([heading for heading, _ in columns.values()], rows)
