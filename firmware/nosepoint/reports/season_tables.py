"""The tables of the season's report."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from nosepoint.journal.bundle import FOLDER, saved_bundle
from nosepoint.journal.event_spans import ALARM_KINDS, events_between
from nosepoint.journal.events import Event
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.journal.history.reader import END_OF_TIME_S
from nosepoint.journal.history.writer import DEGRADED, LISTED
from nosepoint.reports.table import Column, Row, Table
from nosepoint.wording import duration_text, utc_text

_LISTED_DAYS = 20
_QUOTED_NAME = re.compile(r"['\"].*['\"]")
_TIME = Column("time_utc", "Time, UTC")
_MESSAGE = Column("message", "Message")
_SHARE_COLUMNS = (
    Column("duration", "Time"),
    Column("seconds", "Seconds", 1),
    Column("percent", "Share, %", 3),
)


def _share(seconds: float, whole_s: float) -> Row:
    percent = 100 * seconds / whole_s if whole_s else None
    return {"duration": duration_text(seconds), "seconds": seconds, "percent": percent}


def availability(season: HistoryInterval, kept_from_s: float) -> Table:
    recorded_s, seconds = season.end_s - kept_from_s, Counter(season.seconds)
    times_s = {
        "Available: trusted, and not blocked": season.decided_s - seconds["unavailable"],
        "Blocked": seconds["blocked"],
        "Not blocked, but untrusted": seconds["unavailable"] - seconds["blocked"],
        "No frames decided: the appliance was stopped or held up": recorded_s - season.decided_s,
    }
    rows = [{"margin": name} | _share(max(time_s, 0), recorded_s) for name, time_s in times_s.items()]
    return Table((Column("margin", "The margin was"), *_SHARE_COLUMNS), rows if recorded_s else [])


def causes(season: HistoryInterval) -> Table:
    rows = [
        {"effect": effect, "cause": cause} | _share(seconds, season.decided_s)
        for effect, group in (("blocked", "block"), ("untrusted", "distrust"))
        for cause, seconds in sorted(season.seconds_by(group).items(), key=lambda each: -each[1])
    ]
    remark = "Shares are of the time in which frames were decided. One frame can have several causes."
    return Table((Column("effect", "Effect"), Column("cause", "Cause"), *_SHARE_COLUMNS), rows, remark)


def lowest_margins(days: Sequence[HistoryInterval]) -> Table:
    columns = (
        _TIME,
        Column("percent", "Margin, %", 2),
        Column("uncertainty_percent", "± points", 2),
        Column("mw", "Margin, MW", 0),
        Column("critical_bus", "Critical bus", 0),
    )
    lowest = sorted((day.trusted for day in days if day.trusted), key=lambda margin: margin.percent)
    rows = [margin._asdict() | {"time_utc": utc_text(margin.time_s)} for margin in lowest[:_LISTED_DAYS]]
    return Table(columns, rows, f"Each day's lowest, for the {_LISTED_DAYS} lowest days at most.")


def operations(journal: Path, since_s: float, until_s: float) -> Table:
    """Every alarm and trip. An alarm lasts until it clears, and one that a stop cut short has no length."""
    columns = (
        Column("id", "No.", 0),
        _TIME,
        Column("kind", "Kind"),
        Column("lasted_s", "Lasted, s", 1, can_be_unknown=False),
        Column("margin_percent", "Margin, %", 2),
        Column("long_term_margin_percent", "Long-term, %", 2),
        Column("message", "Why"),
        Column("bundle", "Bundle", can_be_unknown=False),
    )
    rows: list[Row] = []
    raised: dict[tuple[str, str], Row] = {}  # by kind, and by name where a kind has several
    kinds = ["trip", "started", *ALARM_KINDS, *(f"{kind}-cleared" for kind in ALARM_KINDS)]
    for event in events_between(journal, since_s, END_OF_TIME_S, kinds):
        names = _QUOTED_NAME.findall(event.message) if event.kind.startswith("transfer") else []
        alarm = event.kind.removesuffix("-cleared"), "".join(names)
        if event.kind == "started":
            raised.clear()
        elif event.kind.endswith("-cleared"):
            if row := raised.pop(alarm, None):
                row["lasted_s"] = event.time_s - row["time"]
        elif event.time_s < until_s:
            rows.append(_operation(journal, event))
            raised[alarm] = rows[-1]
    remark = f"Bundles are in {journal / FOLDER}. `nosepoint replay BUNDLE` decides one again."
    return Table(columns, rows, remark)


def _operation(journal: Path, event: Event) -> Row:
    trip = "trip" if event.details.get("mode") == "armed" else "would-be trip"
    line = event.details.get("instant") or {}
    is_gone = event.bundle and not saved_bundle(journal, event)
    return event.line() | {
        "time_utc": utc_text(event.time_s),
        "kind": trip if event.kind == "trip" else event.kind,
        "lasted_s": None,
        **{key: line.get(key) for key in ("margin_percent", "long_term_margin_percent")},
        "bundle": "not kept" if is_gone else event.bundle,
    }


def pmu_quality(seconds: Mapping[str, Counter[str]]) -> Table:
    problems = sorted(seconds.keys() - {LISTED, DEGRADED})
    headings = {problem: f"{problem.capitalize()}, s" for problem in problems}
    headings[DEGRADED] = "With channels dropped, s"
    columns = [Column("station", "Station"), Column("available_percent", "Available, %", 3)]
    columns += [Column(f"{state}_s", heading, 1) for state, heading in headings.items()]
    rows: list[Row] = []
    for station, listed_s in seconds.get(LISTED, Counter()).items():
        times_s = {f"{state}_s": seconds.get(state, Counter())[station] for state in headings}
        failed_s = sum(seconds[problem][station] for problem in problems)
        rows.append({"station": station, "available_percent": 100 * (1 - failed_s / listed_s), **times_s})
    rows.sort(key=lambda row: (row["available_percent"], -row[f"{DEGRADED}_s"]))
    remark = (
        "The worst first. Of the time in which frames were decided, in every hour that the season touches."
    )
    return Table(columns, rows, remark)


def changes_of_settings(settings: Sequence[tuple[float, dict[str, Any]]], since_s: float) -> Table:
    columns = (_TIME, Column("setting", "Setting"), Column("before", "Before"), Column("after", "After"))
    rows = [
        {"time_utc": utc_text(time_s)[:19], "setting": key, "before": _shown(old), "after": _shown(new)}
        for (_, before), (time_s, after) in pairwise(settings)
        if time_s >= since_s
        for key, old, new in _differences("", before, after)
    ]
    return Table(
        columns, rows, "`model` is a hash of the network. An upgrade can add settings or move defaults."
    )


def _differences(key: str, before: Any, after: Any) -> Iterator[tuple[str, object, object]]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _differences(f"{key}.{name}".lstrip("."), before.get(name), after.get(name))
    elif before != after:
        yield key, before, after


def _shown(value: object) -> str:
    if value is None:
        return "none"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def service(journal: Path, since_s: float, until_s: float) -> Table:
    events = events_between(journal, since_s, until_s, ("started", "stopped", "reloaded", "reset"))
    rows = [_event_row(event) | {"hash": event.details.get("fingerprint", "")[:12]} for event in events]
    columns = (_TIME, Column("kind", "Kind"), _MESSAGE, Column("hash", "Hash of the settings"))
    return Table(columns, rows, "A start with no stop before it follows a crash or a power cut.")


def troubles(journal: Path, since_s: float, until_s: float) -> Table:
    events = events_between(journal, since_s, until_s, ("trouble",))
    latest = {event.details["alarm"]: event for event in events}
    counts = Counter(event.details["alarm"] for event in events)
    rows = [
        _event_row(latest[name]) | {"alarm": name, "count": count} for name, count in counts.most_common()
    ]
    columns = (
        Column("alarm", "Alarm"),
        Column("count", "Times", 0),
        Column("time_utc", "Last, UTC"),
        _MESSAGE,
    )
    return Table(columns, rows)


def _event_row(event: Event) -> Row:
    return event.line() | {"time_utc": utc_text(event.time_s)[:19]}
