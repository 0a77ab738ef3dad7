"""What is kept of a stretch of frames: the worst of each figure, and the time spent in each condition.

Merging is associative, so a coarse step holds the same minimum and the same gaps as the seconds in it.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from nosepoint.instant import NO_NETWORK, Line

Value = TypeVar("Value", float, "LowestMargin", tuple[float, float])

_SPS_STATES = ("tripped", "timing", "alarm", "blocked", "normal")  # the most serious first


class LowestMargin(NamedTuple):
    percent: float
    time_s: float
    mw: float | None
    uncertainty_percent: float | None
    critical_bus: int | None


@dataclass(frozen=True)
class HistoryInterval:
    """On a site with no network the margin is the model-free estimate, which is never trusted."""

    time_s: float  # its start
    span_s: float
    decided_s: float  # the seconds in which frames were decided; the rest is gap
    trusted: LowestMargin | None = None  # among the frames that were trusted and not blocked
    untrusted: LowestMargin | None = None  # among the others
    long_term: tuple[float, float] | None = None  # the lowest long-term margin, in per cent and MW
    worst_outage_percent: float | None = None
    base_case_age_s: float | None = None  # the greatest
    seconds: dict[str, float] = field(default_factory=dict)  # by condition: see `_conditions`
    trip_times: tuple[float, ...] = ()
    transfers: dict[str, dict[str, Any]] = field(default_factory=dict)  # each at its least headroom

    @classmethod
    def of(cls, line: Line, pmu_count: int) -> "HistoryInterval":
        """One frame, which counts as a second until it is `scaled`."""
        time_s = line["time"]
        source = line["indicators"] if line["reason"] == NO_NETWORK else line
        margin = None
        if source["margin_percent"] is not None:
            spread, bus = line["uncertainty_percent"], next(iter(line["critical_buses"]), None)
            margin = LowestMargin(source["margin_percent"], time_s, source["margin_mw"], spread, bus)
        seconds = dict.fromkeys(_conditions(line), 1.0)
        if line["failed_pmus"]:
            seconds["failed_pmus"] = len(line["failed_pmus"]) / pmu_count
        long_term = line["long_term_margin_percent"], line["long_term_margin_mw"]
        return cls(
            time_s,
            span_s=0,
            decided_s=1,
            trusted=None if "unavailable" in seconds else margin,
            untrusted=margin if "unavailable" in seconds else None,
            long_term=None if long_term[0] is None or long_term[1] is None else (long_term[0], long_term[1]),
            worst_outage_percent=(line["worst_outage"] or {}).get("lower_margin_percent"),
            base_case_age_s=line["base_case_age_s"],
            seconds=seconds,
            trip_times=(time_s,) if line["sps_trips"] else (),
            transfers=line["transfers"],
        )

    @property
    def end_s(self) -> float:
        return self.time_s + self.span_s

    @property
    def gap_s(self) -> float:
        return max(self.span_s - self.decided_s, 0)

    @property
    def lowest(self) -> LowestMargin | None:
        return _least([self.trusted, self.untrusted])

    def seconds_by(self, group: str) -> dict[str, float]:
        """The time in each state, block, distrust reason or element."""
        named = ((*key.partition(":"), seconds) for key, seconds in self.seconds.items())
        return {name: seconds for prefix, _, name, seconds in named if prefix == group}

    def scaled(self, decided_s: float) -> "HistoryInterval":
        """With the same shares of another time."""
        factor = decided_s / self.decided_s
        seconds = {key: value * factor for key, value in self.seconds.items()}
        return replace(self, decided_s=decided_s, seconds=seconds)

    def line(self) -> Line:
        """As `nosepoint history --json` prints it. A flag or a name is there if any one frame had it."""
        lowest, seconds, states = self.lowest, self.seconds, self.seconds_by("sps")
        failed_share = seconds.get("failed_pmus", 0) / self.decided_s if self.decided_s else None
        return {
            "time": self.time_s,
            "step_s": self.span_s,
            "gap_s": self.gap_s,
            "margin_percent": lowest and lowest.percent,
            "margin_mw": lowest and lowest.mw,
            "uncertainty_percent": lowest and lowest.uncertainty_percent,
            "margin_trusted": lowest is not None and "untrusted" not in seconds,
            "distrust_reasons": sorted(self.seconds_by("distrust")),
            "trusted_margin_percent": self.trusted and self.trusted.percent,
            "unavailable_s": round(seconds.get("unavailable", 0), 3),
            "long_term_margin_percent": self.long_term and self.long_term[0],
            "long_term_margin_mw": self.long_term and self.long_term[1],
            "worst_outage_percent": self.worst_outage_percent,
            "sps": next((state for state in _SPS_STATES if state in states), None),
            "sps_blocks": sorted(self.seconds_by("block")),
            "sps_elements": sorted(self.seconds_by("element")),
            "trip_times": list(self.trip_times),
            "margin_alarm": "margin_alarm" in seconds,
            "n1_alarm": "n1_alarm" in seconds,
            "base_case_age_s": self.base_case_age_s,
            "pmu_availability_percent": None if failed_share is None else round(100 * (1 - failed_share), 4),
            "transfers": self.transfers,
        }


def _conditions(line: Line) -> list[str]:
    flags = {
        "unavailable": line["sps_blocks"] or not line["margin_trusted"],
        "untrusted": not line["margin_trusted"],
        "blocked": line["sps_blocks"],
        "margin_alarm": line["margin_alarm"],
        "n1_alarm": line["n1_alarm"],
    }
    return [
        f"sps:{line['sps']}",
        *(name for name, is_set in flags.items() if is_set),
        *(f"block:{block}" for block in line["sps_blocks"]),
        *(f"distrust:{reason}" for reason in line["distrust_reasons"]),
        *(f"element:{element}" for element in line["sps_elements"]),
    ]


def merged(
    intervals: Sequence[HistoryInterval], time_s: float | None = None, span_s: float = 0
) -> HistoryInterval:
    """One for all. It covers them, unless it is given a `time_s` and a `span_s`."""
    if time_s is None:
        time_s = min(interval.time_s for interval in intervals)
        span_s = max(interval.end_s for interval in intervals) - time_s
    seconds: Counter[str] = Counter()
    transfers: dict[str, dict[str, Any]] = {}
    for interval in intervals:
        seconds.update(interval.seconds)
        for name, transfer in interval.transfers.items():
            kept = transfers.get(name, transfer)
            transfers[name] = min(kept, transfer, key=_by_headroom) | {
                "alarm": kept["alarm"] or transfer["alarm"]
            }
    ages_s = (interval.base_case_age_s for interval in intervals)
    return HistoryInterval(
        time_s,
        span_s,
        sum(interval.decided_s for interval in intervals),
        _least(interval.trusted for interval in intervals),
        _least(interval.untrusted for interval in intervals),
        _least(interval.long_term for interval in intervals),
        _least(interval.worst_outage_percent for interval in intervals),
        max((age_s for age_s in ages_s if age_s is not None), default=None),
        dict(seconds),
        tuple(sorted({time_s for interval in intervals for time_s in interval.trip_times})),
        transfers,
    )


def _least(values: Iterable[Value | None]) -> Value | None:
    return min((value for value in values if value is not None), key=_figure, default=None)


def _figure(value: float | tuple[Any, ...]) -> float:
    return value[0] if isinstance(value, tuple) else value


def _by_headroom(transfer: dict[str, Any]) -> float:
    """With no headroom, a criterion means that an outage has no answer, and none that nothing is known."""
    if (headroom_mw := transfer["headroom_mw"]) is None:
        return -math.inf if transfer["limiting_criterion"] else math.inf
    return float(headroom_mw)
