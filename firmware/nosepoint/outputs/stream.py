"""Serves the aligned data, and our margins as the analog channels of one more station, to another PDC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from nosepoint.arrays import IntArray
from nosepoint.c37118.addresses import parse_address
from nosepoint.c37118.components import phasor_components
from nosepoint.c37118.configuration import digital_word_count, group_into_streams
from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.samples import Layout, Sample, Station, folded
from nosepoint.c37118.status import CONFIGURATION_CHANGE, DATA_INVALID, SYNC_LOST
from nosepoint.instant import Instant
from nosepoint.pdc.quality import Quality, judge_stations
from nosepoint.pdc.slots import common_rate
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.protection.decision import SpsState
from nosepoint.site.streams import OutputStreamSettings
from nosepoint.sources.server import StreamServer
from nosepoint.stability.transfers.live import LiveTransfer

ANALOG_NAMES = ("MARGIN PERCENT", "MARGIN MW", "LAMBDA MAX", "UNCERTAINTY", "N-1 MARGIN PCT")
SPS_STATES = get_args(SpsState)
DIGITAL_NAMES = (*(f"SPS {state.upper()}" for state in SPS_STATES), "MARGIN KNOWN", "N-1 ALARM")
TRANSFER_NAMES = ("FLOW MW", "LIMIT MW", "HEADROOM MW", "OUTAGE")
_STATUS_BY_QUALITY = np.zeros(len(Quality), np.int64)
_STATUS_BY_QUALITY[[Quality.MISSING, Quality.INVALID]] = DATA_INVALID
_STATUS_BY_QUALITY[Quality.UNSYNCHRONISED] = SYNC_LOST


@dataclass(frozen=True)
class _Selection:
    """Where one output stream's values lie among those of all inputs, laid end to end."""

    encoder: StreamEncoder
    stations: IntArray
    phasors: IntArray
    analogs: IntArray
    words: IntArray


class OutputStream:
    """A stream that is silent stays in the configuration, marked absent. `publish` never blocks.

    `frames_per_second` is the concentrator's own setting, if it has one.
    """

    def __init__(self, options: OutputStreamSettings, frames_per_second: float | None = None) -> None:
        address = parse_address(options.url)
        self._options = options
        self._fixed_rate = frames_per_second
        self._server = StreamServer((), address.host, address.port)
        self.port = self._server.port
        self._absent: dict[str, Sample] = {}  # a stand-in for each input stream, by identity
        self._own = _absent_sample(Layout(options.id, 1, ()))
        self._selections: list[_Selection] = []
        self._changes = self._transfer_count = 0
        self.unmatched: list[str] = []  # the names in `pmus` that no input has
        self._announcements = 0  # frames still to carry the change bit

    def publish(self, snapshot: Snapshot, instant: Instant) -> None:
        present = {sample.layout.identity: sample for sample in snapshot.samples}
        has_other_transfers = len(instant.transfers) != self._transfer_count
        if has_other_transfers and not present:  # a configuration needs an input
            return
        if has_other_transfers or any(self._is_new(sample.layout) for sample in snapshot.samples):
            self._transfer_count = len(instant.transfers)
            self._configure(present)
        announces, self._announcements = self._announcements > 0, max(self._announcements - 1, 0)
        if not self._selections or not self._server.started_streams:
            return
        samples = [self._margin_sample(instant), *(present.get(key, s) for key, s in self._absent.items())]
        status = np.concatenate([sample.status for sample in samples])
        # Filler and a doubtful clock must not pass for good data. A PMU's own error code stays as it is.
        marks = np.concatenate([[0], _STATUS_BY_QUALITY[judge_stations(samples[1:])]])
        status = np.where(status >> 14, status, status | marks) & ~CONFIGURATION_CHANGE
        status |= CONFIGURATION_CHANGE * announces
        phasors, frequency_hz, rocof, analogs, words = (
            np.concatenate([getattr(sample, name) for sample in samples])
            for name in ("phasors", "frequency_hz", "rocof_hz_per_s", "analogs", "digital_words")
        )
        for chosen in self._selections:
            by_station = frequency_hz[chosen.stations], rocof[chosen.stations], status[chosen.stations]
            values = phasors[chosen.phasors], *by_station, analogs[chosen.analogs], words[chosen.words]
            self._server.publish(Sample(chosen.encoder.layout, snapshot.time_ns, *values))

    def close(self) -> None:
        self._server.close()

    def _is_new(self, layout: Layout) -> bool:
        known = self._absent.get(layout.identity)
        if known is None or known.layout is layout:
            return known is None
        if not known.layout.holds_the_same_as(layout):
            return True
        self._absent[layout.identity] = replace(known, layout=layout)  # only reconnected
        return False

    def _configure(self, present: dict[str, Sample]) -> None:
        changed = {sample.layout.stream_id for sample in present.values() if self._is_new(sample.layout)}
        layouts = {key: s.layout for key, s in self._absent.items() if s.layout.stream_id not in changed}
        layouts |= {key: sample.layout for key, sample in present.items()}
        self._absent = {key: _absent_sample(layouts[key]) for key in sorted(layouts)}
        rate = self._fixed_rate or common_rate(layout.frames_per_second for layout in layouts.values())
        inputs = [station for sample in self._absent.values() for station in sample.layout.stations]
        options = self._options
        prefixes = [f"T{number + 1}" for number in range(self._transfer_count)]
        analogs = (*ANALOG_NAMES, *(f"{prefix} {name}" for prefix in prefixes for name in TRANSFER_NAMES))
        digitals = (*DIGITAL_NAMES, *(f"{prefix} ALARM" for prefix in prefixes))
        own = Station(options.station, options.id, inputs[0].nominal_hz, (), (), analogs, digitals)
        self._own = _absent_sample(Layout(options.id, rate, (own,)))
        self._announcements = round(rate) + 1 if self._selections else 0
        self._changes += 1
        self.unmatched = _unmatched(options.pmus or {}, inputs)
        previous, self._selections = self._selections, self._select([own, *inputs], rate)
        for chosen in self._selections:
            self._server.configure(chosen.encoder)
        for chosen in previous[len(self._selections) :]:
            self._server.withdraw(chosen.encoder.layout.stream_id)

    def _select(self, stations: Sequence[Station], rate: float) -> list[_Selection]:
        """Names and positions are chosen in one step, so they cannot part."""
        kept: list[Station] = []
        positions: list[tuple[Sequence[int], ...]] = []
        wanted = {folded(name): names for name, names in (self._options.pmus or {}).items()}
        phasor, analog, word = 0, 0, 0
        for number, station in enumerate(stations):
            analogs = range(analog, analog + len(station.analog_names))
            words = range(word, word + digital_word_count(station))
            if self._options.pmus is None or folded(station.name) in wanted or number == 0:
                chosen = _phasors_named(station, wanted.get(folded(station.name)))
                kept.append(_with_only(station, chosen))
                positions.append(([number], [phasor + k for k in chosen], analogs, words))
            phasor, analog, word = phasor + len(station.phasor_names), analogs.stop, words.stop
        selections = []
        for stream_id, group in enumerate(group_into_streams(kept), self._options.id):
            encoder = StreamEncoder(Layout(stream_id, rate, tuple(kept[group])), self._changes)
            columns = zip(*positions[group], strict=True)
            indices = (np.array([k for run in column for k in run], np.int64) for column in columns)
            selections.append(_Selection(encoder, *indices))
        return selections

    def _margin_sample(self, instant: Instant) -> Sample:
        """None goes out as NaN."""
        margin, assessment, worst = instant.margin, instant.assessment, instant.worst_outage
        values = [
            *((margin.margin_percent, margin.margin_mw, margin.lambda_max) if margin else [None] * 3),
            assessment.uncertainty_percent if assessment else None,
            worst.lower.margin_percent if worst else None,
        ]
        bits = [instant.decision.state == state for state in SPS_STATES]
        bits += [margin is not None, instant.decision.n1_alarm]
        for transfer in instant.transfers.values():
            values += [transfer.import_mw, transfer.secure_import_mw, transfer.headroom_mw, _row(transfer)]
            bits.append(transfer.alarm)
        number = sum(int(bit) << position for position, bit in enumerate(bits))
        words = np.array([number >> first & 0xFFFF for first in range(0, len(bits), 16)])
        analogs = np.array(values, np.float64)
        return replace(self._own, status=np.zeros(1, np.int64), analogs=analogs, digital_words=words)


