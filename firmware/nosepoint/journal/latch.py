"""What has been tripped, kept across restarts. A latch that has been deleted is rebuilt from the events."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.journal.events import LATCH_KINDS, has_events, read_events
from nosepoint.journal.format_1 import migrated_latch
from nosepoint.journal.slot_file import SlotFormat
from nosepoint.outputs.delivery import UndeliveredTrip
from nosepoint.saved import from_plain, to_plain

_NAME = "latch"
_FORMAT = SlotFormat(b"NPLATCH1", slot_bytes=4096)


@dataclass(frozen=True)
class Latched:
    time_s: float  # of the latest trip
    mode: str
    stages: list[int]  # all that have operated since the last reset, in order
    undelivered: tuple[UndeliveredTrip, ...] = ()  # armed trips that some output has yet to pass on


def _encode(latched: Latched | None) -> bytes:
    body = json.dumps(to_plain(latched)).encode()
    if latched and len(body) > _FORMAT.capacity_bytes:  # then a restart repeats them on every output
        undelivered = tuple(replace(trip, confirmed_by=()) for trip in latched.undelivered)
        body = json.dumps(to_plain(replace(latched, undelivered=undelivered))).encode()
    return body


def _unknown(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} {cause}, so whether the scheme has tripped is unknown. "
        "Look at the plant and the events, then run `nosepoint reset`."
    )


def _read_newest(path: Path) -> tuple[int, Latched | None]:
    if (newest := _FORMAT.read(path)) is None:
        raise _unknown(path, "is damaged, or from a newer Nosepoint")
    return newest[0], from_plain(Latched, migrated_latch(json.loads(newest[1])))


def has_run(directory: Path) -> bool:
    return has_events(directory) or (directory / "ring").exists()


def _from_events(directory: Path) -> Latched | None:
    if not has_run(directory):
        return None
    try:
        if not has_events(directory):
            raise FileNotFoundError
        events = read_events(directory, kinds=LATCH_KINDS)
    except OSError:
        raise _unknown(directory / _NAME, "is missing, and the events cannot be read") from None
    latched = None
    for event in events:
        if event.kind == "reset":
            latched = None
        elif event.kind == "trip":
            mode, stages = event.details["mode"], event.details["stages"]
            margin = (event.details.get("instant") or {}).get("margin_percent")
            is_ours = mode == "armed" and not event.details.get("by_peer")
            sent = [UndeliveredTrip(stage, event.time_s, margin) for stage in stages if is_ours]
            latched = with_trip(latched, Latched(event.time_s, mode, stages, tuple(sent)))
        elif latched:
            latched = replace(latched, undelivered=())
    return latched


def with_trip(before: Latched | None, trip: Latched) -> Latched:
    if before is None:
        return trip
    stages = list(dict.fromkeys([*before.stages, *trip.stages]))
    undelivered = {each.stage: each for each in (*before.undelivered, *trip.undelivered)}
    return Latched(trip.time_s, trip.mode, stages, tuple(undelivered.values()))


def read_latch(directory: Path) -> Latched | None:
    path = directory / _NAME
    return _read_newest(path)[1] if path.exists() else _from_events(directory)


def write_clear_latch(directory: Path) -> None:
    _FORMAT.create(directory / _NAME, _encode(None))


def provide_latch(directory: Path) -> None:
    """For a new journal only. In one that has run, a missing latch is for the appliance to report."""
    if not (directory / _NAME).exists() and not has_run(directory):
        write_clear_latch(directory)


class Latch:
    """For the one process that holds the journal."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / _NAME
        provide_latch(directory)
        self.was_rebuilt = not self._path.exists()
        if self.was_rebuilt:
            _FORMAT.create(self._path, _encode(_from_events(directory)))
        self._sequence, self.latched = _read_newest(self._path)
        self._descriptor = os.open(self._path, os.O_WRONLY)

    def write(self, latched: Latched | None) -> None:
        """Once this returns the latch survives the process. After `sync` it survives a power cut."""
        _FORMAT.write(self._descriptor, self._sequence + 1, _encode(latched))
        self._sequence, self.latched = self._sequence + 1, latched

    def sync(self) -> None:
        getattr(os, "fdatasync", os.fsync)(self._descriptor)  # the size never changes, and a trip is waiting

    def is_in_place(self) -> bool:
        """Whether the file that is being written is still the one that a restart would read."""
        return self._path.exists() and os.path.samestat(self._path.stat(), os.fstat(self._descriptor))

    def put_back(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        _FORMAT.create(self._path, _encode(self.latched))
        old, self._descriptor, self._sequence = self._descriptor, os.open(self._path, os.O_WRONLY), 1
        os.close(old)

    def close(self) -> None:
        os.close(self._descriptor)
