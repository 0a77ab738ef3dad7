"""Latches, sends, confirms and resets a trip, here or at the peer.

Each change of the scheme's latch from outside begins a new segment of the ring, so a replay repeats it.
"""

from collections.abc import Callable
from dataclasses import replace

from nosepoint.appliance.alarms import Alarms
from nosepoint.appliance.connections import Connections
from nosepoint.appliance.engine import Engine
from nosepoint.appliance.records import LiveJournal
from nosepoint.appliance.reset import next_reset_through_s
from nosepoint.instant import Instant
from nosepoint.pair.report import LatchReport
from nosepoint.protection.decision import Decision


class Tripping:
    def __init__(
        self, records: LiveJournal, connections: Connections, alarms: Alarms, engine: Callable[[], Engine]
    ) -> None:
        self._records, self._connections, self._alarms, self._engine = records, connections, alarms, engine
        self._frame_time_s = 0.0
        if latched := records.latch.latched:
            engine().pipeline.scheme.latch(latched.stages)
            message = "A trip is still latched, and holds until `nosepoint reset`."
            records.note("latched", "warning", message, trip_time=latched.time_s, stages=latched.stages)

    def send(self, decision: Decision) -> None:
        """A stage that the peer is sending keeps the peer's time, so that a receiver sees a repeat."""
        self._frame_time_s = decision.time_s
        peers = self._peers_latch() if decision.trips else None
        first_times_s = dict(peers.sending) if peers else {}
        delay_s = self._engine().site.settings.sps.delay_s
        try:
            if decision.trips:
                self._records.latch_trip(decision, first_times_s)
        finally:  # even after an interrupt, since outputs that hold no trip count as having passed it on
            self._connections.drive_outputs(decision, delay_s, first_times_s)

    def follow_delivery(self, timeout_s: float = 0) -> None:
        """Keeps in the latch which outputs have yet to pass a trip on."""
        records, outputs = self._records, self._connections.outputs.device
        settings = self._engine().site.settings
        if not records.undelivered or outputs is None:
            return
        is_settled = outputs.wait_until_sent(timeout_s)
        if settings.sps.mode == "armed":
            records.note_delivery(outputs.undelivered)
        if not records.undelivered:
            self._note_arrival("Every output has" if settings.outputs.count else None)
        elif is_settled:
            self._alarms.update("trip", "the latched trip is not known to have arrived. Look at the plant.")

    def reset(self) -> None:
        records = self._records
        self._reset(next_reset_through_s(records.latch.latched, records.reset_through_s, self._frame_time_s))

    def tell_peer(self, instant: Instant | None = None) -> None:
        if peer := self._connections.peer.device:
            peer.follow(self._engine().site, self._engine().setup)
            peer.tell(self._latch_report(), instant)

    def _latch_report(self) -> LatchReport:
        latched = self._records.latch.latched
        report = LatchReport(reset_through_s=self._records.reset_through_s)
        if latched is None:
            return report
        report = replace(report, stages=tuple(latched.stages), time_s=latched.time_s)
        if latched.mode != "armed" or not self._engine().site.settings.outputs.count:
            return report
        sending = {trip.stage: trip.time_s for trip in latched.undelivered}
        shed = tuple(stage for stage in latched.stages if stage not in sending)
        return replace(report, shed=shed, sending=tuple(sending.items()))

    def follow_peer(self) -> None:
        """Takes up the peer's reset and, where either appliance trips alone, the stages that it has shed."""
        records, peer = self._records, self._connections.peer.device
        if peer is None:
            return
        peer.follow(self._engine().site, self._engine().setup)
        peer.listen()
        if (theirs := peer.shared_latch) and theirs.reset_through_s > records.reset_through_s:
            latched = records.latch.latched
            if latched and latched.time_s <= theirs.reset_through_s:
                self._reset(theirs.reset_through_s, by_peer=True)
            records.reset_through_s = theirs.reset_through_s
        if (theirs := self._peers_latch()) and theirs.time_s is not None:
            self._take_up_shed_stages(theirs.shed, theirs.time_s)

    def _peers_latch(self) -> LatchReport | None:
        """Not one that has yet to follow our last reset."""
        peer, pair = self._connections.peer.device, self._engine().site.settings.pair
        theirs = peer.shared_latch if peer and pair and pair.voting == "1oo2" else None
        return theirs if theirs and theirs.reset_through_s == self._records.reset_through_s else None

    def _take_up_shed_stages(self, shed: tuple[int, ...], time_s: float) -> None:
        records, outputs = self._records, self._connections.outputs.device
        scheme = self._engine().pipeline.scheme
        if new := [stage for stage in shed if stage not in scheme.tripped_stages]:
            scheme.latch([*scheme.tripped_stages, *new])
            records.latch_peers_trip(time_s, new)
            records.recorder.end_segment()
        left = tuple(trip for trip in records.undelivered if trip.stage not in shed)
        if left != records.undelivered and outputs and not outputs.is_pulsing:
            outputs.set_undelivered(left)
            records.note_delivery(left)
            if not left:
                self._note_arrival("The peer has")

    def _note_arrival(self, who: str | None) -> None:
        self._alarms.update("trip", None)
        if who:
            self._records.note("trip-delivered", "info", f"{who} passed the trip on.")

    def _reset(self, through_s: float | None, by_peer: bool = False) -> None:
        self._records.reset(through_s, by_peer)
        if outputs := self._connections.outputs.device:
            outputs.set_undelivered(())
        self._engine().pipeline.scheme.reset()
        self._records.recorder.end_segment()
        self._alarms.update("trip", None)
