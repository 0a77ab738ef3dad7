"""Any stretch of the ring as bundles, whether or not anything happened in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from nosepoint.errors import InputError
from nosepoint.journal.bundle import Bundle, write_bundle
from nosepoint.journal.events import Event
from nosepoint.journal.export import check_target, export_bundle
from nosepoint.journal.ring import SEGMENT_S, Ring, Segment
from nosepoint.journal.segments import Entry, read_segment
from nosepoint.wording import utc_text


@dataclass(frozen=True)
class ExportedStretch:
    since_s: float  # the first frame's time
    until_s: float  # the last frame's
    files: list[Path]


def export_stretch(journal: Path, since_s: float, until_s: float, target: Path) -> list[ExportedStretch]:
    """Whole segments, since a replay starts from their saved states. New settings start a new file."""
    ring = Ring(journal / "ring").segments()
    runs = [list(run) for _, run in groupby(_within(ring, since_s, until_s), lambda each: each.setup_path)]
    if not runs:
        raise InputError(f"The ring has no frames of that time. {_what_is_left(ring)}")
    targets = [target, *(target.with_stem(f"{target.stem}-part{n}") for n in range(2, len(runs) + 1))]
    for path in targets:
        check_target(path)
    return list(map(_export, runs, targets))


def _within(ring: list[Segment], since_s: float, until_s: float) -> Iterator[Segment]:
    for segment in ring:
        start_s = segment.start_ns / 1e9
        is_inside = since_s <= start_s < until_s
        if is_inside or (since_s - SEGMENT_S < start_s < since_s <= _last_frame_s(segment)):
            yield segment


def _last_frame_s(segment: Segment) -> float:
    with Path(segment.path).open("rb") as file:
        times_ns = [record.snapshot.time_ns for record in read_segment(file) if isinstance(record, Entry)]
    return max(times_ns, default=segment.start_ns) / 1e9


def _what_is_left(ring: list[Segment]) -> str:
    if not ring:
        return "It is empty."
    span = f"{utc_text(ring[0].start_ns / 1e9)} to {utc_text(_last_frame_s(ring[-1]))} UTC"
    return f"It runs from {span}; `journal.ring_megabytes` sets its length."


def _export(run: list[Segment], target: Path) -> ExportedStretch:
    since_s, until_s = run[0].start_ns / 1e9, _last_frame_s(run[-1])
    occasion = Event(since_s, "state", "info", "A stretch of the ring.")
    with TemporaryDirectory(dir=target.parent) as staging:
        path = Path(staging, "stretch.zip")
        try:
            write_bundle(path, occasion, run, give_way=lambda: None)
        except FileNotFoundError:
            raise InputError(
                "The ring has just overwritten the start of that stretch. Start it later."
            ) from None
        return ExportedStretch(since_s, until_s, export_bundle(Bundle(path), target))
