"""A site's transfers: as they stand, at their worst, and over time."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.reports.drawing import Figure, Palette, figure, line, plain, titled
from nosepoint.reports.history import time_axis
from nosepoint.reports.table import Column, Row, Table
from nosepoint.wording import utc_text

_COLUMNS = (
    Column("transfer", "Transfer"),
    Column("headroom_mw", "Headroom, MW", 0, meaning="the secure limit less the flow"),
    Column("import_mw", "Flow, MW", 0),
    Column(
        "secure_import_mw",
        "Limit, MW",
        0,
        meaning="the most that can flow and stay secure after any one of its outages",
    ),
    Column("limiting_outage", "Limiting outage"),
    Column("note", "Note"),
)


def live_transfer_table(transfers: Mapping[str, Mapping[str, Any]]) -> Table:
    """From the `transfers` of a line. Those in alarm come first."""
    rows = sorted((_row(*each) for each in transfers.items()), key=lambda row: not row["alarm"])
    return Table(_COLUMNS, rows, None if rows else "The site file names no `transfers`.")


def _row(name: str, transfer: Mapping[str, Any]) -> Row:
    solved, outages = transfer["outages_solved"], transfer["outages"]
    notes = [
        transfer["reason"],
        " at ".join(filter(None, [transfer["limiting_criterion"], transfer["limiting_element"]])),
        solved != outages and f"{solved or 0:,} of {outages:,} outages solved",
    ]
    severity = "warning" if transfer["alarm"] else None
    return {**transfer, "transfer": name, "note": "; ".join(filter(None, notes)), "severity": severity}


def headroom_figure(intervals: Sequence[HistoryInterval], palette: Palette) -> Figure:
    times = [utc_text(interval.time_s + interval.span_s / 2) for interval in intervals]
    names = dict.fromkeys(name for interval in intervals for name in interval.transfers)
    dashes = ("solid", "dash", "dot", "dashdot")
    styles = cycle((colour, 2, dash) for colour in (palette.ink, palette.faint) for dash in dashes)
    traces = []
    for name, style in zip(names, styles, strict=False):
        headroom_mw = [each.transfers.get(name, {}).get("headroom_mw") for each in intervals]
        traces.append(line(plain(name), times, headroom_mw, *style))
    y = titled("Headroom, MW", hoverformat=",.0f", rangemode="tozero")
    y |= {"zeroline": True, "zerolinecolor": palette.warning}
    return figure(palette, traces, time_axis(intervals), y, showlegend=True)
