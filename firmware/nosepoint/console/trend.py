"""Where the margin is heading, at the rate that the scheme itself acts on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.protection.decision import Decision
from nosepoint.site.sps import SpsSettings

_CHECKED_FALL_PERCENT, _SHORTEST_CHECK_S = 0.8, 1.0


@dataclass(frozen=True)
class Forecast:
    direction: Literal["falling", "none"]
    change_percent: float  # in points, as measured
    over_s: float
    percent_per_minute: float | None = None
    to_alarm_s: float | None = None  # None unless it is falling towards that threshold
    to_trip_s: float | None = None
    to_collapse_s: float | None = None


def forecast(
    decision: Decision, recent: Sequence[HistoryInterval], window_s: float, sps: SpsSettings
) -> Forecast | None:
    """None while the scheme has no margin to judge."""
    present, rate = decision.margin_percent, decision.rate_percent_per_s
    if present is None:
        return None
    change, over_s = _change(recent, window_s)
    if rate is None or _has_levelled_off(recent, rate):
        return Forecast("none", change, over_s)
    to_alarm_s, to_trip_s, to_collapse_s = (
        (threshold - present) / rate if threshold < present else None
        for threshold in (sps.alarm_percent, sps.trip_percent, 0)
    )
    to_alarm_s = None if decision.alarm else to_alarm_s
    return Forecast("falling", change, over_s, 60 * rate, to_alarm_s, to_trip_s, to_collapse_s)


def _has_levelled_off(recent: Sequence[HistoryInterval], rate_per_s: float) -> bool:
    """The scheme fits long spans too, so its rate outlasts a fall."""
    change, over_s = _change(recent, max(_CHECKED_FALL_PERCENT / -rate_per_s, _SHORTEST_CHECK_S))
    return change > rate_per_s * over_s / 3


def _change(recent: Sequence[HistoryInterval], window_s: float) -> tuple[float, float]:
    """Of the margin that the scheme judges, and the time over which it is known."""
    within = takewhile(lambda each: recent[-1].end_s - each.end_s <= window_s, reversed(recent))
    known = [(each.end_s, lowest[0]) for each in within if (lowest := each.long_term or each.lowest)]
    return (known[0][1] - known[-1][1], known[0][0] - known[-1][0]) if known else (0.0, 0.0)
