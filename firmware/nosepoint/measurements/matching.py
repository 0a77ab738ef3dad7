"""Finds the site's stations and channels in a stream's layout, by name."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import IntArray
from nosepoint.c37118.configuration import digital_word_count
from nosepoint.c37118.samples import Layout, Station, folded
from nosepoint.site.wiring import Wiring

AMBIGUOUS, ABSENT = -2, -1


@dataclass(frozen=True, eq=False)
class Match:
    """Tables with a row for each thing found. A slot is one phasor of one channel of the site."""

    stations: IntArray  # the site's station, the layout's station, its IDCODE
    phasors: IntArray  # slot, the layout's phasor, the layout's station
    bits: IntArray  # the site's contact, digital word, bit, the layout's station
    sizes: tuple[int, int, int]  # the layout's stations, phasors and digital words


def find_name(name: str, names: Sequence[str]) -> int:
    """Its position. An exact match goes before one that ignores letter case and padding."""
    if name not in names:
        name, names = folded(name), [folded(other) for other in names]
    count = names.count(name)
    return names.index(name) if count == 1 else AMBIGUOUS if count else ABSENT


class Matcher:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._by_name: dict[str, list[int]] = {}
        for station, (key, pmu) in enumerate(zip(wiring.channels.stations, wiring.pmus, strict=True)):
            self._by_name.setdefault(folded(pmu.station or key), []).append(station)
        self._slots: list[list[tuple[int, str]]] = [[] for _ in wiring.pmus]
        named = ((wire.station, name) for wire in wiring.wires for name in wire.phasor_names)
        for slot, (station, name) in enumerate(named):
            self._slots[station].append((slot, name))
        self._contacts: list[list[tuple[int, str]]] = [[] for _ in wiring.pmus]
        for place, contact in enumerate(wiring.contacts):
            self._contacts[contact.station].append((place, contact.name))

    def entries_for(self, station: Station) -> list[int]:
        """The site's stations that read from this one."""
        namesakes = self._by_name.get(folded(station.name), [])
        return [entry for entry in namesakes if self._wiring.pmus[entry].id in (None, station.idcode)]

    def match(self, layout: Layout) -> Match:
        stations, phasors, bits = [], [], []
        first_phasor = first_word = 0
        claims = Counter(entry for station in layout.stations for entry in self.entries_for(station))
        for place, station in enumerate(layout.stations):
            for entry in (entry for entry in self.entries_for(station) if claims[entry] == 1):
                stations.append((entry, place, station.idcode))
                for slot, name in self._slots[entry]:
                    if (found := find_name(name, station.phasor_names)) >= 0:
                        phasors.append((slot, first_phasor + found, place))
                for contact, name in self._contacts[entry]:
                    if (found := find_name(name, station.digital_names)) >= 0:
                        bits.append((contact, first_word + found // 16, found % 16, place))
            first_phasor += len(station.phasor_names)
            first_word += digital_word_count(station)
        return Match(
            np.array(stations, np.int64).reshape(-1, 3),
            np.array(phasors, np.int64).reshape(-1, 3),
            np.array(bits, np.int64).reshape(-1, 4),
            (len(layout.stations), first_phasor, first_word),
        )


def join(matches: Sequence[Match], slot_station: IntArray) -> Match:
    """The match for several samples laid end to end."""
    sizes = np.array([match.sizes for match in matches])
    station, phasor, word = (np.cumsum(sizes, axis=0) - sizes).T
    none = np.zeros_like(station)

    def stacked(tables: list[IntArray], *offsets: IntArray) -> IntArray:
        return np.concatenate(tables) + np.repeat(np.column_stack(offsets), list(map(len, tables)), axis=0)

    stations = stacked([match.stations for match in matches], none, station, none)
    phasors = stacked([match.phasors for match in matches], none, phasor, station)
    bits = stacked([match.bits for match in matches], none, word, none, station)

    # A PMU may arrive by two paths, or be split over files. But two PMUs must not both fill one slot.
    idcodes = np.zeros(sizes[:, 0].sum(), np.int64)
    idcodes[stations[:, 1]] = stations[:, 2]
    filler = np.zeros(len(slot_station), np.int64)
    filler[phasors[:, 0]] = idcodes[phasors[:, 2]]
    contested = slot_station[phasors[filler[phasors[:, 0]] != idcodes[phasors[:, 2]], 0]]
    if len(contested):
        bits = bits[~np.isin(bits[:, 3], stations[np.isin(stations[:, 0], contested), 1])]
        phasors = phasors[~np.isin(slot_station[phasors[:, 0]], contested)]
        stations = stations[~np.isin(stations[:, 0], contested)]
    totals = sizes.sum(axis=0).tolist()
    stations, phasors = np.asfortranarray(stations), np.asfortranarray(phasors)  # each frame reads columns
    return Match(stations, phasors, bits, (totals[0], totals[1], totals[2]))
