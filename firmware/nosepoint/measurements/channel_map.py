"""From a snapshot's volts and amperes to the site's positive-sequence channels, per unit."""

from collections import OrderedDict
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray, SavedState
from nosepoint.c37118.samples import Layout, Sample, Station, joined
from nosepoint.measurements.matching import Match, Matcher, join
from nosepoint.measurements.mismatches import Mismatch, find_mismatches
from nosepoint.measurements.records import Measurements, PmuState
from nosepoint.pdc.quality import judge_stations
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind
from nosepoint.site.wiring import Wiring

_REMEMBERED_COMBINATIONS = 32
_REMEMBERED_STATIONS = 20_000
_GOOD, _MISSING, _INVALID = int(PmuState.GOOD), int(PmuState.MISSING), int(PmuState.INVALID)


@dataclass
class MapMemory:
    base_kv: FloatArray


class ChannelMap(Stateful):
    memory: MapMemory

    def __init__(self, wiring: Wiring) -> None:
        self.channels = wiring.channels
        self._wiring = wiring
        self._matcher = Matcher(wiring)
        self._by_layout: WeakKeyDictionary[Layout, Match] = WeakKeyDictionary()  # each connection brings one
        self._by_combination: OrderedDict[tuple[Layout, ...], Match] = OrderedDict()
        self._seen: dict[Station, None] = {}
        self._matched = np.zeros(len(wiring.pmus), bool)

        counts = np.array([len(wire.weights) for wire in wiring.wires], np.int64)
        self._first_slot = np.cumsum(counts) - counts
        self._weights = np.array([weight for wire in wiring.wires for weight in wire.weights], complex)
        self._slot_station = np.repeat(self.channels.station, counts)
        is_voltage = self.channels.kind == ChannelKind.VOLTAGE
        self._voltages = np.flatnonzero(is_voltage)
        self._voltage_slots = np.flatnonzero(np.repeat(is_voltage, counts))
        self._contact_branch = np.array([contact.branch for contact in wiring.contacts], np.int64)
        self._closed_when = np.array([contact.closed_when for contact in wiring.contacts], np.int64)
        self._no_breakers = np.full(wiring.branch_count, np.nan)
        self._no_breakers.flags.writeable = False
        self._set_bases(wiring.base_kv)

    @property
    def base_kv(self) -> FloatArray:
        """Per station. With neither a network nor `base_kv`, a station's first good voltage is 1 pu."""
        return self.memory.base_kv

    def measure(self, snapshot: Snapshot) -> Measurements:
        return self.trace(snapshot)[0]

    def trace(self, snapshot: Snapshot) -> tuple[Measurements, ComplexArray]:
        """Also gives the phasors as reported: those of each channel's `Wire`, one channel after another."""
        count = len(self.channels.stations)
        state, frequency_hz = np.full(count, _MISSING), np.full(count, np.nan)
        slots = np.full(len(self._weights), np.nan, complex)
        closed: FloatArray = self._no_breakers
        if samples := snapshot.samples:
            match = self._match(samples)
            (ours, theirs, _), (slot, phasor, owner) = match.stations.T, match.phasors.T
            judged, values = judge_stations(samples), joined(samples, "phasors").take(phasor)
            good, usable, state[ours] = judged == _GOOD, np.isfinite(values), judged[theirs]
            if not (good.all() and usable.all()):
                reporting, usable = good[theirs], usable & good[owner]
                ours, theirs, slot, values = ours[reporting], theirs[reporting], slot[usable], values[usable]
                state[ours] = _GOOD  # one good path is enough
            frequency_hz[ours], slots[slot] = joined(samples, "frequency_hz")[theirs], values
            has_every_voltage = (np.abs(slots.take(self._voltage_slots)) > 0).all()
            if not has_every_voltage and not (slots.all() and usable.all()):
                self._discard_filler(slots, state, frequency_hz)
            if len(match.bits):
                closed = self._breakers(samples, match.bits, good)
        time_s = snapshot.time_ns / 1e9
        return Measurements(self.channels, time_s, self._per_unit(slots), state, frequency_hz, closed), slots

    def mismatches(self) -> list[Mismatch]:
        """The site's stations and channels that no snapshot so far has held."""
        return list(find_mismatches(self._wiring, self._seen, self._matched.tolist()))

    def restore(self, saved: SavedState) -> None:
        self._set_bases(np.array(saved["base_kv"], np.float64))

    def _set_bases(self, base_kv: FloatArray) -> None:
        self.memory = MapMemory(base_kv)
        self._lacks_bases = bool(np.isnan(base_kv).any())
        self._to_per_unit = 1 / self._wiring.unit_values(base_kv)

    def _match(self, samples: tuple[Sample, ...]) -> Match:
        layouts, recent = tuple(sample.layout for sample in samples), self._by_combination
        if layouts in recent:
            recent.move_to_end(layouts)
        else:
            recent[layouts] = self._match_together(layouts)
            if len(recent) > _REMEMBERED_COMBINATIONS:
                recent.popitem(last=False)
        return recent[layouts]

    def _match_together(self, layouts: tuple[Layout, ...]) -> Match:
        match = join([self._match_one(layout) for layout in layouts], self._slot_station)
        self._matched[match.stations[:, 0]] = True
        return match

    def _match_one(self, layout: Layout) -> Match:
        if layout not in self._by_layout:
            if len(self._seen) < _REMEMBERED_STATIONS:
                self._seen.update(dict.fromkeys(layout.stations))
            self._by_layout[layout] = self._matcher.match(layout)
        return self._by_layout[layout]

    def _discard_filler(self, slots: ComplexArray, state: IntArray, frequency_hz: FloatArray) -> None:
        """A current of zero is an open line only when a voltage vouches for the PMU."""
        zero = slots == 0
        voltage = self._voltage_slots
        unvouched = np.zeros(len(state), bool)
        unvouched[self._slot_station[voltage[zero[voltage] | np.isnan(slots[voltage])]]] = True
        slots[zero & unvouched[self._slot_station]] = np.nan
        has_values = np.bincount(self._slot_station[~np.isnan(slots)], minlength=len(state)) > 0
        hollow = unvouched & ~has_values & (state == _GOOD)
        state[hollow], frequency_hz[hollow] = _INVALID, np.nan

    def _per_unit(self, slots: ComplexArray) -> ComplexArray:
        primary: ComplexArray = slots * self._weights
        if len(primary) > len(self._first_slot):
            primary = np.add.reduceat(primary, self._first_slot)
        if self._lacks_bases:
            base_kv = np.full(len(self.memory.base_kv), np.nan)
            volts = np.abs(primary[self._voltages])
            base_kv[self.channels.station[self._voltages]] = np.where(volts > 0, volts, np.nan) * 3**0.5 / 1e3
            self._set_bases(np.where(np.isnan(self.memory.base_kv), base_kv, self.memory.base_kv))
        return primary * self._to_per_unit

    def _breakers(self, samples: tuple[Sample, ...], bits: IntArray, good: BoolArray) -> FloatArray:
        """Any open breaker opens its branch. Closed means that all of its breakers are known to be."""
        contact, word, bit, _ = bits[good[bits[:, 3]]].T
        known = np.full(len(self._closed_when), np.nan)
        known[contact] = (joined(samples, "digital_words")[word] >> bit & 1) == self._closed_when[contact]
        closed = self._no_breakers.copy()
        closed[self._contact_branch] = 1
        closed[self._contact_branch[np.isnan(known)]] = np.nan
        closed[self._contact_branch[known == 0]] = 0
        return closed
