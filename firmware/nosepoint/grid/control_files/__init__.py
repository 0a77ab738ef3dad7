"""The files that describe a network's machines and tap changers."""

from dataclasses import replace
from pathlib import Path

from nosepoint.grid.control_files.dyr import IS_DYR, read_dyr
from nosepoint.grid.control_files.machines import read_machines
from nosepoint.grid.control_files.tap_changers import read_tap_changers
from nosepoint.grid.network import Network
from nosepoint.textfiles import decode_text, read_bytes

__all__ = ["with_controls"]

MAX_CONTROL_BYTES = 32 * 2**20


def with_controls(
    network: Network, machines: str | Path | None = None, tap_changers: str | Path | None = None
) -> Network:
    """Each file takes the place of what the case itself says of those controls."""
    notes = list(network.notes)
    if machines is not None:
        text = _text(machines)
        read = read_dyr if Path(machines).suffix.lower() == ".dyr" or IS_DYR.search(text) else read_machines
        network = replace(network, machines=read(text, str(machines), network, notes))
    if tap_changers is not None:
        table = read_tap_changers(_text(tap_changers), str(tap_changers), network, notes)
        network = replace(network, tap_changers=table)
    return network if tuple(notes) == network.notes else replace(network, notes=tuple(notes))


def _text(path: str | Path) -> str:
    return decode_text(read_bytes(Path(path), MAX_CONTROL_BYTES))
