"""The bytes of any number of streams to samples."""

from collections import deque
from dataclasses import dataclass, field
from itertools import takewhile

from nosepoint.c37118.change_bit import ChangeWatch
from nosepoint.c37118.configuration import LAST_FRAGMENT, NAME_BYTES, cut_name
from nosepoint.c37118.configuration_reader import configuration_body, read_configuration
from nosepoint.c37118.data_frames import DataCodec, DataFrame, decode_frames
from nosepoint.c37118.frames import (
    MAX_FRAME_BYTES,
    FrameError,
    FrameType,
    LimitError,
    body_of,
    frame_type,
    stream_id_of,
)
from nosepoint.c37118.samples import Layout, Sample
from nosepoint.c37118.splitter import FrameSplitter

MAX_STREAMS = 2048
MAX_STATIONS = 10_000
MAX_CONFIGURATION_BYTES = 16 << 20  # over all streams, fragments included
MAX_HELD_FRAMES = 20_000
MAX_HELD_BYTES = 16 << 20
CONFIGURATIONS = (FrameType.CFG1, FrameType.CFG2, FrameType.CFG3)
_EDITION_2024 = "this is C37.118.2-2024, which is not supported; set the device to 2011 or 2005"


@dataclass
class _Stream:
    codec: DataCodec | None = None
    kind: int = FrameType.CFG1
    body: bytes = b""
    fragments: list[bytes] = field(default_factory=list)
    held: deque[bytes] = field(default_factory=deque)  # data that waits for its configuration
    changes: ChangeWatch = field(default_factory=ChangeWatch)
    releases_with_next_frame: bool = False


