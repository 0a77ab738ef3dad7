"""Outages by the name of their group, or from a file that lists them."""

import os
import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.names import names_in
from nosepoint.grid.network import Network
from nosepoint.grid.outage import EXAMPLES, Outage, joined, outage_at, parse_outage, single_outages
from nosepoint.grid.study_files.change_table import read_change_table
from nosepoint.grid.study_files.contingencies import read_contingencies
from nosepoint.grid.study_files.words import MAX_LIST_BYTES
from nosepoint.textfiles import decode_text, path_in, read_bytes
from nosepoint.wording import quoted

_MOST_TITLE_LINES = 100
_COMMENT = re.compile(r"(?<![^\s,;\"0-9])#(?![A-Z/0]+[!?]|N/A|\d).*|^#\d.*")  # but not #VALUE!, or `UNIT #2`
_CELL = re.compile(r'(?:^|[,;\t]) *("[^"]*"|[^,;\t]*)')
_SUFFIX = re.compile(r"\.[a-z]{1,4}$")
_HEADINGS = {
    **dict.fromkeys(("outage", "outages", "contingency", "contingencies"), "outage"),
    **dict.fromkeys(("from", "frombus", "frombusnumber"), "from"),
    **dict.fromkeys(("to", "tobus", "tobusnumber"), "to"),
    **dict.fromkeys(("circuit", "ckt", "id"), "circuit"),
    "name": "name",
}
_GROUPS: dict[str, Callable[[Outage], object]] = {
    "all": lambda outage: True,
    "branches": lambda outage: outage.branches,
    "generators": lambda outage: outage.generators,
    "none": lambda outage: False,
}


def outages_named(text: str, network: Network, folder: Path) -> list[Outage]:
    """A group of single outages, one outage, or those in a list file."""
    word = text.strip().lower()
    if word in _GROUPS:
        return list(filter(_GROUPS[word], single_outages(network)))
    try:
        return [parse_outage(text, network)]
    except InputError:
        if _SUFFIX.search(word) or os.path.isfile(folder / text):  # noqa: PTH113, as Path raises on a long text
            return read_outage_list(path_in(folder, text), network)
        if re.fullmatch(r"[a-z]+(-\d)?", word):  # such as n-1
            choices = f"{', '.join(_GROUPS)}, a file that lists outages, or the like of {EXAMPLES}"
            raise InputError(f"{quoted(text)} is not an outage. Give {choices}.") from None
        raise


def read_outage_list(path: Path, network: Network) -> list[Outage]:
    """The suffix decides: a PSS/E .con, a MATPOWER .m, or else a plain list."""
    readers = {".con": read_contingencies, ".m": read_change_table}
    if outages := readers.get(path.suffix.lower(), _read_plain_list)(path, network):
        return outages
    raise InputError(f"{path} lists no outage. A plain list has one to a line, like {EXAMPLES}.")


def _read_plain_list(path: Path, network: Network) -> list[Outage]:
    """A spreadsheet's row is one outage, under headings or with a cell a part. `#` starts a comment."""
    outages: list[Outage] = []
    headings: list[str] = []
    title: InputError | None = None  # a first line that is no outage is forgiven, if headings follow
    for number, line in enumerate(decode_text(read_bytes(path, MAX_LIST_BYTES)).split("\n"), 1):
        cells = [cell.strip().strip('"').strip() for cell in _CELL.findall(_COMMENT.sub("", line))]
        roles = [_HEADINGS.get(re.sub(r"[\W_]", "", cell.lower()), "") for cell in cells]
        if "outage" in roles or {"from", "to"} <= set(roles):
            headings, title = roles if sum(map(bool, cells)) > 1 else [], None
        elif any(cells) and not line.lower().startswith("sep="):
            try:
                outages.append(_row(cells, headings, network))
            except InputError as error:
                title = title or InputError(f"{path}, line {number}: {error}")
        if title and (outages or headings or number > _MOST_TITLE_LINES):
            break
    if title:
        raise title
    return outages


def _whole(cell: str) -> str:
    """A spreadsheet may write 21 as 21.0 or 2.1E+01."""
    return (
        f"{float(cell):.15g}" if re.fullmatch(r"[0-9]+(\.[0-9]+|(\.[0-9]+)?E\+[0-9]+)", cell, re.I) else cell
    )


def _row(cells: list[str], headings: list[str], network: Network) -> Outage:
    row = dict(
        zip(reversed(headings), reversed((cells + [""] * len(headings))[: len(headings)]), strict=True)
    )
    if {"from", "to"} <= row.keys():
        names = names_in(network)
        ends = [names.bus(_whole(row[end])) for end in ("from", "to")]
        outage = outage_at(names.branches(ends, _whole(row.get("circuit", "")) or None))
    else:
        parts = [cell for cell, role in zip_longest(cells, headings) if cell and role in ("outage", None)]
        outage = parse_outage(re.sub("[,;]", "+", "+".join(parts)), network)
    return joined([outage], row.get("name", ""))
