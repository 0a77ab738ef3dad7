"""Outages by the name of their group, or from a file with one to a line."""

import re
from collections.abc import Callable
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.grid.outage import Outage, parse_outage, single_outages
from nosepoint.textfiles import decode_text, path_in, read_bytes
from nosepoint.wording import quoted

MAX_LIST_BYTES = 20_000_000
_HEADINGS = ("outage", "outages", "contingency", "contingencies")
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
    is_outage = word.startswith(("branch", "generator"))
    has_many_parts = is_outage and "+" in word and "." not in word  # and may be too long for a file's name
    if not has_many_parts and ((path := path_in(folder, text)).suffix or path.is_file()):
        return read_outage_list(path, network)
    if not is_outage:
        raise InputError(
            f"{quoted(text)} is not an outage. Give {', '.join(_GROUPS)}, "
            "the like of 'branch 3 + generator 2', or a file that lists them."
        )
    return [parse_outage(text, network)]


def read_outage_list(path: Path, network: Network) -> list[Outage]:
    """A spreadsheet's row is one outage too, with a cell for each part. `#` starts a comment."""
    outages: list[Outage] = []
    for number, line in enumerate(decode_text(read_bytes(path, MAX_LIST_BYTES)).split("\n"), 1):
        cells = [cell.strip().strip('"').strip() for cell in re.split(r"[,;\t]", line.partition("#")[0])]
        text = "+".join(filter(None, cells))
        if not text or (not outages and text.lower() in _HEADINGS):
            continue
        try:
            outages.append(parse_outage(text, network))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not outages:
        raise InputError(f"{path} lists no outage. Write one to a line, like 'branch 3 + generator 2'.")
    return outages