class StreamDecoder:
    """Never raises: what it cannot use is counted, and `problem` gives the latest cause.

    Data whose configuration is unknown or in doubt is held, up to `max_held_frames` a stream, and decoded
    when one comes. Frames that were decoded once already need not `heed_changes`.
    """

    def __init__(self, max_held_frames: int = MAX_HELD_FRAMES, heed_changes: bool = True) -> None:
        self.problem: str | None = None
        self.is_over_limit = False
        self.wants_configuration: set[int] = set()  # the IDCODEs whose configuration is unknown or in doubt
        self._max_held_frames, self._heeds_changes = max_held_frames, heed_changes
        self._splitter = FrameSplitter()
        self._streams: dict[int, _Stream] = {}
        self._dropped_frames = self._held_bytes = self._configuration_bytes = self._stations = 0

    @property
    def bad_checksums(self) -> int:
        return self._splitter.bad_checksums

    @property
    def undecoded_frames(self) -> int:
        """Data frames with a right checksum that no configuration has fitted."""
        return self._dropped_frames + sum(len(stream.held) for stream in self._streams.values())

    @property
    def holds_frames(self) -> bool:
        return self._held_bytes > 0

    def doubt(self, stream_id: int) -> None:
        """Holds the stream's data until its next configuration, as after a change that went unseen."""
        if stream := self._streams.get(stream_id):
            stream.changes.is_in_doubt = True

    def layout(self, stream_id: int) -> Layout | None:
        stream = self._streams.get(stream_id)
        return stream.codec.configuration.layout if stream and stream.codec else None

    def feed(self, data: bytes, last: bool = False) -> list[Sample]:
        """With `last`, no frame goes on beyond `data`: it ends a file, a connection or a datagram."""
        frames: list[bytes] = []
        try:
            frames = self._splitter.feed(data)
            if last:
                frames += self._splitter.finish()
        except FrameError as error:
            self.problem = str(error)
        return decode_frames([data for frame in frames for data in self.accept(frame)])

    def take(self, frame: bytes) -> list[Sample]:
        """As `feed`, for one frame from a `FrameSplitter`."""
        return decode_frames(self.accept(frame))

    def accept(self, frame: bytes) -> list[DataFrame]:
        """As `take`, but leaves `decode_frames` to a caller that can gather the frames of many streams."""
        kind = frame_type(frame)
        try:
            if frame[1] & 15 == 3:
                raise FrameError(_EDITION_2024)
            if kind == FrameType.DATA:
                return self._accept_data(frame)
            if kind in CONFIGURATIONS:
                return self._accept_configuration(frame, kind)
        except FrameError as error:
            self.problem = str(error)
            self.is_over_limit |= isinstance(error, LimitError)
        return []

    def _accept_data(self, frame: bytes) -> list[DataFrame]:
        stream_id = stream_id_of(frame)
        stream = self._streams.get(stream_id) or self._new_stream(stream_id)
        codec = stream.codec
        if codec is None or len(frame) != codec.frame_bytes:
            self._hold(stream, frame)
            return []
        if self._heeds_changes:
            stream.changes.see_data((codec, frame))
        if stream.changes.is_in_doubt:
            self._hold(stream, frame)
            return []
        if not stream.releases_with_next_frame:
            return [(codec, frame)]

        # Held frames fit the old configuration too. They are the new one's if no edge parts them from this.
        def is_alike(held: bytes) -> bool:
            return len(held) == len(frame) and codec.wire_format.change_bits(held) == stream.changes.raised

        alike = [(codec, held) for held in takewhile(is_alike, reversed(stream.held))]
        return [*self._release(stream, alike[::-1]), (codec, frame)]

    def _accept_configuration(self, frame: bytes, kind: int) -> list[DataFrame]:
        stream_id = stream_id_of(frame)
        stream = self._streams.get(stream_id) or self._new_stream(stream_id)
        frames = self._join_fragments(stream, frame) if kind == FrameType.CFG3 else [frame]
        # CFG-1 says what a device could send, so it serves only until the device says what it does send.
        if not frames or (kind == FrameType.CFG1 and stream.kind != FrameType.CFG1):
            return []
        old, old_kind = stream.codec, stream.kind
        self._configure(stream, frames)
        new = stream.codec
        assert new is not None
        is_changed = bool(old and old is not new and (old_kind == kind or _outline(old) != _outline(new)))
        stream.changes.see_configuration(old is None, is_changed)
        self.wants_configuration.discard(stream_id)
        if old and is_changed and old.frame_bytes == new.frame_bytes:
            stream.releases_with_next_frame = True
        if stream.releases_with_next_frame:
            return []
        codecs = {codec.frame_bytes: codec for codec in (old, new) if codec}
        return self._release(stream, [(codecs[len(one)], one) for one in stream.held if len(one) in codecs])

    def _new_stream(self, stream_id: int) -> _Stream:
        if len(self._streams) >= MAX_STREAMS:
            raise LimitError(f"there are more than {MAX_STREAMS:,} streams, which is the limit")
        return self._streams.setdefault(stream_id, _Stream())

    def _hold(self, stream: _Stream, frame: bytes) -> None:
        self.wants_configuration.add(stream_id_of(frame))
        stream.held.append(frame)
        self._held_bytes += len(frame)
        while stream.held and (len(stream.held) > self._max_held_frames or self._held_bytes > MAX_HELD_BYTES):
            self._held_bytes -= len(stream.held.popleft())
            self._dropped_frames += 1

    def _release(self, stream: _Stream, decodable: list[DataFrame]) -> list[DataFrame]:
        """The other held frames are dropped."""
        self._held_bytes -= sum(map(len, stream.held))
        self._dropped_frames += len(stream.held) - len(decodable)
        stream.held, stream.releases_with_next_frame = deque(), False
        return decodable

    def _join_fragments(self, stream: _Stream, frame: bytes) -> list[bytes]:
        """All the frames of a CFG-3 once its last has come, and until then none."""
        index = int.from_bytes(body_of(frame)[:2], "big")
        follows = bool(stream.fragments) and index in (len(stream.fragments) + 1, LAST_FRAGMENT)
        if index > 1 and not follows:
            self._take_fragments(stream)
            raise FrameError(f"a fragment of the CFG-3 frame of stream {stream_id_of(frame)} is missing")
        if index <= 1:
            self._take_fragments(stream)
        self._reserve(len(frame), 0)
        stream.fragments.append(frame)
        return self._take_fragments(stream) if index in (0, LAST_FRAGMENT) else []

    def _take_fragments(self, stream: _Stream) -> list[bytes]:
        fragments, stream.fragments = stream.fragments, []
        self._reserve(-sum(map(len, fragments)), 0)
        return fragments

    def _configure(self, stream: _Stream, frames: list[bytes]) -> None:
        kind, body = frame_type(frames[0]), configuration_body(frames)
        if stream.codec and body == stream.body:
            stream.kind = kind
            return
        # Whatever happens below, data must not be read by a configuration that the device has replaced.
        old, old_kind, old_body = stream.codec, stream.kind, stream.body
        self._reserve(-len(old_body), -len(old.configuration.encodings) if old else 0)
        stream.codec, stream.body = None, b""
        configuration = read_configuration(frames)
        codec = DataCodec(configuration)
        if codec.frame_bytes > MAX_FRAME_BYTES:
            raise FrameError(f"stream {stream_id_of(frames[0])} announces more channels than a frame holds")
        if old and (old_kind, kind) == (FrameType.CFG3, FrameType.CFG2) and _outline(old) == _outline(codec):
            codec, kind, body = old, old_kind, old_body  # CFG-3 has the full names and scales
        self._reserve(len(body), len(configuration.encodings))
        stream.codec, stream.kind, stream.body = codec, kind, body

    def _reserve(self, size: int, stations: int) -> None:
        if self._stations + stations > MAX_STATIONS:
            raise LimitError(f"there are more than {MAX_STATIONS:,} PMUs, which is the limit")
        if self._configuration_bytes + size > MAX_CONFIGURATION_BYTES:
            raise LimitError(f"the configurations pass the limit of {MAX_CONFIGURATION_BYTES >> 20} MiB")
        self._stations += stations
        self._configuration_bytes += size


def _outline(codec: DataCodec) -> object:
    """What the CFG-2 and the CFG-3 of one revision have in common."""
    layout, encodings = codec.configuration.layout, codec.configuration.encodings
    formats = [(encoding.number_format, encoding.change_count) for encoding in encodings]
    names = [
        [cut_name(name, NAME_BYTES).decode().strip() for name in (pmu.name, *pmu.phasor_names)]
        for pmu in layout.stations
    ]
    return codec.frame_bytes, codec.configuration.time_base, layout.frames_per_second, formats, names
