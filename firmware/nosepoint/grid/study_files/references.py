"""Sets of buses and interfaces that are given by name, or as `FILE.sub:NAME` and `FILE.mon:NAME`."""

import re
from pathlib import Path

from nosepoint.grid.names import names_in
from nosepoint.grid.network import Network
from nosepoint.grid.study_files.monitored import read_monitored
from nosepoint.grid.study_files.subsystems import subsystem_in
from nosepoint.textfiles import path_in

_NUMBERED = re.compile(r"\s*(?:all|odd|even|governors|(?:(?:area|zone|bus)\s*:)?\s*\d*)\s*", re.I)


def numbered_set(text: str, network: Network, folder: Path) -> str:
    """The same set with numbers alone. What is not recognised is left for its reader to refuse."""
    parts = []
    for part in text.split(","):
        target, equals, weight = part.partition("=")
        if found := re.fullmatch(r"(.+\.sub)(?::(.*))?", target.strip(), re.I):
            numbers = network.buses.number[subsystem_in(path_in(folder, found[1]), found[2], network)]
        elif not _NUMBERED.fullmatch(target) and names_in(network).has_bus(target):
            numbers = network.buses.number[[names_in(network).bus(target)]]
        else:
            parts.append(part)
            continue
        parts += [f"{number}{equals}{weight}" for number in numbers]
    return ",".join(parts)


def numbered_interface(text: str, network: Network, folder: Path) -> str:
    if found := re.fullmatch(r"(.+\.mon)(?::(.*))?", text.strip(), re.I):
        return read_monitored(path_in(folder, found[1]), network).interface(found[2])
    return text
