"""The appliance: one loop that decides each frame, and sees to everything else between frames."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from importlib.metadata import version

from nosepoint.appliance.alarms import Alarms
from nosepoint.appliance.arming import require_fit_to_arm
from nosepoint.appliance.base_cases import BaseCaseWatch
from nosepoint.appliance.calibration_file import CalibrationFile
from nosepoint.appliance.connections import Connections
from nosepoint.appliance.cores import on_frame_cores
from nosepoint.appliance.engine import Engine
from nosepoint.appliance.event_recorder import EventRecorder
from nosepoint.appliance.frame_priority import FramePriority
from nosepoint.appliance.handover import last_checkpoint
from nosepoint.appliance.input_watch import InputWatch
from nosepoint.appliance.pmu_events import PmuEvents
from nosepoint.appliance.records import LiveJournal
from nosepoint.appliance.reload import Reloader, require_streams
from nosepoint.appliance.status import Status, StatusQueue
from nosepoint.appliance.systemd import Notifier
from nosepoint.appliance.tripping import Tripping
from nosepoint.c37118.samples import Sample
from nosepoint.instant import Instant
from nosepoint.journal.events import Kind
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.loader import LoadedSite
from nosepoint_kernels import Backend

_UPKEEP_EVERY_S = 0.05
# How long another thread may keep the GIL from the decision. Python's own 5 ms is a third of a frame.
_SWITCH_INTERVAL_S = 0.0002


class Appliance:
    """Opens the journal, the outputs and the streams, or raises InputError. Use it in a `with` block.

    `run` and `process` belong to one thread. The rest may be used from any, and `stop` and `reload`
    from a signal handler too. Unless `paced`, frames wait for slow work, so that a run is repeatable.
    """

    def __init__(self, site: LoadedSite, backend: Backend, *, paced: bool = True) -> None:
        self.status: Status | None = None  # the latest
        self._status_queues: tuple[StatusQueue, ...] = ()
        self._stopping = False
        self._samples: tuple[Sample, ...] = ()
        self._next_upkeep_s = 0.0
        self._events, self._pmu_events, self._notifier = EventRecorder(), PmuEvents(), Notifier()
        self._connections, self._reloader = Connections(), Reloader()
        self._priority = FramePriority()
        with ExitStack() as opened:
            opened.callback(self._close_status_queues)
            self._records = LiveJournal(site, self._priority)  # first, so that its threads are not pinned
            opened.callback(self._records.close)
            unpinned = opened.enter_context(on_frame_cores(site.board.frame_cores))
            require_fit_to_arm(site, self._records.latch.latched)
            self._engine = Engine(site, backend, paced, self._priority)
            opened.callback(lambda: self._engine.close())
            self._base_cases, self._calibration = BaseCaseWatch(), CalibrationFile(self._records.directory)
            self._calibration.follow(self._engine)
            opened.callback(self._calibration.close)
            opened.callback(self._base_cases.close)
            self._engine.last_run = last_checkpoint(self._records.directory)
            opened.callback(self._reloader.close)
            opened.callback(self._connections.close)
            self._connections.start(site, self._records.undelivered)
            self._opened = opened.pop_all()
        self.journal_directory = self._records.directory
        self.alarms = Alarms(self._records.recorder.event)
        self._input_watch = InputWatch(self.alarms)
        self._note_settings("started", f"Nosepoint {version('nosepoint')} started")
        self.alarms.update("board", unpinned)
        self._tripping = Tripping(self._records, self._connections, self.alarms, lambda: self._engine)

    def __enter__(self) -> "Appliance":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._notifier.send("STOPPING=1")
        self._tripping.follow_delivery(timeout_s=0.5)
        self._tripping.tell_peer()
        self._connections.close()
        if error is None or isinstance(error, KeyboardInterrupt):
            self._records.note("stopped", "info", "Stopped, with the outputs safe.")
        else:
            self._records.note("stopped", "critical", f"Stopped by {error!r}, with the outputs safe.")
        self._opened.close()

    @property
    def site(self) -> LoadedSite:
        return self._engine.site

    def subscribe(self, capacity: int = 256) -> StatusQueue:
        statuses = StatusQueue(capacity)
        self._status_queues += (statuses,)
        return statuses

    def stop(self) -> None:
        self._stopping = True

    def reload(self) -> None:
        self._reloader.requested = True

    def check_reloads_with(self, check: Callable[[LoadedSite], None]) -> None:
        """It is called on another thread with each new site, and raises to keep the old one in force."""
        self._reloader.checks.append(check)

    def run(self) -> None:
        """Decides what the site's streams send, until `stop`."""
        require_streams(self.site)
        usual_interval_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        gc.freeze()  # a full collection would otherwise walk every imported module, and hold up a frame
        self._notifier.send("READY=1")
        try:
            while not self._stopping and (live := self._connections.input.device):
                if snapshot := live.get(_UPKEEP_EVERY_S):
                    self.process(snapshot)
                else:
                    self._upkeep()
                self._notifier.feed_watchdog()
        finally:
            gc.unfreeze()
            sys.setswitchinterval(usual_interval_s)

    def process(self, snapshot: Snapshot) -> Status:
        """One frame, all the way. The journal needs samples that were decoded from C37.118."""
        began_s, recorder = time.perf_counter(), self._records.recorder
        with self._priority.held():
            self._tripping.follow_peer()
            instant, entry = self._engine.decide(snapshot, recorder)
            self._tripping.send(instant.decision)
            self._tripping.tell_peer(instant)
            instant = self._engine.advise(instant)
            self._connections.publish(snapshot, instant)
        frame_s = time.perf_counter() - began_s

        site, self._samples = self.site, snapshot.samples
        recorder.frame(entry)
        for event in self._events.events(instant, site.settings.journal.after_s):
            recorder.event(event)
        interval = self._keep_history(instant)
        self._input_watch.check_lag(snapshot, site.settings.console.late_s)
        if time.monotonic() >= self._next_upkeep_s:
            self._upkeep()
        self.status = Status(site, instant, self.alarms.active, self._input_watch.health, frame_s, interval)
        for statuses in self._status_queues:
            statuses.put(self.status)
        if scada := self._connections.scada.device:
            scada.publish(self.status)
        return self.status

    def _keep_history(self, instant: Instant) -> HistoryInterval:
        records, stations = self._records, instant.measurements.channels.stations
        try:
            line = instant.line(with_indices=instant.assessment is None)
            for event in self._pmu_events.events(instant.time_s, line["failed_pmus"], stations):
                records.recorder.event(event)
            return records.history.frame(line, stations, self._engine.setup)
        except Exception as error:  # a record is worth less than the next decision
            records.history.fail(f"a frame is missing from the history: {error!r}")
            return HistoryInterval(instant.time_s, span_s=0, decided_s=1)

    def _upkeep(self) -> None:
        self._next_upkeep_s = time.monotonic() + _UPKEEP_EVERY_S
        records, engine, outputs = self._records, self._engine, self._connections.outputs.device
        self.alarms.update_group("output", outputs.failures if outputs else {})
        self.alarms.update("journal", records.failure or records.recorder.failure or records.history.failure)
        self.alarms.update("latch", records.latch.upkeep())
        for name, message in self._connections.upkeep(self.site).items():
            self.alarms.update(name, message)
        self.alarms.update("gpu", engine.gpu_failure)
        self.alarms.update("pipeline", engine.failure)
        self._input_watch.look(self._connections.input.device, engine.pipeline.channel_map, self._samples)
        self._tripping.follow_delivery()
        self._tripping.follow_peer()
        self._tripping.tell_peer()
        if records.reset_requested():
            self._tripping.reset()
        elif not (outputs and outputs.is_pulsing):  # reopening the outputs would cut a trip short
            self._reload_if_ready()
        self._calibration.follow(self._engine)
        self.alarms.update("base-case", self._base_cases.follow(self._engine, records.recorder))

    def _reload_if_ready(self) -> None:
        running, engine = self._engine, None
        try:
            if (engine := self._reloader.poll(running)) is None:
                return
            require_fit_to_arm(engine.site, self._records.latch.latched)
            engine.take_over(running)
            self._connections.follow(engine.site, self._records.undelivered)
        except Exception as error:  # however bad the new settings are, the old ones stay in service
            if engine is not None:
                engine.close()
            self._connections.return_to(running.site, self._records.undelivered)
            self.alarms.update("reload", f"the old settings stay in force: {error}", always_record=True)
            return
        running.close()
        self._engine = engine
        self._input_watch.start_afresh()
        self._records.recorder.settings = engine.site.settings.journal
        self._records.recorder.end_segment()
        self.alarms.update("reload", None)
        self._note_settings("reloaded", "New settings are in force")

    def _note_settings(self, kind: Kind, what: str) -> None:
        mode, backend = self.site.settings.sps.mode, self._engine.pipeline.backend.name
        message = f"{what}, in {mode} mode on the {backend} back end."
        fingerprint = self._engine.setup.fingerprint
        self._records.note(kind, "info", message, mode=mode, backend=backend, fingerprint=fingerprint)
        self._notifier.send(f"STATUS={message}")

    def _close_status_queues(self) -> None:
        for statuses in self._status_queues:
            statuses.close()
