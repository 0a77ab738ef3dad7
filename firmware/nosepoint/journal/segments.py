"""A segment: the pipeline's saved state, then every input that followed it. It can be replayed on its own.

After the first line come records, each a kind, a length, a CRC-32 and a body:

    S  the saved state, packed
    C  a stream's configuration frame, as received; numbered from 0 in the order of these records
    I  an instant: a line of JSON, then the data frames that went into it, as received
"""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import IO

from nosepoint.arrays import SavedState
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.samples import Layout
from nosepoint.instant import Instant
from nosepoint.journal.packing import pack, unpack
from nosepoint.pdc.snapshot import Snapshot

_MAGIC = b"nosepoint segment 1\n"
_RECORD = struct.Struct(">cII")
_LARGEST_RECORD_BYTES = 2**28


@dataclass(frozen=True)
class RecordedDecision:
    """What the live run made of an instant, for a replay to be held against."""

    sps: str
    stages: list[int]  # those that operated on this frame
    margin_percent: float | None

    @classmethod
    def of(cls, instant: Instant) -> "RecordedDecision":
        decision = instant.decision
        return cls(decision.state, [trip.stage for trip in decision.trips], decision.margin_percent)

    def same_decision(self, other: "RecordedDecision") -> bool:
        return (self.sps, self.stages) == (other.sps, other.stages)


@dataclass(frozen=True)
class Entry:
    snapshot: Snapshot
    outcome: RecordedDecision
    missed: tuple[str, ...] = ()  # slow jobs that were due and not ready
    failed: bool = False  # the pipeline broke on these frames, and decided as if none had come


class SegmentEncoder:
    def __init__(self) -> None:
        self._numbers: dict[Layout, int] = {}

    def start(self, state: SavedState) -> bytes:
        return _MAGIC + _record(b"S", pack(state))

    def entry(self, entry: Entry) -> bytes:
        samples, records = entry.snapshot.samples, []
        for sample in samples:
            if sample.layout not in self._numbers:
                self._numbers[sample.layout] = len(self._numbers)
                records.append(_record(b"C", sample.layout.configuration))
        heading = {
            "time_ns": entry.snapshot.time_ns,
            "clock_stepped": entry.snapshot.clock_stepped,
            "frames": [(self._numbers[sample.layout], len(sample.frame)) for sample in samples],
            "outcome": asdict(entry.outcome),
            "missed": entry.missed,
            "failed": entry.failed,
        }
        body = b"".join([json.dumps(heading).encode(), b"\n", *(sample.frame for sample in samples)])
        return b"".join([*records, _record(b"I", body)])


def _record(kind: bytes, body: bytes) -> bytes:
    return _RECORD.pack(kind, len(body), zlib.crc32(body)) + body


def _records(file: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Stops at a record that a crash or a full disk cut short."""
    if file.read(len(_MAGIC)) != _MAGIC:
        return
    while len(header := file.read(_RECORD.size)) == _RECORD.size:
        kind, length, checksum = _RECORD.unpack(header)
        body = file.read(min(length, _LARGEST_RECORD_BYTES))
        if not body or len(body) != length or zlib.crc32(body) != checksum:
            return
        yield kind, body


def read_segment(file: IO[bytes]) -> Iterator[SavedState | Entry]:
    """The saved state, then the entries."""
    decoders: list[StreamDecoder] = []
    for kind, body in _records(file):
        if kind == b"S":
            yield unpack(body)
        elif kind == b"C":
            decoders.append(StreamDecoder(heed_changes=False))
            decoders[-1].feed(body)
        else:
            yield _decode_entry(body, decoders)


def _decode_entry(body: bytes, decoders: list[StreamDecoder]) -> Entry:
    text, _, frames = body.partition(b"\n")
    heading, samples, start = json.loads(text), [], 0
    for number, length in heading["frames"]:
        samples += decoders[number].feed(frames[start : start + length])
        start += length
    snapshot = Snapshot(heading["time_ns"], tuple(samples), heading["clock_stepped"])
    return Entry(
        snapshot, RecordedDecision(**heading["outcome"]), tuple(heading["missed"]), heading["failed"]
    )
