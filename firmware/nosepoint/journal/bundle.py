"""A bundle: all that it takes to decide an alarm or a trip again, in one ZIP file.

manifest.json     the format's version, the event, and the SHA-256 of every other member
settings.json     the site's settings, defaults included
model.arrays      the network, packed; empty on a site with none
frames/N.segment  saved states and raw frames
"""

import hashlib
import json
import secrets
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timezone
from importlib.metadata import version
from pathlib import Path
from typing import Any

from nosepoint.arrays import SavedState
from nosepoint.errors import InputError
from nosepoint.journal.events import Event
from nosepoint.journal.folder import trim_oldest
from nosepoint.journal.format_1 import migrated_settings
from nosepoint.journal.ring import Segment
from nosepoint.journal.segments import Entry, read_segment
from nosepoint.journal.setup import Setup
from nosepoint.site.loader import LoadedSite, site_from_mapping
from nosepoint.writing import PARTIAL_SUFFIX, replacing

FOLDER = "bundles"

_FORMAT, _VERSION = "nosepoint bundle", 2
_MANIFEST, _SETTINGS, _MODEL = "manifest.json", "settings.json", "model.arrays"
_LARGEST_MEMBER_BYTES = 2**30
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError)


def bundle_name(time_s: float, kind: str) -> str:
    """The random part keeps a clock that repeats itself, as a test set's does, from overwriting a bundle."""
    moment = datetime.fromtimestamp(time_s, timezone.utc)
    return f"{moment:%Y%m%dT%H%M%S}.{moment.microsecond // 1000:03d}Z-{secrets.token_hex(2)}-{kind}.zip"


def write_bundle(path: Path, event: Event, segments: Sequence[Segment], give_way: Callable[[], None]) -> None:
    give_way()
    setup = Setup.from_bytes(segments[0].setup_path.read_bytes())
    hashes: dict[str, str] = {}
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, content: bytes) -> None:
            give_way()
            archive.writestr(name, content)
            hashes[name] = hashlib.sha256(content).hexdigest()

        add(_SETTINGS, _indented_json(setup.settings, give_way))
        add(_MODEL, setup.model)
        for segment in segments:
            add(f"frames/{segment.number:010d}.segment", segment.read())
        manifest = {
            "format": _FORMAT,
            "version": _VERSION,
            "nosepoint": version("nosepoint"),
            "event": event.line(),
            "fingerprint": setup.fingerprint,
            "sha256": hashes,
        }
        archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))


def _indented_json(value: object, give_way: Callable[[], None]) -> bytes:
    """Indenting is done in Python, and takes longer than a frame on a large site."""
    pieces = []
    for piece in json.JSONEncoder(indent=1).iterencode(value):
        give_way()
        pieces.append(piece)
    return "".join(pieces).encode()


def trim_bundles(newest: Path, limit_bytes: float) -> None:
    """Every alarm's bundle goes before any trip's."""
    for leftover in newest.parent.glob(f"*{PARTIAL_SUFFIX}"):
        leftover.unlink()
    older = [path for path in newest.parent.glob("*.zip") if path != newest]
    older.sort(key=lambda path: (path.name.endswith("-trip.zip"), path.stat().st_mtime_ns))
    trim_oldest({str(path): path.stat().st_size for path in [*older, newest]}, limit_bytes)


def saved_bundle(journal: Path, event: Event) -> Path | None:
    """None until it has been saved, and once it has been deleted."""
    return path if event.bundle and (path := journal / FOLDER / Path(event.bundle).name).is_file() else None


def is_bundle(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


class Bundle:
    """Opening it checks every hash."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with zipfile.ZipFile(path) as archive:
                self.manifest = self._verified_manifest(archive)
                self.setup = Setup(json.loads(archive.read(_SETTINGS)), archive.read(_MODEL))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged or is not a bundle ({error}). Export it again.") from None

    def _verified_manifest(self, archive: zipfile.ZipFile) -> dict[str, Any]:
        if any(member.file_size > _LARGEST_MEMBER_BYTES for member in archive.infolist()):
            raise ValueError("a member is larger than 1 GB")
        manifest: dict[str, Any] = json.loads(archive.read(_MANIFEST))
        if manifest["format"] != _FORMAT or manifest["version"] > _VERSION:
            raise InputError(f"{self.path} is a bundle of version {manifest['version']}. Upgrade Nosepoint.")
        for name in {_SETTINGS, _MODEL, *manifest["sha256"]}:
            if hashlib.sha256(archive.read(name)).hexdigest() != manifest["sha256"][name]:
                raise InputError(
                    f"{self.path}: {name} has changed since the bundle was saved. Export it again; "
                    "to try other settings, run `nosepoint replay SITE BUNDLE`."
                )
        return manifest

    def site(self) -> LoadedSite:
        return site_from_mapping(migrated_settings(self.setup.settings), self.setup.network(), self.path)

    def records(self) -> Iterator[SavedState | Entry]:
        with zipfile.ZipFile(self.path) as archive:
            for name in sorted(name for name in self.manifest["sha256"] if name.startswith("frames/")):
                with archive.open(name) as member:
                    yield from read_segment(member)

    def entries(self) -> Iterator[Entry]:
        return (record for record in self.records() if isinstance(record, Entry))
