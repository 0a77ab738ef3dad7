"""What spontaneous streams last sent, so that a restart need not wait a minute for their configurations."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from nosepoint.c37118.change_bit import ANNOUNCEMENT_S, are_alike
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.status import CONFIGURATION_CHANGE
from nosepoint.writing import replacing


class LastFrames(NamedTuple):
    configuration: bytes
    data: bytes

    def is_continued_by(self, frame: bytes) -> bool:
        """Whether the configuration still holds.

        A change since then would still be announced in `frame`, unless the sender restarted too. That one
        shows in the phasors.
        """
        samples = StreamDecoder().feed(self.configuration + self.data + frame)
        if len(samples) != 2 or any((sample.status & CONFIGURATION_CHANGE).any() for sample in samples):
            return False
        then, now = samples
        return 0 < now.time_ns - then.time_ns < ANNOUNCEMENT_S * SECOND_NS and are_alike(then, now)


def read_last_frames(path: Path) -> dict[str, LastFrames]:
    """By stream. A file that is missing or damaged only costs the wait."""
    try:
        stored = json.loads(path.read_bytes())
        return {name: LastFrames(*map(bytes.fromhex, frames)) for name, frames in stored.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def write_last_frames(path: Path, streams: Mapping[str, LastFrames]) -> None:
    stored = {name: [frame.hex() for frame in frames] for name, frames in streams.items()}
    with replacing(path) as file:
        file.write(json.dumps(stored).encode())
