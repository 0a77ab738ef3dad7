"""The report of `replay`, in memory that does not grow with the recording."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from nosepoint.instant import Instant
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.reports.diagram import diagram_figure
from nosepoint.reports.drawing import PAPER
from nosepoint.reports.grid_tables import live_bus_table
from nosepoint.reports.history import history_figure
from nosepoint.reports.layout import lay_out
from nosepoint.reports.page import Page
from nosepoint.reports.table import Column, Row, Table, csv_columns
from nosepoint.site.loader import LoadedSite
from nosepoint.site.sps import MAX_STAGES
from nosepoint.wording import listed, utc_text

INSTANT_COLUMNS = csv_columns(
    "time time_utc lambda_max margin_percent margin_mw uncertainty_percent estimated_margin_percent side "
    "critical_buses reason worst_outage worst_outage_percent n1_alarm sps sps_reason margin_trusted"
)
_CHANGE_COLUMNS = (
    Column("time_utc", "Time, UTC"),
    Column("margin_percent", "Margin, %", 2),
    Column("sps", "Scheme"),
    Column("sps_reason", "Why"),
)
_SEVERITIES = {"alarm": "warning", "blocked": "warning", "timing": "critical", "tripped": "critical"}
_MOST_POINTS = 2000
_MOST_CHANGES = 1000


def instant_row(instant: Instant) -> Row:
    line = instant.line()
    worst = line["worst_outage"] or {}
    return line | {
        "time_utc": utc_text(instant.time_s),
        "estimated_margin_percent": instant.indicators.margin_percent,
        "critical_buses": " ".join(map(str, line["critical_buses"])),
        "worst_outage": worst.get("outage"),
        "worst_outage_percent": worst.get("lower_margin_percent"),
    }


class ReplayDigest:
    def __init__(self, site: LoadedSite) -> None:
        self._site = site
        self._points: list[HistoryInterval] = []
        self._pending: list[HistoryInterval] = []  # too few as yet to make the next of `_points`
        self._stride = 1
        self._changes: list[Row] = []
        self._change_count, self._last_verdict = 0, object()
        self._states: Counter[str] = Counter()
        self._known, self._first_s, self._last_s = 0, 0.0, 0.0
        self._lowest: tuple[float, Instant] | None = None  # of those trusted and not blocked
        self._tripped: list[int] = []  # on these frames
        self._latched_before: list[int] = []

    def take(self, instant: Instant) -> None:
        frame = HistoryInterval.of(instant.line(), len(instant.measurements.channels.stations))
        decision = instant.decision
        self._tripped += [trip.stage for trip in decision.trips]
        if not self._states:
            self._first_s = instant.time_s
            self._latched_before = [stage for stage in decision.tripped_stages if stage not in self._tripped]
        self._last_s = instant.time_s
        self._states[decision.state] += 1
        self._keep(frame)
        self._known += frame.lowest is not None
        # A site with no network has only its estimate.
        usable = frame.lowest if instant.assessment is None and not decision.blocks else frame.trusted
        if usable and (self._lowest is None or usable.percent < self._lowest[0]):
            self._lowest = usable.percent, instant
        if (verdict := (decision.state, decision.blocks, decision.tripped_stages)) != self._last_verdict:
            self._last_verdict, self._change_count = verdict, self._change_count + 1
            if len(self._changes) < _MOST_CHANGES or decision.trips:
                margin = frame.lowest and frame.lowest.percent
                marks = {"margin_percent": margin, "severity": _SEVERITIES.get(decision.state)}
                self._changes.append(instant_row(instant) | marks)

    @property
    def counts(self) -> str:
        return f"{self._states.total():,} instants, {self._known:,} with a margin"

    @property
    def verdicts(self) -> tuple[str, str]:
        return self._margin_verdict(), self._trip_verdict()

    def report(self, source: str, backend: str, comparison: str | None, differs: bool) -> Page:
        """`comparison` is with the live run, where the frames come from a bundle."""
        site, sps = self._site, self._site.settings.sps
        is_doubtful = self._states["alarm"] or self._latched_before or differs or not self._lowest
        severity = "critical" if self._tripped else "warning" if is_doubtful else None
        verdict = " ".join(filter(None, [*self.verdicts, comparison]))
        page = Page(f"Replay: {Path(site.file.name).name}", verdict, severity)
        page.facts(
            {
                "data": source,
                "network": site.network.name if site.network else "none",
                "from, UTC": utc_text(self._first_s),
                "to, UTC": utc_text(self._last_s),
                "length": self.counts,
                "the scheme": ", ".join(f"{state} {number:,}" for state, number in self._states.items()),
                "settings": f"alarm {sps.alarm_percent:g} %, trip {sps.trip_percent:g} %, {sps.delay_s:g} s",
                "back end": backend,
            }
        )
        caption = "A gap is an unknown margin."
        if self._stride > 1:
            caption = f"Each point is the lowest of {self._stride} instants. {caption}"
        points = self._points + ([merged(self._pending)] if self._pending else [])
        points = [replace(point, decided_s=point.span_s) for point in points]
        chart = history_figure(points, sps, PAPER, has_network=site.network is not None)
        page.figure("Margin over time", chart, caption)
        is_cut = self._change_count > len(self._changes)
        remark = f"Of {self._change_count:,} changes, the first and every trip." if is_cut else None
        page.table("Decisions", Table(_CHANGE_COLUMNS, self._changes, remark))
        if self._lowest:
            _add_weak_buses(page, self._lowest[1])
        return page

    def _keep(self, frame: HistoryInterval) -> None:
        self._pending.append(frame)
        if len(self._pending) == self._stride:
            self._points.append(merged(self._pending))
            self._pending = []
        if len(self._points) == _MOST_POINTS:
            self._points = [merged(self._points[first : first + 2]) for first in range(0, _MOST_POINTS, 2)]
            self._stride *= 2

    def _margin_verdict(self) -> str:
        if not self._known:
            return "The margin was never known."
        if self._lowest is None:
            return "The margin was blocked or untrusted throughout."
        percent, instant = self._lowest
        what = "trusted margin" if self._site.network else "model-free estimate of the margin"
        return f"The lowest {what} was {percent:.2f} %, at {utc_text(instant.time_s)} UTC."

    def _trip_verdict(self) -> str:
        tripped, before = listed(self._tripped, MAX_STAGES), listed(self._latched_before, MAX_STAGES)
        what = f"Stage {tripped}" if tripped else "Nothing more" if before else "Nothing"
        earlier = f"Stage {before} was latched before these frames. " if before else ""
        return f"{earlier}{what} would have tripped."


def _add_weak_buses(page: Page, instant: Instant) -> None:
    if instant.margin and instant.assessment and instant.assessment.basis:
        point = instant.assessment.basis.point
        diagram = diagram_figure(point, instant.margin, lay_out(point.network), PAPER)
        page.figure("The network at the lowest trusted margin", diagram, "Squares are plants.")
        page.table("Buses at the lowest trusted margin", live_bus_table(instant, point, instant.margin))
