"""The `tap_changers` table: a row for each load tap changer."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from nosepoint.grid.control_files.table import Row, read_rows
from nosepoint.grid.controls import TapChanger, TapChangers
from nosepoint.grid.network import Network
from nosepoint.wording import listed

_REQUIRED = ("controlled_bus", "ratio_min", "ratio_max", "ratio_step", "set_point_pu", "half_dead_band_pu")
_COLUMNS = (
    *("branch_row", *_REQUIRED),
    *("from_bus", "to_bus", "ratio", "first_delay_s", "next_delay_s", "name"),
)


def read_tap_changers(text: str, source: str, network: Network, notes: list[str]) -> TapChangers:
    by_branch: dict[int, TapChanger] = {}
    moved = []
    for row in read_rows(text, source, _COLUMNS, notes):
        branch = _branch(row, network)
        if branch in by_branch:
            raise row.error(f"branch row {branch + 1} is listed twice. Remove one.")
        by_branch[branch] = changer = _tap_changer(row, branch, network)
        if abs(row.number("ratio") - abs(network.branches.tap[branch])) > changer.ratio_step / 2:
            moved.append(branch + 1)
    if moved:
        notes.append(
            f"{source} and the case differ in ratio, and the case's holds: branch rows {listed(moved)}."
        )
    return TapChangers.of([by_branch[branch] for branch in sorted(by_branch)])


def _branch(row: Row, network: Network) -> int:
    """By `branch_row`, checked against the ends; or else by the ends alone."""
    branches, numbers = network.branches, network.buses.number
    matches = np.ones(len(branches), bool)
    for column, end in (("from_bus", branches.from_bus), ("to_bus", branches.to_bus)):
        if column in row.cells:
            matches &= numbers[end] == row.whole(column)
    if "branch_row" not in row.cells:
        row.require("from_bus", "to_bus", needed_by="a row with no branch_row")
        if matches.sum() != 1:
            ends = f"from bus {row.whole('from_bus')} to bus {row.whole('to_bus')}"
            raise row.error(
                f"{network.name} has {matches.sum()} branches {ends}. Name one by its branch_row."
            )
        return int(matches.argmax())
    branch = row.whole("branch_row") - 1
    if not 0 <= branch < len(branches):
        raise row.error(f"the branches of {network.name} are rows 1 to {len(branches)}, not {branch + 1}.")
    if not matches[branch]:
        raise row.error(
            f"branch row {branch + 1} of {network.name} runs from bus {numbers[branches.from_bus[branch]]}"
            f" to bus {numbers[branches.to_bus[branch]]}. Is this table for another case?"
        )
    return branch


def _tap_changer(row: Row, branch: int, network: Network) -> TapChanger:
    row.require(*_REQUIRED)
    if (number := row.whole("controlled_bus")) not in network.buses.number:
        raise row.error(f"{network.name} has no bus {number}. Correct controlled_bus.")
    controlled, lowest = network.bus_position(number), row.number("ratio_min", 0.3, 3)
    set_point, half_band = row.number("set_point_pu", 0.5, 1.5), row.number("half_dead_band_pu", 0, 0.2)
    return TapChanger(
        branch=branch,
        controlled_bus=controlled,
        raises_with_ratio=_is_on_from_side(network, branch, controlled),
        ratio_min=lowest,
        ratio_max=row.number("ratio_max", lowest, 3),
        ratio_step=row.number("ratio_step", 1e-5, 0.2),
        v_min_pu=set_point - half_band,
        v_max_pu=set_point + half_band,
        first_delay_s=row.number("first_delay_s"),
        next_delay_s=row.number("next_delay_s"),
    )


def _is_on_from_side(network: Network, branch: int, bus: int) -> bool:
    """A remote bus is on the side of the end that it is electrically nearer to."""
    branches, count = network.branches, len(network.buses)
    start, end = branches.from_bus[branch], branches.to_bus[branch]
    if bus in (start, end):
        return bool(bus == start)
    lengths = np.abs(branches.impedance_pu)
    distance = dijkstra(
        sparse.csr_array((lengths, (branches.from_bus, branches.to_bus)), (count, count)), False, bus
    )
    return bool(distance[start] < distance[end])
