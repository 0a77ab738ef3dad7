"""The most recent raw frames, in a bounded ring of segment files.

A segment is named `NUMBER_TIME_SETUP.segment`, and `SETUP.setup` holds the settings and model in force.
A segment's path stays a string: `pathlib` interns each name, and Python 3.12 never frees those.
"""

import hashlib
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from nosepoint.arrays import SavedState
from nosepoint.journal.folder import trim_oldest
from nosepoint.journal.segments import Entry, SegmentEncoder
from nosepoint.journal.setup import Setup
from nosepoint.writing import replacing

SEGMENT_S = 10.0  # the longest that one lasts

_SEGMENT_NAME = re.compile(r"(\d+)_(\d+)_([0-9a-f]+)\.segment")


@dataclass(frozen=True, order=True)
class Segment:
    number: int  # orders the ring, since frame time can step back
    start_ns: int
    setup_path: Path
    path: str

    def read(self) -> bytes:
        with open(self.path, "rb") as file:
            return file.read()


class Ring:
    def __init__(self, directory: Path) -> None:
        self.latest_number: int | None = None  # of the last segment that was started
        self._directory = directory
        self._file: BinaryIO | None = None
        self._encoder = SegmentEncoder()
        self._sizes: dict[str, int] = {}  # the oldest first
        self._setup: Setup | None = None
        self._setup_name = ""

    def segments(self) -> list[Segment]:
        names = os.listdir(self._directory) if self._directory.is_dir() else []
        return sorted(
            Segment(int(parts[1]), int(parts[2]), self._directory / f"{parts[3]}.setup", self._path_of(name))
            for name in names
            if (parts := _SEGMENT_NAME.fullmatch(name))
        )

    def _path_of(self, name: str) -> str:
        return os.path.join(self._directory, name)

    def start_segment(self, time_ns: int, state: SavedState, setup: Setup, keep_bytes: float) -> None:
        """Older segments are first cut down to `keep_bytes`."""
        self.close()
        # A ring can hold thousands of files, so it is listed again only after a failure or a new setup.
        sizes, self._sizes = self._sizes, {}
        if not sizes or setup is not self._setup:
            self._directory.mkdir(parents=True, exist_ok=True)
            self._store(setup)
            sizes = {segment.path: os.path.getsize(segment.path) for segment in self.segments()}
        number = 1
        if newest := next(reversed(sizes), None):
            sizes[newest] = os.path.getsize(newest)
            number += int(os.path.basename(newest).partition("_")[0])
        trim_oldest(sizes, keep_bytes)
        path = self._path_of(f"{number:010d}_{time_ns}_{self._setup_name}.segment")
        self._file, self._encoder = open(path, "xb"), SegmentEncoder()  # noqa: SIM115
        self.latest_number = number
        self._write(self._encoder.start(state))
        self._sizes = sizes | {path: 0}

    def _store(self, setup: Setup) -> None:
        content = setup.to_bytes()
        path = self._directory / f"{hashlib.sha256(content).hexdigest()[:16]}.setup"
        in_use = {path, *(segment.setup_path for segment in self.segments())}
        for unused in set(self._directory.glob("*.setup*")) - in_use:
            unused.unlink()
        if not path.exists():
            with replacing(path) as file:
                file.write(content)
        self._setup, self._setup_name = setup, path.stem

    def append(self, entry: Entry) -> None:
        self._write(self._encoder.entry(entry))

    def _write(self, content: bytes) -> None:
        """After a failure nothing is written until the next segment: a replay could not bridge the hole."""
        if self._file is None:
            return
        try:
            self._file.write(content)
            self._file.flush()
        except OSError:
            with suppress(OSError):
                self.close()
            raise

    def sync(self) -> None:
        if self._file is not None:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with file:
                os.fsync(file.fileno())

    def around(
        self, time_s: float, before_s: float, after_s: float, latest_number: int | None = None
    ) -> list[Segment]:
        """The run of segments, all of one setup, that covers an event as far as the ring still does.

        A clock that steps back passes the event's time again. `latest_number`, as it was at the event, tells
        the two apart.
        """
        segments, from_s = self.segments(), time_s - before_s
        starts_s = [segment.start_ns / 1e9 for segment in segments]
        begun = [
            place
            for place, segment in enumerate(segments)
            if from_s - SEGMENT_S < starts_s[place] <= time_s
            and (latest_number is None or segment.number <= latest_number)
        ]
        if not begun:
            return []
        first = last = begun[-1]

        def adjoins(place: int) -> bool:
            """Whether the segment carries on from the one before it."""
            if not 0 < place < len(segments):
                return False
            same_setup = segments[place].setup_path == segments[place - 1].setup_path
            return same_setup and starts_s[place - 1] <= starts_s[place]

        while starts_s[first] > from_s and adjoins(first) and starts_s[first - 1] + SEGMENT_S > from_s:
            first -= 1
        while adjoins(last + 1) and starts_s[last + 1] <= time_s + after_s:
            last += 1
        return segments[first : last + 1]

    def give_up_oldest(self, window_s: float) -> None:
        """Frees room on a full disk, but never the frames that the next bundle would need."""
        segments = self.segments()
        if len(segments) > 1 and segments[-1].start_ns - segments[1].start_ns >= window_s * 1e9:
            os.unlink(segments[0].path)
            self._sizes.pop(segments[0].path, None)
