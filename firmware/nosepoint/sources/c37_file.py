"""A `.c37` file: C37.118 frames back to back, from any number of streams."""

import heapq
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path

from nosepoint.c37118.decoder import MAX_STREAMS, StreamDecoder
from nosepoint.c37118.frames import FrameError, FrameType, frame_type, stream_id_of
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.errors import InputError
from nosepoint.sources.held_frames import Batch, with_held_frames_in_place
from nosepoint.sources.tally import DecodingTally

MAX_JOINED_RECORDINGS = 64  # each costs an open file and a pass over the whole
_CHUNK_BYTES = 1 << 16

_Span = tuple[int, int]  # the positions of a stream's first and last data frame


def read_c37(path: Path) -> Iterator[Sample]:
    """In the file's order, except that recordings which were joined end to end are merged by time."""
    tally = DecodingTally()
    groups = _joined_recordings(path) if path.is_file() else []
    if 1 < len(groups) <= MAX_JOINED_RECORDINGS:
        readers = [_read_group(path, group, tally, counts_damage=not n) for n, group in enumerate(groups)]
        yield from heapq.merge(*map(with_held_frames_in_place, readers), key=attrgetter("time_ns"))
    else:
        yield from with_held_frames_in_place(_read_group(path, None, tally, counts_damage=True))
    tally.report(path)


def _frames(path: Path, splitter: FrameSplitter) -> Iterator[bytes]:
    with path.open("rb") as file:
        try:
            while chunk := file.read(_CHUNK_BYTES):
                yield from splitter.feed(chunk)
            yield from splitter.finish()
        except FrameError as error:
            raise InputError(f"{path}: {error}") from None


def _read_group(
    path: Path, stream_ids: set[int] | None, tally: DecodingTally, counts_damage: bool
) -> Iterator[Batch]:
    splitter, decoder = FrameSplitter(), StreamDecoder()
    for frame in _frames(path, splitter):
        if stream_ids is None or stream_id_of(frame) in stream_ids:
            samples = decoder.take(frame)
            if decoder.is_over_limit:
                raise InputError(f"{path}: {decoder.problem}")
            tally.samples += len(samples)
            yield samples, decoder.holds_frames
    tally.add(decoder)
    tally.bad_checksums += splitter.bad_checksums * counts_damage


def _joined_recordings(path: Path) -> list[set[int]]:
    """The streams, in groups whose data frames lie one after another in the file."""
    spans: dict[int, _Span] = {}
    for position, frame in enumerate(_frames(path, FrameSplitter())):
        if frame_type(frame) == FrameType.DATA:
            first, _ = spans.get(stream_id_of(frame), (position, position))
            spans[stream_id_of(frame)] = first, position
            if len(spans) > MAX_STREAMS:
                raise InputError(f"{path}: there are more than {MAX_STREAMS:,} streams, which is the limit")
    groups: list[set[int]] = []
    reach = -1
    for stream_id, (first, last) in spans.items():
        if first > reach:
            groups.append(set())
        groups[-1].add(stream_id)
        reach = max(reach, last)
    return groups
