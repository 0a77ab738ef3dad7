"""The margin over time, with its gaps and its events."""

import math
from collections.abc import Iterable, Iterator, Sequence

from nosepoint.journal.event_spans import EventMark
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.reports.drawing import Figure, Palette, Part, figure, line, plain, rule, titled
from nosepoint.reports.table import Row, csv_columns
from nosepoint.site.sps import SpsSettings
from nosepoint.wording import utc_text

HISTORY_COLUMNS = csv_columns(
    "time time_utc step_s gap_s margin_percent margin_mw margin_trusted trusted_margin_percent "
    "long_term_margin_percent worst_outage_percent sps pmu_availability_percent"
)

_MARKED_TRIPS = 32
_LEAST_GAP_HEIGHT = 0.04  # a second lost in a day must still show
_MARK_SYMBOLS = {"info": "circle", "warning": "triangle-up", "critical": "square"}


def history_row(interval: HistoryInterval) -> Row:
    return interval.line() | {"time_utc": utc_text(interval.time_s)}


def with_gaps(
    intervals: Iterable[HistoryInterval], since_s: float, until_s: float
) -> Iterator[HistoryInterval]:
    """With an empty interval wherever a second or more of the span has none."""
    for interval in intervals:
        if interval.time_s - since_s >= 1:
            yield HistoryInterval(since_s, interval.time_s - since_s, 0)
        yield interval
        since_s = interval.end_s
    if until_s - since_s >= 1:
        yield HistoryInterval(since_s, until_s - since_s, 0)


def history_figure(
    intervals: Sequence[HistoryInterval],
    sps: SpsSettings | None,
    palette: Palette,
    marks: Sequence[EventMark] = (),
    has_network: bool = True,
) -> Figure:
    lowest = [interval.lowest for interval in intervals]
    margins = [margin.percent for margin in lowest if margin]
    top = 1.15 * max([sps.alarm_percent if sps else 0, *margins]) or 1
    traces, drawn = _margin_traces(intervals, palette, has_network), [0, *margins]
    middles = [utc_text(interval.time_s + interval.span_s / 2) for interval in intervals]
    for name, values, dash in (
        ("Long-term", [interval.long_term and interval.long_term[0] for interval in intervals], "dash"),
        ("Worst outage", [interval.worst_outage_percent for interval in intervals], "dot"),
    ):
        # One far below zero would squeeze the margin, which matters more, into a sliver.
        if on_scale := [value for value in values if value is not None and value > -top]:
            traces.append(line(name, middles, values, palette.muted, 1.5, dash))
            drawn += on_scale
    traces += [*_gap_bars(intervals, middles, palette), *_event_markers(marks, palette)]
    shapes = _thresholds(sps, margins, palette) if sps else []
    trips = [time_s for interval in intervals for time_s in interval.trip_times][-_MARKED_TRIPS:]
    for time_s in trips:  # the stages follow each other too closely for a label each
        label = "Tripped " if time_s == trips[0] else ""
        shapes.append(rule("x", utc_text(time_s), label, palette.critical, "solid"))
    top = max(top, 1.15 * max(drawn))
    y = titled("Margin, %", range=[min(drawn) - 0.03 * top, top], hoverformat=".2f", zeroline=True)
    share = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    y |= {"zerolinecolor": palette.faint}
    return figure(palette, traces, time_axis(intervals), y, shapes=shapes, showlegend=True, yaxis2=share)


def time_axis(intervals: Sequence[HistoryInterval]) -> Part:
    axis: Part = {"type": "date", "nticks": 6, "tickangle": 0}
    if intervals and intervals[-1].end_s > intervals[0].time_s:
        axis["range"] = [utc_text(intervals[0].time_s), utc_text(intervals[-1].end_s)]
    return axis


def _margin_traces(intervals: Sequence[HistoryInterval], palette: Palette, has_network: bool) -> list[Part]:
    """An untrusted margin is drawn only where it is the step's lowest."""
    trusted = [interval.trusted for interval in intervals]
    untrusted = [each.untrusted if each.lowest is each.untrusted else None for each in intervals]
    traces = []
    for name, margins, colour, width in (
        ("Margin", trusted, palette.ink, 2.5),
        ("Not trusted" if has_network else "Model-free", untrusted, palette.doubt, 1.5),
    ):
        if any(margins):
            times = [utc_text((low or each).time_s) for low, each in zip(margins, intervals, strict=True)]
            trace = line(name, times, [low and low.percent for low in margins], colour, width)
            trace |= {"mode": "lines+markers", "marker": {"size": width + 0.5}}  # a lone point has no line
            if margins is trusted:
                spread = [low and low.uncertainty_percent for low in margins]
                trace["error_y"] = {"array": spread, "color": palette.faint, "thickness": 1, "width": 0}
            traces.append(trace)
    return traces


def _gap_bars(intervals: Sequence[HistoryInterval], middles: list[str], palette: Palette) -> list[Part]:
    """As high as the share of the step in which no frame was decided."""
    gaps = [(each, middle) for each, middle in zip(intervals, middles, strict=True) if each.gap_s >= 1]
    bars = {
        "name": "No frames",
        "type": "bar",
        "yaxis": "y2",
        "x": [middle for _, middle in gaps],
        "y": [max(each.gap_s / each.span_s, _LEAST_GAP_HEIGHT) for each, _ in gaps],
        "width": [1000 * each.span_s for each, _ in gaps],
        "marker": {"color": palette.doubt, "opacity": 0.25, "line": {"width": 0}},
        "hovertext": [f"No frames for {each.gap_s:,.0f} s" for each, _ in gaps],
        "hoverinfo": "text",
    }
    return [bars] if gaps else []


def _event_markers(marks: Sequence[EventMark], palette: Palette) -> list[Part]:
    marks = sorted(marks, key=lambda mark: list(_MARK_SYMBOLS).index(mark.severity))  # the worst on top

    def text(mark: EventMark) -> str:
        more = f"<br>and {mark.events - 1:,} more of this kind" if mark.events > 1 else ""
        return f"{utc_text(mark.time)[:19]} {mark.kind}<br>{plain(mark.message[:90])}{more}"

    markers = {
        "name": "Events",
        "mode": "markers",
        "yaxis": "y2",
        "x": [utc_text(mark.time) for mark in marks],
        "y": [0.99] * len(marks),
        "marker": {
            "size": 8,
            "symbol": [_MARK_SYMBOLS[mark.severity] for mark in marks],
            "color": [palette.of(mark.severity) for mark in marks],
        },
        "hovertext": list(map(text, marks)),
        "hoverinfo": "text",
        "cliponaxis": False,
    }
    return [markers] if marks else []


def _thresholds(sps: SpsSettings, margins: Sequence[float], palette: Palette) -> list[Part]:
    levels = (("Alarm", sps.alarm_percent, palette.warning), ("Trip", sps.trip_percent, palette.critical))
    lowest = min(margins, default=math.inf)
    return [
        rule("y", percent, f" {name} {percent:g} %", colour if lowest < percent else palette.muted)
        for name, percent, colour in levels
    ]