def _row(transfer: LiveTransfer) -> int | None:
    """Of the limiting outage: a branch's, or minus a generator's. 0 for none, and None for several."""
    outage = transfer.limiting_outage
    rows = [*outage.branches, *(-row for row in outage.generators)] if outage else []
    return sum(rows) if outage and len(rows) < 2 else None


def _phasors_named(station: Station, names: Sequence[str] | None) -> list[int]:
    wanted = set(map(folded, station.phasor_names if names is None else names))
    return [k for k, name in enumerate(station.phasor_names) if folded(name) in wanted]


def _with_only(station: Station, phasors: list[int]) -> Station:
    components = phasor_components(station)
    return replace(
        station,
        phasor_names=tuple(station.phasor_names[k] for k in phasors),
        phasor_kinds=tuple(station.phasor_kinds[k] for k in phasors),
        phasor_components=tuple(components[k] for k in phasors),
    )


def _unmatched(wanted: dict[str, list[str] | None], inputs: Sequence[Station]) -> list[str]:
    offered: dict[str, set[str]] = {}
    for station in inputs:
        offered.setdefault(folded(station.name), set()).update(map(folded, station.phasor_names))
    missing = []
    for name, phasors in wanted.items():
        if (offer := offered.get(folded(name))) is None:
            missing.append(f"station {name!r}")
        else:
            missing += [f"phasor {one!r} at {name!r}" for one in phasors or () if folded(one) not in offer]
    return missing


def _absent_sample(layout: Layout) -> Sample:
    stations = layout.stations
    unknown = np.full(len(stations), np.nan)
    return Sample(
        layout,
        0,
        np.full(sum(len(station.phasor_names) for station in stations), complex(np.nan, np.nan)),
        unknown,
        unknown,
        np.full(len(stations), DATA_INVALID),
        np.full(sum(len(station.analog_names) for station in stations), np.nan),
        np.zeros(sum(map(digital_word_count, stations)), np.int64),
    )
