"""What the appliance tells its listeners. No listener can make it wait."""

from collections.abc import Mapping
from dataclasses import dataclass

from nosepoint.instant import Instant, Line
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.pdc.health import Health
from nosepoint.queues import DroppingQueue
from nosepoint.site.loader import LoadedSite


@dataclass(frozen=True, eq=False)
class Status:
    site: LoadedSite  # a reload replaces it
    instant: Instant
    alarms: Mapping[str, str]  # the appliance's own troubles: a name and a message for each
    health: Health | None  # of the streams and PMUs, up to a second old
    frame_s: float  # from the snapshot to the outputs
    interval: HistoryInterval  # the frame as the history keeps it

    def line(self, with_indices: bool = True) -> Line:
        line = self.instant.line(with_indices)
        return {**line, "mode": self.site.settings.sps.mode, "alarms": dict(self.alarms)}


StatusQueue = DroppingQueue[Status]
