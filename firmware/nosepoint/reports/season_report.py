"""The evidence of a season in service: what a review of the scheme asks for, from the journal alone."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from math import floor
from pathlib import Path

from nosepoint.journal.event_spans import event_marks
from nosepoint.journal.events import read_events
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.reader import DAY_S, History, round_step_s
from nosepoint.reports import season_tables
from nosepoint.reports.drawing import PAPER
from nosepoint.reports.history import history_figure, with_gaps
from nosepoint.reports.page import Page
from nosepoint.reports.table import Table
from nosepoint.reports.transfer_history import headroom_figure, live_transfer_table
from nosepoint.site.sps import SpsSettings
from nosepoint.wording import duration_text, utc_text

_POINTS = 1500
_NO_CLAIM = "This is a record for a review of the scheme, such as under PRC-012. It claims no compliance."


def season_report(journal: Path, name: str, since_s: float, until_s: float) -> Page:
    history = History(journal)
    days = list(history.intervals(since_s, until_s, DAY_S))
    if days:  # where only coarse steps are left, they may reach beyond the span
        since_s, until_s = min(since_s, days[0].time_s), max(until_s, days[-1].end_s)
    season = merged(days, since_s, until_s - since_s)
    kept_from_s = min(max((history.extent() or [until_s])[0], since_s), until_s)
    settings = [(time_s, each) for time_s, each in history.settings() if time_s < until_s]
    latest = settings[-1][1] if settings else None
    operations = season_tables.operations(journal, since_s, until_s)

    severities = {row["severity"] for row in operations.rows}
    is_doubtful = severities or not season.trusted
    severity = "critical" if "critical" in severities else "warning" if is_doubtful else None
    page = Page(f"Season: {name}", _verdict(season, until_s - kept_from_s, operations), severity)
    modes = [each["sps"]["mode"] for _, each in settings[-1 - sum(at_s > since_s for at_s, _ in settings) :]]
    page.facts(
        {
            "from, UTC": utc_text(since_s)[:19],
            "to, UTC": utc_text(until_s)[:19],
            "length": duration_text(season.span_s),
            "mode": ", then ".join(mode for mode, _ in groupby(modes)) or "unknown",
        }
    )
    page.table("Availability", season_tables.availability(season, kept_from_s))
    if days:
        step_s = round_step_s((until_s - kept_from_s) / _POINTS)
        steps = list(with_gaps(history.intervals(since_s, until_s, step_s), kept_from_s, until_s))
        sps = SpsSettings.model_validate(latest["sps"]) if latest else None
        marks = event_marks(journal, kept_from_s, until_s, 10 * step_s)
        chart = history_figure(steps, sps, PAPER, marks, has_network=not latest or bool(latest["model"]))
        caption = (
            f"Each point is the lowest of {duration_text(step_s)}. The thresholds are the last in force."
        )
        page.figure("Margin over time", chart, caption)
        if season.transfers:
            caption = "Each point is the least of its step, trusted or not."
            page.figure("Transfers over time", headroom_figure(steps, PAPER), caption)
            page.table("Each transfer at its least headroom", live_transfer_table(season.transfers))
    page.table("Time blocked or untrusted, by cause", season_tables.causes(season), "None recorded.")
    page.table("The lowest trusted margins", season_tables.lowest_margins(days))
    page.table("Alarms and trips", operations, "None.")
    page.table("PMU quality", season_tables.pmu_quality(history.pmu_seconds(since_s, until_s)))
    page.table("Changes of settings", season_tables.changes_of_settings(settings, since_s), "None recorded.")
    page.table("Starts, stops and resets", season_tables.service(journal, since_s, until_s))
    page.table("The appliance's own alarms", season_tables.troubles(journal, since_s, until_s))
    page.notes("Notes", [_NO_CLAIM, *_limits_of_the_record(journal, since_s, kept_from_s)])
    return page


def _verdict(season: HistoryInterval, recorded_s: float, operations: Table) -> str:
    kinds = Counter(row["kind"] for row in operations.rows)
    trips, would_be = kinds.pop("trip", 0), kinds.pop("would-be trip", 0)
    available, lowest = "", "No trusted margin was recorded."
    if recorded_s:
        usable_s = season.decided_s - season.seconds.get("unavailable", 0)
        percent = floor(1e4 * usable_s / recorded_s) / 100
        available = f"The margin was available for {percent:.2f} % of the time. "
    if low := season.trusted:
        lowest = f"The lowest trusted margin was {low.percent:.2f} %, at {utc_text(low.time_s)[:19]} UTC."
    return f"{available}Alarms: {kinds.total():,}. Would-be trips: {would_be:,}. Trips: {trips:,}. {lowest}"


def _limits_of_the_record(journal: Path, since_s: float, kept_from_s: float) -> Iterator[str]:
    if kept_from_s > since_s:
        yield f"There is no history before {utc_text(kept_from_s)[:19]} UTC. Shares leave that time out."
    if read_events(journal, limit=1) and not read_events(journal, event_id=1):
        yield "The journal has passed `journal.max_events`, so its oldest alarms may be missing."
