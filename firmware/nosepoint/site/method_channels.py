"""The stations and channels that the `methods` and `corridors` sections name."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nosepoint.c37118.samples import folded
from nosepoint.errors import InputError
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.schema import Site
from nosepoint.site.section import suggest
from nosepoint.site.settings_file import SettingsFile
from nosepoint.site.wiring import Wiring

BY_FREQUENCY = "frequency"


class Line(NamedTuple):
    """Positions in `Channels`."""

    voltage: int
    current: int


def reference_channel(channels: Channels, name: str) -> int | None:
    """The voltage that `angle_reference` names, or None for the reported frequency."""
    if name == BY_FREQUENCY and name not in channels.stations:
        return None
    return _voltage(channels, _station(channels, name))


def corridor_lines(channels: Channels, end: Mapping[str, list[str]]) -> list[Line]:
    lines = []
    for name, currents in end.items():
        station = _station(channels, name)
        lines += [Line(_voltage(channels, station), _current(channels, station, each)) for each in currents]
    return lines


def check_method_channels(site: Site, wiring: Wiring, file: SettingsFile) -> None:
    if site.methods.angle_reference is not None:
        with file.blaming(["methods", "angle_reference"]):
            reference_channel(wiring.channels, site.methods.angle_reference)
    for name, corridor in site.corridors.items():
        taken: set[int] = set()
        for side, end in (("sending", corridor.sending), ("receiving", corridor.receiving)):
            for station, currents in end.items():
                with file.blaming(["corridors", name, side, station]):
                    _check_lines(corridor_lines(wiring.channels, {station: currents}), taken, wiring)


def _check_lines(lines: list[Line], taken: set[int], wiring: Wiring) -> None:
    channels = wiring.channels
    for line in lines:
        if np.isnan(wiring.base_kv[channels.station[line.current]]):
            raise InputError("a corridor compares its two ends, so this PMU needs a 'base_kv'. Add one.")
        if line.current in taken:
            raise InputError(f"'{channels.name[line.current]}' is in this corridor twice. Keep only one.")
        taken.add(line.current)


def _station(channels: Channels, name: str) -> int:
    for position, station in enumerate(channels.stations):
        if folded(station) == folded(name):
            return position
    raise InputError(f"'pmus' has no station '{name}'. {suggest(name, channels.stations, 'stations')}")


def _voltage(channels: Channels, station: int) -> int:
    found = np.flatnonzero((channels.station == station) & (channels.kind == ChannelKind.VOLTAGE))
    if not len(found):
        raise InputError(f"'{channels.stations[station]}' has no voltage. Add 'voltage: ...' under 'pmus'.")
    return int(found[0])


def _current(channels: Channels, station: int, name: str) -> int:
    own = np.flatnonzero((channels.station == station) & (channels.kind != ChannelKind.VOLTAGE)).tolist()
    for channel in own:
        if folded(channels.name[channel]) == folded(name):
            return int(channel)
    hint = suggest(name, (channels.name[channel] for channel in own), "currents")
    raise InputError(f"'{channels.stations[station]}' has no current '{name}'. {hint}")
