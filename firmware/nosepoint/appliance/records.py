"""The journal as the running appliance holds it: the lock, the latch and the recorder."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from nosepoint.appliance.control import JournalControl, is_in_service
from nosepoint.appliance.event_recorder import trip_event
from nosepoint.appliance.frame_priority import FramePriority
from nosepoint.appliance.latch_keeper import LatchKeeper
from nosepoint.appliance.reset import last_reset_through_s, reset_event
from nosepoint.errors import InputError
from nosepoint.journal.bundle import bundle_name
from nosepoint.journal.events import Event, Kind, Severity, read_events
from nosepoint.journal.folder import journal_directory
from nosepoint.journal.history.writer import HistoryWriter
from nosepoint.journal.latch import Latch, Latched, has_run, read_latch, with_trip
from nosepoint.journal.recorder import Recorder
from nosepoint.outputs.delivery import UndeliveredTrip
from nosepoint.protection.decision import Decision
from nosepoint.site.loader import LoadedSite


class LiveJournal:
    """Only an armed site refuses to start without its latch. Any other carries on, and `failure` says why."""

    def __init__(self, site: LoadedSite, priority: FramePriority) -> None:
        self.directory = journal_directory(site)
        self.failure: str | None = None
        _require_no_latch_left_behind(site, self.directory)
        self._control: JournalControl | None = None
        latch = None
        with ExitStack() as opened:
            try:
                self._control = JournalControl(self.directory)
                opened.callback(self._control.close)
                latch = Latch(self.directory)
            except OSError as error:
                self.failure = f"the latch cannot be kept: {error}"
                if site.settings.sps.mode == "armed" or (self.directory / "latch").exists():
                    raise InputError(
                        f"{self.failure}. Set `journal.directory` to a writable folder."
                    ) from None
            self.latch = LatchKeeper(latch)
            opened.callback(self.latch.close)
            self.reset_through_s = last_reset_through_s(self.directory)
            lost = _trip_missing_from_events(self.directory, self.latch.latched)
            self.recorder = Recorder(self.directory, site.settings.journal, lost, priority.give_way)
            opened.callback(self.recorder.close)
            self.history = HistoryWriter(self.directory, priority.give_way)
            opened.callback(self.history.close)
            self.close = opened.pop_all().close

    def note(self, kind: Kind, severity: Severity, message: str, **details: object) -> None:
        self.recorder.event(Event(time.time(), kind, severity, message, details))

    def reset_requested(self) -> bool:
        return self._control is not None and self._control.reset_requested()

    @property
    def undelivered(self) -> tuple[UndeliveredTrip, ...]:
        return self.latch.latched.undelivered if self.latch.latched else ()

    def latch_trip(self, decision: Decision, first_times_s: Mapping[int, float]) -> None:
        undelivered = tuple(
            UndeliveredTrip(
                trip.stage, first_times_s.get(trip.stage, decision.time_s), decision.margin_percent
            )
            for trip in decision.commands
        )
        trip = Latched(decision.time_s, decision.mode, list(decision.tripped_stages), undelivered)
        self.latch.store_before_trip(with_trip(self.latch.latched, trip))

    def latch_peers_trip(self, time_s: float, stages: list[int]) -> None:
        before = self.latch.latched
        time_s = max(time_s, before.time_s) if before else time_s
        self.latch.store(with_trip(before, Latched(time_s, "armed", stages)))
        message = f"Stage {', '.join(map(str, stages))} was shed by the peer, and is latched here too."
        details = {"mode": "armed", "stages": stages, "instant": None, "by_peer": True}
        self.recorder.event(Event(time_s, "trip", "critical", message, details))

    def reset(self, through_s: float | None, by_peer: bool) -> None:
        if self.latch.latched:
            self.reset_through_s = through_s or self.reset_through_s
            self.recorder.event(reset_event(through_s, by_peer))
            self.latch.store(None)

    def note_delivery(self, undelivered: tuple[UndeliveredTrip, ...]) -> None:
        if self.latch.latched and set(undelivered) != set(self.undelivered):
            self.latch.store(replace(self.latch.latched, undelivered=undelivered))


def _require_no_latch_left_behind(site: LoadedSite, directory: Path) -> None:
    """The default folder is named after the site file, which may have been renamed since a trip."""
    if site.path is None or site.settings.journal.directory or has_run(directory):
        return
    suffixes = {site.path.suffix.lower(), ".yaml", ".yml", ".json"}
    sites = {path.stem for path in directory.parent.glob("*") if path.suffix.lower() in suffixes}
    for other in sorted(directory.parent.glob("*.journal")):
        if other.stem not in sites and not is_in_service(other) and _may_be_latched(other):
            raise InputError(
                f"{other} holds the latch of a site that has tripped, and its site file is gone. If that is "
                f"now {site.path.name}, rename the folder to {directory.name}, in place of any that is "
                f"there. Otherwise move it out of {directory.parent}."
            )


def _may_be_latched(directory: Path) -> bool:
    try:
        return read_latch(directory) is not None
    except InputError:  # it is damaged
        return True
    except OSError:  # another user's
        return False


def _trip_missing_from_events(directory: Path, latched: Latched | None) -> list[Event]:
    """The latch is stored before the trip and the event after it, so a crash can fall between them."""
    if latched is None:
        return []
    try:
        recent = read_events(directory, kinds=["trip", "reset"], limit=len(latched.stages))
    except OSError:
        recent = []
    if any(event.kind == "trip" and event.time_s == latched.time_s for event in recent):
        return []
    since_reset = takewhile(lambda event: event.kind == "trip", reversed(recent))
    recorded = {stage for event in since_reset for stage in event.details["stages"]}
    # The same crash may have taken the event of a reset, and the latest stage is certainly missing.
    stages = [stage for stage in latched.stages[:-1] if stage not in recorded] + latched.stages[-1:]
    bundle = bundle_name(latched.time_s, "trip")
    return [trip_event(latched.time_s, latched.mode, stages, "recovered from the latch", bundle)]
