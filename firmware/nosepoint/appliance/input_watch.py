"""What is wrong with the data coming in, and whether the pipeline keeps up with it."""

import time
from collections.abc import Iterable
from weakref import WeakSet

from nosepoint.appliance.alarms import Alarms
from nosepoint.c37118.samples import Layout, Sample
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.pdc.health import Health
from nosepoint.pdc.live import LiveInput
from nosepoint.pdc.snapshot import Snapshot

GRACE_S = 3.0  # for the streams to connect
HEALTH_EVERY_S = 1.0
LATE_ALARM = "late"

_LONGEST_LAG_S = 0.5
_LATE_DROPOUT = 0.7
_LONGEST_DELAY_S = 86_400  # older stamps are those of a recording or a test set


class InputWatch:
    def __init__(self, alarms: Alarms) -> None:
        self.health: Health | None = None
        self._alarms = alarms
        self._dropped = 0
        self.start_afresh()

    def start_afresh(self) -> None:
        """Under new settings, whose streams may have to connect."""
        self._grace_ends_s = time.monotonic() + GRACE_S
        self._next_health_s = 0.0
        self._compared: WeakSet[Layout] = WeakSet()

    def check_lag(self, snapshot: Snapshot, late_s: float | None) -> None:
        """Streams that are all late agree with each other, so only the computer's clock can show it."""
        lag_s = time.time() - snapshot.time_ns / 1e9
        share = _LATE_DROPOUT if LATE_ALARM in self._alarms.active else 1
        is_late = late_s is not None and share * late_s < lag_s < _LONGEST_DELAY_S
        if snapshot.samples or not is_late:  # a silence is reported late by design
            message = f"the frames are {lag_s:,.0f} s late, or this computer's clock is ahead"
            self._alarms.update(LATE_ALARM, message if is_late else None)

    def look(self, live: LiveInput | None, channel_map: ChannelMap, samples: Iterable[Sample]) -> None:
        now_s = time.monotonic()
        if now_s < self._next_health_s:
            return
        self._next_health_s = now_s + HEALTH_EVERY_S
        self.health = live.health() if live else None
        if now_s >= self._grace_ends_s:
            self._compare_with_site(channel_map, {sample.layout for sample in samples})
            if self.health:
                self._judge(self.health)

    def _judge(self, health: Health) -> None:
        problems = {f"{s.stream_id} at {s.url}": s.problem for s in health.streams if s.problem}
        self._alarms.update_group("stream", problems)
        rate = max((stream.frames_per_second or 0 for stream in health.streams), default=0)
        behind = health.backlog > max(_LONGEST_LAG_S * rate, 2) or health.dropped_snapshots > self._dropped
        self._dropped = health.dropped_snapshots
        message = (
            f"decisions are {health.backlog} frames behind, and {health.dropped_snapshots} went undecided"
        )
        self._alarms.update("overload", message if behind else None)

    def _compare_with_site(self, channel_map: ChannelMap, layouts: set[Layout]) -> None:
        """Costly on a large site, so done only when a configuration is new."""
        if any(layout not in self._compared for layout in layouts):
            self._compared.update(layouts)
            mismatches = channel_map.mismatches()
            more = f" `nosepoint check` lists {len(mismatches) - 1} more." if len(mismatches) > 1 else ""
            self._alarms.update("site", f"{mismatches[0]}{more}" if mismatches else None)
