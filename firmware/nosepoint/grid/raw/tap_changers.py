"""The tap changers that hold a voltage, from the control fields of each winding."""

from nosepoint.grid.controls import TapChanger
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.raw.transformers import Winding
from nosepoint.grid.rows import BranchRow
from nosepoint.wording import listed

_HOLDS_VOLTAGE = 1  # a value of COD, which is negative where the control is off


def read_tap_changers(
    raw: RawFile, buses: BusTable, transformers: list[tuple[BranchRow, Winding]], first_row: int
) -> list[TapChanger]:
    mode_at = 15 if raw.version >= 34 else 6
    range_at = mode_at + 2 + (raw.version >= 35)  # which adds NODE
    changers, unsupported, compensated = [], [], []
    for branch, (row, winding) in enumerate(transformers, first_row):
        line = winding.line
        mode, target = line.whole(mode_at, "COD"), line.whole(mode_at + 1, "CONT")
        if mode > _HOLDS_VOLTAGE and row.in_service:
            unsupported.append(branch + 1)
        if mode != _HOLDS_VOLTAGE or (controlled := buses.get(abs(target))) is None:
            continue
        scale = winding.ratio_unit * abs(row.tap) / winding.ratio  # a second winding's ratio divides it
        most, least = line.real(range_at, "RMA", 1.1) * scale, line.real(range_at + 1, "RMI", 0.9) * scale
        high_pu, low_pu = line.limit(range_at + 2, "VMA", 1.1), line.limit(range_at + 3, "VMI", 0.9)
        positions = line.whole(range_at + 4, "NTP", 33)
        if not (0.3 < least < most < 3 and low_pu <= high_pu and positions > 1):
            unsupported.append(branch + 1)
            continue
        # The sign of CONT tells the side of a bus that is not the transformer's own.
        is_terminal = str(controlled.number) in winding.first.fields[:3]
        on_own_side = controlled is winding.bus if is_terminal else target < 0
        step = (most - least) / (positions - 1)
        changers.append(
            TapChanger(branch, controlled.position, on_own_side, least, most, step, low_pu, high_pu)
        )
        if line.real(range_at + 6, "CR") or line.real(range_at + 7, "CX"):
            compensated.append(branch + 1)
    if unsupported:
        what = "taps and phase shifts that control a flow, or that have no usable range"
        raw.notes.append(f"Unsupported, and so fixed: {what}, in branch rows {listed(unsupported)}.")
    if compensated:
        raw.notes.append(
            f"Unsupported: load-drop compensation (CR, CX), in branch rows {listed(compensated)}."
        )
    return changers
