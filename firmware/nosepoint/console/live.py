"""What the console knows of the appliance, and how old that is."""

import time
from bisect import bisect_left
from collections import deque
from dataclasses import asdict, replace
from typing import Any

from nosepoint.appliance.input_watch import LATE_ALARM
from nosepoint.console.messages import SiteFacts, Update
from nosepoint.console.ranking import changed
from nosepoint.console.trend import Forecast, forecast
from nosepoint.errors import NoSolutionError
from nosepoint.instant import Line
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.pdc.health import Health
from nosepoint.reports.grid_tables import equipment_of
from nosepoint.site.console import ConsoleSettings
from nosepoint.stability.headroom import headroom_mw
from nosepoint.stability.results import Basis, Contingency, Margin

FRAME_BUCKETS_S = (0.001, 0.002, 0.004, 0.008, 0.0167, 0.0333, 0.1, 0.25, 1.0)

_RECENT_INTERVALS = 3600  # about ten minutes


class Live:
    def __init__(self, settings: ConsoleSettings, site: SiteFacts, needs_token: bool = False) -> None:
        self.settings, self.site, self._needs_token = settings, site, needs_token
        self.update: Update | None = None
        self.health: Health | None = None
        self.recent: deque[HistoryInterval] = deque(maxlen=_RECENT_INTERVALS)
        self.ranking: dict[int, Contingency] = {}
        self.outages_solved = 0
        self.trend: Forecast | None = None
        self.trips = 0
        self.frame_counts = [0] * (len(FRAME_BUCKETS_S) + 1)
        self.frames_total_s = 0.0

    def take(self, update: Update) -> None:
        self.update, self.health = update, update.health or self.health
        if update.ranking:
            self.ranking = changed(self.ranking, update.ranking)
            self.outages_solved = len(update.ranking.order)
        for interval in update.intervals:
            self._remember(interval)
            self.trips += len(interval.trip_times)
        self.trend = forecast(update.instant.decision, self.recent, self.settings.trend_s, self.site.sps)
        self.frames_total_s += sum(update.frames_s)
        for frame_s in update.frames_s:
            self.frame_counts[bisect_left(FRAME_BUCKETS_S, frame_s)] += 1

    def _remember(self, frames: HistoryInterval) -> None:
        """They stand for the time since the frames before them. After a break, the journal has the rest."""
        start_s = self.recent[-1].end_s if self.recent else frames.time_s
        if not 0 <= frames.time_s - start_s <= 1:
            self.recent.clear()
            start_s = frames.time_s
        span_s = frames.end_s - start_s
        self.recent.append(replace(frames.scaled(span_s), time_s=start_s, span_s=span_s))

    @property
    def is_late(self) -> bool:
        return self.update is not None and LATE_ALARM in self.update.line["alarms"]

    @property
    def is_stalled(self) -> bool:
        return self.update is None or time.monotonic() - self.update.sent_s > self.settings.stale_s

    @property
    def stale(self) -> bool:
        return self.is_stalled or self.is_late

    @property
    def age_s(self) -> float | None:
        """Since the latest frame was decided, or since it was stamped if it came late."""
        if self.update is None:
            return None
        return time.monotonic() - self.update.sent_s + (self.update.lag_s if self.is_late else 0)

    def latest(self) -> Update:
        """Raises NoSolutionError with the reason, as `fresh` and `solved` do."""
        if self.update is None:
            raise NoSolutionError("no frame has been decided yet")
        if self.is_stalled:
            raise NoSolutionError("the appliance is deciding no frames")
        return self.update

    def fresh(self) -> Update:
        update = self.latest()
        if self.is_late:
            raise NoSolutionError(update.line["alarms"][LATE_ALARM])
        return update

    def solved(self) -> tuple[Basis, Margin]:
        instant = self.fresh().instant
        if instant.margin is None or instant.assessment is None or instant.assessment.basis is None:
            raise NoSolutionError(instant.reason)
        return instant.assessment.basis, instant.margin

    def status(self) -> Line | None:
        return self.update.line | {"age_s": self.age_s, "stale": self.stale} if self.update else None

    def summary(self) -> dict[str, Any]:
        """All that the top of the page shows."""
        site, sps = self.site, self.site.sps
        instant = self.update and self.update.instant
        long_term = instant and instant.long_term
        basis = instant and instant.assessment and instant.assessment.basis
        worst = instant and instant.worst_outage
        return {
            "site": {
                "name": site.name,
                "network": site.network and site.network.name,
                "mode": sps.mode,
                "alarm_below_percent": sps.alarm_percent,
                "trip_below_percent": sps.trip_percent,
                "n1_alarm_below_percent": sps.n1_alarm_below_percent,
                "horizon_s": sps.horizon_s,
                "stages": [{"name": each.name, "shed_mw": sum(each.shed_mw.values())} for each in sps.stages],
                "delay_s": sps.delay_s,
                "contingencies": site.sweeps and site.network is not None,
                "stale_s": self.settings.stale_s,
                "late_s": self.settings.late_s,
                "needs_token": self._needs_token,
            },
            "status": self.status(),
            "is_late": self.is_late and not self.is_stalled,
            "lag_s": self.update and self.update.lag_s,
            "trend": asdict(self.trend) if self.trend and not self.stale else None,
            "margin_alarm": instant and instant.decision.alarm,
            "headroom_mw": basis and headroom_mw(basis.point),
            "elements": instant and list(map(asdict, instant.decision.elements)),
            "long_term_distrust_reasons": long_term.distrust_reasons if long_term else (),
            "timer_s": instant and instant.decision.timer_s,
            "pmu_count": instant and len(instant.measurements.channels.stations),
            # On the frame's own network: just after a reload, the site's may be another.
            "worst_equipment": basis and worst and equipment_of(worst.outage, basis.point.network),
            "has_unanswered_outages": any(not result.is_answered for result in self.ranking.values()),
        }
