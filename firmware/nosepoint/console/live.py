"""What the console knows of the appliance, and how old that is."""

import time
from bisect import bisect_left
from collections import deque
from dataclasses import asdict
from typing import Any

from nosepoint.console.messages import SiteFacts, Update
from nosepoint.console.trend import Trend, trend_of
from nosepoint.errors import NoSolutionError
from nosepoint.instant import Instant, Line
from nosepoint.pdc.health import Health
from nosepoint.reports.grid_tables import equipment_of
from nosepoint.reports.history import Moment
from nosepoint.site.console import ConsoleSettings
from nosepoint.stability.results import Basis, Margin

HISTORY_S = 3600
FRAME_BUCKETS_S = (0.001, 0.002, 0.004, 0.008, 0.0167, 0.0333, 0.1, 0.25, 1.0)

_MOST_MOMENTS = 5 * HISTORY_S


class Live:
    def __init__(self, settings: ConsoleSettings, site: SiteFacts, needs_token: bool = False) -> None:
        self.settings, self.site, self._needs_token = settings, site, needs_token
        self.update: Update | None = None
        self.health: Health | None = None
        self.moments: deque[Moment] = deque(maxlen=_MOST_MOMENTS)
        self.trend: Trend | None = None
        self.trips = 0
        self.frame_counts = [0] * (len(FRAME_BUCKETS_S) + 1)
        self.frames_total_s = 0.0

    def take(self, update: Update) -> None:
        self.update, self.health = update, update.health or self.health
        while self.moments and self.moments[-1].time >= update.lowest.time:  # the clock stepped back
            self.moments.pop()
        if len(self.moments) == 1 and self.moments[0].margin_percent is None:
            self.moments.clear()  # the history starts with the first margin
        self.moments.append(update.lowest)
        self.trend = trend_of(self.moments, self.settings.trend_s, self.site.sps)
        self.trips += len(update.lowest.trip_times)
        self.frames_total_s += sum(update.frames_s)
        for frame_s in update.frames_s:
            self.frame_counts[bisect_left(FRAME_BUCKETS_S, frame_s)] += 1

    @property
    def age_s(self) -> float | None:
        return time.monotonic() - self.update.sent_s if self.update else None

    @property
    def stale(self) -> bool:
        return self.age_s is None or self.age_s > self.settings.stale_s

    def fresh(self) -> Update:
        """Raises NoSolutionError with the reason, as `solved` does."""
        if self.update is None:
            raise NoSolutionError("no frame has been decided yet")
        if self.stale:
            raise NoSolutionError("the appliance is deciding no frames")
        return self.update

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
        return {
            "site": {
                "name": site.name,
                "network": site.network and site.network.name,
                "mode": sps.mode,
                "alarm_below_percent": sps.alarm_percent,
                "trip_below_percent": sps.trip_percent,
                "n1_alarm_below_percent": sps.n1_alarm_below_percent,
                "delay_s": sps.delay_s,
                "contingencies": site.sweeps and site.network is not None,
                "stale_s": self.settings.stale_s,
                "needs_token": self._needs_token,
            },
            "status": self.status(),
            "trend": asdict(self.trend) if self.trend and not self.stale else None,
            "margin_alarm": instant and instant.decision.alarm,
            "timer_s": instant and instant.decision.timer_s,
            "pmu_count": instant and len(instant.measurements.channels.stations),
            "worst_equipment": instant and _worst_equipment(instant),
            "has_unanswered_outages": instant and _has_unanswered_outages(instant),
        }


def _worst_equipment(instant: Instant) -> str | None:
    """On the frame's own network: just after a reload, the site's may be another."""
    worst, basis = instant.worst_outage, instant.assessment and instant.assessment.basis
    return equipment_of(worst.outage, basis.point.network) if worst and basis else None


def _has_unanswered_outages(instant: Instant) -> bool:
    """One of those may be worse than the worst that is shown."""
    sweep = instant.sweep
    return sweep is not None and any(result.lambda_max is None for result in sweep.ranking)
