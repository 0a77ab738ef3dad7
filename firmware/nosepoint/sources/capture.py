"""C37.118 in a pcap or pcapng capture, on any port, over TCP or UDP."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from nosepoint.c37118.decoder import CONFIGURATIONS, MAX_STREAMS, StreamDecoder
from nosepoint.c37118.frames import FrameError, FrameType, frame_type, stream_id_of
from nosepoint.c37118.samples import Layout, Sample
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.errors import InputError
from nosepoint.sources.held_frames import Batch, with_held_frames_in_place
from nosepoint.sources.packets import Flow, Packet, read_packets
from nosepoint.sources.reassembly import TcpReassembler
from nosepoint.sources.tally import DecodingTally

MAX_FLOWS = 4096  # beyond these, the one that has been idle longest is closed

# Devices send UDP data from one port and its configuration from another, or over TCP.
_Announced = dict[tuple[bytes, int], Layout]  # by source address and IDCODE


class _FlowReader:
    def __init__(self, first: Packet, announced: _Announced) -> None:
        self._flow = first.flow
        self._announced = announced
        self._reassembler = TcpReassembler(first.sequence) if first.flow.is_tcp else None
        self._splitter: FrameSplitter | None = FrameSplitter()  # None once this is clearly other traffic
        self._decoder: StreamDecoder | None = None  # from the first good frame
        self._bad_before_first = 0
        self._borrowed: dict[int, Layout | None] = {}  # None for a stream with a configuration of its own

    def read(self, packet: Packet) -> list[Sample]:
        if self._splitter is None:
            return []
        if self._reassembler:
            return self._decode(self._reassembler.add(packet.sequence, packet.payload, packet.time_s))
        return self._decode([packet.payload, b""])

    def close(self, tally: DecodingTally) -> list[Sample]:
        samples = self._decode([*(self._reassembler.flush() if self._reassembler else []), b""])
        if self._decoder and self._splitter:
            tally.add(self._decoder)
            tally.bad_checksums += self._splitter.bad_checksums - self._bad_before_first
        return samples

    @property
    def holds_frames(self) -> bool:
        return self._decoder is not None and self._decoder.holds_frames

    @property
    def limit_passed(self) -> str | None:
        return self._decoder.problem if self._decoder and self._decoder.is_over_limit else None

    def _decode(self, runs: list[bytes]) -> list[Sample]:
        samples: list[Sample] = []
        for run in runs:
            if self._splitter is None:
                break
            bad_before = self._splitter.bad_checksums
            try:
                frames = self._splitter.feed(run) if run else self._splitter.finish()
            except FrameError:
                frames = []
                if self._decoder is None:
                    self._splitter = None
            for frame in frames:
                if self._decoder is None:
                    self._decoder, self._bad_before_first = StreamDecoder(), bad_before
                samples += self._take(self._decoder, frame)
        return samples

    def _take(self, decoder: StreamDecoder, frame: bytes) -> list[Sample]:
        stream_id = stream_id_of(frame)
        key = self._flow.source, stream_id
        if frame_type(frame) != FrameType.DATA:
            samples = decoder.take(frame)
            if frame_type(frame) in CONFIGURATIONS and (layout := decoder.layout(stream_id)):
                self._borrowed[stream_id] = None
                if key in self._announced or len(self._announced) < MAX_STREAMS:
                    self._announced[key] = replace(layout)  # a copy, since a repeat also settles a doubt
            return samples
        layout = self._announced.get(key)
        has_own = stream_id in self._borrowed and self._borrowed[stream_id] is None
        if self._flow.is_tcp or has_own or layout is None or self._borrowed.get(stream_id) is layout:
            return decoder.take(frame)
        self._borrowed[stream_id] = layout
        return decoder.feed(layout.configuration) + decoder.take(frame)


def read_capture(path: Path) -> Iterator[Sample]:
    """In the order of capture."""
    tally = DecodingTally()
    for sample in with_held_frames_in_place(_read_flows(path, tally)):
        tally.samples += 1
        yield sample
    tally.report(path)


def _read_flows(path: Path, tally: DecodingTally) -> Iterator[Batch]:
    readers: OrderedDict[Flow, _FlowReader] = OrderedDict()
    announced: _Announced = {}
    holding: set[Flow] = set()

    def close(flow: Flow) -> Batch:
        holding.discard(flow)
        return readers.pop(flow).close(tally), bool(holding)

    for packet in read_packets(path):
        flow = packet.flow
        if packet.opens and flow in readers:
            yield close(flow)
        if flow not in readers:
            if not packet.payload and not packet.opens:
                continue
            readers[flow] = _FlowReader(packet, announced)
        readers.move_to_end(flow)
        samples = readers[flow].read(packet)
        if problem := readers[flow].limit_passed:
            raise InputError(f"{path}: {problem}")
        (holding.add if readers[flow].holds_frames else holding.discard)(flow)
        yield samples, bool(holding)
        if len(readers) > MAX_FLOWS:
            yield close(next(iter(readers)))
    yield from map(close, list(readers))
