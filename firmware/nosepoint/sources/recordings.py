"""Opens recordings in any format that we read, and merges them by time."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from nosepoint.c37118.frames import MAX_FRAME_BYTES, FrameError
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.errors import InputError
from nosepoint.sources.c37_file import read_c37
from nosepoint.sources.comtrade.reader import companion, read_comtrade
from nosepoint.sources.spreadsheet.reader import read_csv
from nosepoint.textfiles import require_file

_PROBE_BYTES = 2 * MAX_FRAME_BYTES
_CAPTURE_MARKS = (
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",
    b"\xa1\xb2\x3c\x4d",
    b"\n\r\r\n",
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with: git lfs pull",
}


def read_recordings(paths: Iterable[str | Path]) -> Iterator[Sample]:
    """Every sample of every file. Each file keeps its own order, and a file named twice is read once."""
    files = list({file.resolve(): file for file in (_main_file(Path(path)) for path in paths)}.values())
    return _read_file(files[0]) if len(files) == 1 else _merged(files)


def _main_file(path: Path) -> Path:
    """A COMTRADE recording may be named by any of its files."""
    require_file(path)
    if path.suffix.lower() in (".dat", ".hdr", ".inf"):
        return companion(path, ".cfg") or path
    return path


def _read_file(path: Path) -> Iterator[Sample]:
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
    if not head:
        raise InputError(f"{path} is empty. Record or export it again.")
    if head.startswith(_CAPTURE_MARKS):
        from nosepoint.sources.capture import read_capture  # dpkt is slow to import

        return read_capture(path)
    for mark, what in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}.")
    if (suffix := path.suffix.lower()) in (".cfg", ".cff"):
        return read_comtrade(path)
    has_frames = _has_frames(head)
    if suffix == ".dat" and not has_frames and (0 in head or head[:1].isdigit()):
        raise InputError(f"{path} needs its COMTRADE configuration, {path.stem}.cfg, in the same folder.")
    return read_c37(path) if has_frames or suffix == ".c37" else read_csv(path)


def _has_frames(head: bytes) -> bool:
    splitter = FrameSplitter()
    try:
        return head[0] == 0xAA or bool(splitter.feed(head) or splitter.finish())
    except FrameError:
        return False


def _merged(files: list[Path]) -> Iterator[Sample]:
    """A file is open only while its time lasts, so that a day of one-minute files costs no more than one."""
    firsts = ((next(_read_file(file), None), order) for order, file in enumerate(files))
    waiting = deque(sorted((first.time_ns, order) for first, order in firsts if first is not None))
    heap: list[tuple[int, int, Sample, Iterator[Sample]]] = []
    while waiting or heap:
        if waiting and (not heap or waiting[0][0] <= heap[0][0]):
            _, order = waiting.popleft()
            rest = _read_file(files[order])
        else:
            _, order, due, rest = heapq.heappop(heap)
            yield due
        if (sample := next(rest, None)) is not None:
            heapq.heappush(heap, (sample.time_ns, order, sample, rest))
