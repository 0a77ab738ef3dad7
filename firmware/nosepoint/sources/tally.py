"""What a file of C37.118 frames has to say for itself once it has been decoded."""

import logging
from dataclasses import dataclass
from pathlib import Path

from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.errors import InputError

logger = logging.getLogger(__name__)


@dataclass
class DecodingTally:
    samples: int = 0
    bad_checksums: int = 0
    undecoded_frames: int = 0
    problem: str | None = None

    def add(self, decoder: StreamDecoder) -> None:
        self.bad_checksums += decoder.bad_checksums
        self.undecoded_frames += decoder.undecoded_frames
        self.problem = decoder.problem or self.problem

    def report(self, path: Path) -> None:
        """Raises if the file gave nothing. Otherwise warns, once, of all that was left out."""
        if not self.samples:
            raise InputError(f"{path}: {self._why_nothing()}")
        losses = [
            f"{count:,} {'frame' if count == 1 else 'frames'} {cause}"
            for count, cause in [
                (self.bad_checksums, "with a bad checksum"),
                (self.undecoded_frames, "that no configuration frame is known to fit"),
            ]
            if count
        ]
        remarks = [f"left out {' and '.join(losses)}"] if losses else []
        if self.problem:
            remarks.append(self.problem)
        if remarks:
            logger.warning("%s: %s", path, "; ".join(remarks))

    def _why_nothing(self) -> str:
        if self.problem:
            return self.problem
        if self.undecoded_frames:
            return (
                f"no configuration frame fits its {self.undecoded_frames:,} data frames; record again, "
                "starting before the device is asked for its CFG-2 or CFG-3"
            )
        return "holds no C37.118 data frame with a right checksum; check that it is the right file, and whole"
