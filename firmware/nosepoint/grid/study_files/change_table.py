"""A MATPOWER contingency table: rows of label, probability, table, row, column, kind of change and value."""

import re
from collections import defaultdict
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.grid.outage import Outage, bus_outage, check_rows, joined
from nosepoint.grid.study_files.words import MAX_LIST_BYTES
from nosepoint.textfiles import decode_text, read_bytes
from nosepoint.wording import quoted

_CONSTANTS = {"CT_TBUS": 1, "CT_TGEN": 2, "CT_TBRCH": 3, "CT_REP": 1}
_CONSTANTS |= {"BUS_TYPE": 2, "GEN_STATUS": 8, "BR_STATUS": 11, "NONE": 4}
# By table, column, kind of change and value.
_OUTAGES = {(1, 2, 1, 4): "bus", (2, 8, 1, 0): "generator", (3, 11, 1, 0): "branch"}
_TABLE = re.compile(r"=\s*\[([^\[\]]*)\][\s;\x1a]*(?:end\w*[\s;\x1a]*)?\Z")


def read_change_table(path: Path, network: Network) -> list[Outage]:
    text = re.sub(r"%.*", "", decode_text(read_bytes(path, MAX_LIST_BYTES)))
    if (table := _TABLE.search(text)) is None or len(re.findall(r"=\s*\[", text)) > 1:
        raise InputError(f"{path} is not a contingency table. It must end with one matrix, chgtab = [...];")
    by_label: dict[str, list[Outage]] = defaultdict(list)
    for number, line in enumerate(table[1].split("\n"), text.count("\n", 0, table.start(1)) + 1):
        try:
            for cells in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
                by_label[cells[0]].append(_outage(cells, network))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return [joined(parts, f"contingency {label}") for label, parts in by_label.items()]


def _outage(cells: list[str], network: Network) -> Outage:
    if len(cells) != 7:
        raise InputError(f"A row has 7 entries, and this has {len(cells)}.")
    table, row, column, change, value = (
        int(float(cell)) if re.fullmatch(r"[0-9]{1,9}(\.0*)?", cell) else _CONSTANTS.get(cell, -1)
        for cell in cells[2:]
    )
    if (kind := _OUTAGES.get((table, column, change, value))) is None or row < 1:
        raise InputError(
            f"{quoted(' '.join(cells[2:]))} is not an outage. Only one row's BR_STATUS or GEN_STATUS"
            " replaced by 0, or its BUS_TYPE by NONE, is read."
        )
    if kind == "bus":
        if row > len(network.buses):
            raise InputError(f"{network.name} has no bus row {row}.")
        return bus_outage(row - 1, network)
    outage = Outage((row,)) if kind == "branch" else Outage(generators=(row,))
    check_rows(outage, network)
    return outage
