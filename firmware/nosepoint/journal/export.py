"""A bundle's frames in formats that other tools read."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from nosepoint.c37118.samples import Layout, Sample
from nosepoint.c37118.status import CONFIGURATION_CHANGE
from nosepoint.errors import InputError
from nosepoint.journal.bundle import Bundle
from nosepoint.sources.comtrade.writer import write_comtrade
from nosepoint.writing import replacing, require_folder_of


def export_bundle(bundle: Bundle, target: Path) -> list[Path]:
    """The suffix picks the format: `.zip` as it is, `.cfg` for COMTRADE, `.c37` for the raw frames."""
    check_target(target)
    suffix = target.suffix.lower()
    if suffix == ".cfg":
        return _export_comtrade(bundle, target)
    with replacing(target) as file:
        if suffix == ".c37":
            file.writelines(_frames(bundle))
        else:
            with bundle.path.open("rb") as source:
                shutil.copyfileobj(source, file)
    return [target]


def check_target(target: Path) -> None:
    if target.suffix.lower() not in (".zip", ".cfg", ".c37"):
        raise InputError(
            f"{target}: end the name in .zip (the bundle), .cfg (COMTRADE) or .c37 (raw frames)."
        )
    _require_free([target])
    require_folder_of(target)


def _require_free(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already. Choose another name, or delete it.")


def _export_comtrade(bundle: Bundle, target: Path) -> list[Path]:
    """Each stream gets a pair of files, so their names are known only once they have been written."""
    trigger_ns = round(bundle.manifest["event"]["time"] * 1e6) * 1000
    with TemporaryDirectory(dir=target.parent) as staging:
        configurations = write_comtrade(_samples(bundle), Path(staging, target.name), trigger_ns)
        moves = {staged: target.with_name(staged.name) for staged in sorted(Path(staging).iterdir())}
        _require_free(moves.values())
        for staged, final in moves.items():
            staged.rename(final)
    return [moves[staged] for staged in configurations]


def _samples(bundle: Bundle) -> Iterator[Sample]:
    """A slow stream's sample can serve several instants, and is given once."""
    layouts: dict[bytes, Layout] = {}
    last: dict[str, bytes] = {}
    for entry in bundle.entries():
        for sample in entry.snapshot.samples:
            # Each segment decodes its own copy of a configuration.
            layout = layouts.setdefault(sample.layout.configuration, sample.layout)
            if last.get(layout.identity) != sample.frame:
                last[layout.identity] = sample.frame
                yield replace(sample, layout=layout)


def _frames(bundle: Bundle) -> Iterator[bytes]:
    announced: dict[int, Layout] = {}
    raised: set[int] = set()
    for sample in _samples(bundle):
        stream_id, is_raised = sample.layout.stream_id, (sample.status & CONFIGURATION_CHANGE).any()
        if announced.get(stream_id) is not sample.layout:
            announced[stream_id] = sample.layout
            yield sample.layout.configuration
        yield sample.frame
        if is_raised or stream_id in raised:  # the change bit makes a reader doubt the configuration
            (raised.add if is_raised else raised.discard)(stream_id)
            yield sample.layout.configuration
