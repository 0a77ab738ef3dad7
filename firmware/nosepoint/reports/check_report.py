"""The report of `check`."""

from collections import Counter
from pathlib import Path

from nosepoint.commissioning.findings import CheckResult
from nosepoint.reports.drawing import PAPER, Figure, figure, plain, titled
from nosepoint.reports.page import Page
from nosepoint.reports.table import Column, Table
from nosepoint.site.loader import LoadedSite
from nosepoint.site.wiring import Wiring
from nosepoint.wording import listed

FINDING_COLUMNS = (
    Column("station", "Station"),
    Column("channel", "Channel", can_be_unknown=False),
    Column("kind", "Kind"),
    Column("problem", "Problem"),
    Column("fix", "Fix", can_be_unknown=False),
    Column("line", "At line", 0, can_be_unknown=False),
    Column("alternatives", "Or else"),
)
_UNCHECKED_COLUMNS = (
    Column("station", "Station"),
    Column("channel", "Channel"),
    Column("smallest_error_percent", "Smallest error that would show, %", 0, can_be_unknown=False),
)
_AREA_COLUMNS = (
    Column("buses", "Weakest buses"),
    Column("margin_percent", "Margin, %", 1),
    Column("seen", "Seen"),
    Column("uncertainty_percent", "± points", 1),
    Column("trusted", "Trusted"),
    Column("confirmations", "Confirmed by", can_be_unknown=False),
    Column("helpful_buses", "PMUs that would help", can_be_unknown=False),
    Column("uncertainty_with_them_percent", "± points with them", 1),
    Column("stages", "Stages", can_be_unknown=False),
)
_DRAWN_STATIONS = 40


def finding_table(result: CheckResult) -> Table:
    rows = [
        vars(finding) | {"alternatives": "; ".join(finding.alternatives), "severity": "critical"}
        for finding in result.findings
    ]
    return Table(FINDING_COLUMNS, rows)


def check_report(site: LoadedSite, result: CheckResult, source: str) -> Page:
    count = len(result.findings)
    verdict = "Passed." if result.ok else f"Failed, with {count} finding{'s' if count > 1 else ''}."
    title = f"Commissioning check: {Path(site.file.name).name}"
    page = Page(title, verdict, None if result.ok else "critical")
    page.facts(
        {
            "data": source,
            "network": site.network.name if site.network else "none",
            "frames": f"{result.frames:,}",
            "channels": f"{result.channels:,}",
        }
    )
    page.table("Findings", finding_table(result))
    areas = [
        {key: listed(value) if isinstance(value, tuple) else value for key, value in vars(area).items()}
        for area in result.weak_areas
    ]
    page.table("Weak areas", Table(_AREA_COLUMNS, areas))
    caption = f"Up to {_DRAWN_STATIONS} stations, those with findings first."
    page.figure("Channels by station", _station_figure(site.wiring, result), caption)
    unchecked = [vars(one) | {"channel": one.channel or "(its clock)"} for one in result.unchecked]
    remark = "These have too little redundancy to be checked. Verify them by other means."
    page.table("Not checked", Table(_UNCHECKED_COLUMNS, unchecked, remark))
    page.notes("Notes", result.notes)
    return page


def _station_figure(wiring: Wiring, result: CheckResult) -> Figure:
    channels = wiring.channels
    faulty = {(finding.station, finding.channel) for finding in result.findings}
    unchecked = {(one.station, one.channel) for one in result.unchecked}
    counts: Counter[tuple[str, str]] = Counter()
    for wire in wiring.wires:
        station = channels.stations[wire.station]
        verdict = "Not checked" if (station, wire.name) in unchecked else "No finding"
        # A finding may name the whole station, the channel, or one of its phases.
        is_faulty = any((station, name) in faulty for name in (None, wire.name, *wire.phasor_names))
        counts[station, "Finding" if is_faulty else verdict] += 1
    stations = sorted(channels.stations, key=lambda at: (-counts[at, "Finding"], -counts[at, "Not checked"]))
    del stations[_DRAWN_STATIONS:]
    places = list(range(len(stations)))
    styles = (
        ("Finding", PAPER.critical, "x"),
        ("Not checked", PAPER.warning, "/"),
        ("No finding", PAPER.faint, ""),
    )
    traces = [
        {
            "type": "bar",
            "name": verdict,
            "x": places,
            "y": [counts[station, verdict] for station in stations],
            "marker": {"color": colour, "pattern": {"shape": shape}},
        }
        for verdict, colour, shape in styles
    ]
    x = {"tickvals": places, "ticktext": [plain(station) for station in stations]}
    return figure(PAPER, traces, x, titled("Channels"), barmode="stack")
