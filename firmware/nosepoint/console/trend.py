"""Where the margin is heading: a straight line through the last seconds, if they do lie on one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.journal.history.interval import Interval
from nosepoint.site.sps import SpsSettings

_FEWEST_MOMENTS = 8
_STANDARD_ERRORS = 2.5
_SLOWEST_PERCENT_PER_MINUTE = 0.01
_GREATEST_BEND = 4  # the ratio of the two halves' slopes


@dataclass(frozen=True)
class Trend:
    direction: Literal["falling", "rising", "none"]
    percent_per_minute: float | None = None
    to_alarm_s: float | None = None  # None unless it is falling towards that threshold
    to_trip_s: float | None = None


def trend_of(intervals: Sequence[Interval], window_s: float, sps: SpsSettings) -> Trend | None:
    """None until the margin has been known for half the window."""
    known = takewhile(bool, (interval.lowest for interval in reversed(intervals)))
    recent = [low for low in known if low and intervals[-1].end_s - low.time_s <= window_s][::-1]
    if len(recent) < _FEWEST_MOMENTS or recent[-1].time_s - recent[0].time_s < window_s / 2:
        return None
    times_s = np.array([low.time_s for low in recent]) - recent[-1].time_s
    margins = np.array([low.percent for low in recent])
    # A step, such as an outage, is no trend. It tilts only one half of the window.
    half = len(recent) // 2
    early, late = _clear_slope(times_s[:half], margins[:half]), _clear_slope(times_s[half:], margins[half:])
    if not (early and 1 / _GREATEST_BEND < late / early < _GREATEST_BEND):
        return Trend("none")
    per_s, present = float(np.polyfit(times_s, margins, 1)[0]), float(margins[-1])
    if per_s > 0:
        return Trend("rising", 60 * per_s)
    to_alarm_s, to_trip_s = (
        (threshold - present) / per_s if threshold < present else None
        for threshold in (sps.alarm_percent, sps.trip_percent)
    )
    return Trend("falling", 60 * per_s, to_alarm_s, to_trip_s)


def _clear_slope(times_s: FloatArray, margins: FloatArray) -> float:
    """Per second, or 0 when noise could explain it."""
    times_s, margins = times_s - times_s.mean(), margins - margins.mean()
    slope = float(times_s @ margins / (times_s @ times_s))
    scatter = margins - slope * times_s
    error = float(np.sqrt(scatter @ scatter / (len(scatter) - 2) / (times_s @ times_s)))
    return slope if abs(slope) > max(_STANDARD_ERRORS * error, _SLOWEST_PERCENT_PER_MINUTE / 60) else 0.0
