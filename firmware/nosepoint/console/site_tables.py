"""The tables about a running site: its streams, PMUs, events, advice and model-free estimates."""

from collections import defaultdict
from pathlib import Path

from nosepoint.appliance.input_watch import LATE_ALARM
from nosepoint.c37118.samples import folded
from nosepoint.console.messages import StationFacts, Update
from nosepoint.errors import NoSolutionError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.journal.bundle import saved_bundle
from nosepoint.journal.events import read_events
from nosepoint.methods.indicators import Indicators
from nosepoint.pdc.health import Health, PmuStatistics
from nosepoint.pdc.quality import Quality
from nosepoint.reports.grid_tables import INDEX_COLUMNS
from nosepoint.reports.table import Column, Row, Table
from nosepoint.stability.shedding import SheddingPlan
from nosepoint.wording import utc_text

_LISTED_EVENTS, _SAVED_EVENTS = 500, 50_000
_PMU_COLUMNS = (
    Column("station", "Station"),
    Column("bus", "Bus", 0, can_be_unknown=False),
    Column("state", "State"),
    Column("stream", "Stream", 0),
    Column("frequency_hz", "Frequency, Hz", 3),
    Column("latency_ms", "Latency, ms", 0),
    Column("loss_percent", "Loss, %", 2),
    Column("dropped_channels", "Dropped channels"),
)
_STREAM_COLUMNS = (
    Column("stream", "Stream", 0),
    Column("url", "Address"),
    Column("state", "State"),
    Column("frames_per_second", "Frames/s", 0),
    Column("latency_ms", "Latency, ms", 0),
    *(Column(count, count.capitalize(), 0) for count in ("received", "lost", "late")),
    Column("bad_checksums", "Bad checksums", 0),
)
_EVENT_COLUMNS = (
    Column("id", "No.", 0),
    Column("time_utc", "Time, UTC"),
    Column("kind", "Kind"),
    Column("message", "Message"),
    Column("bundle_url", "Bundle", can_be_unknown=False),
)
_SHEDDING_COLUMNS = (
    Column("bus", "Bus", 0),
    Column("name", "Name"),
    Column("shed_mw", "Shed, MW", 1),
    Column("load_mw", "Of its load, MW", 1),
)
_ESTIMATE_COLUMNS = (
    Column("name", "Load or corridor"),
    Column("margin_percent", "Margin, %", 1),
    Column("uncertainty_percent", "± points", 1, meaning="half the 95 % interval of that margin"),
    Column("load_mw", "Load, MW", 1),
    *INDEX_COLUMNS,
)


def pmu_table(update: Update, health: Health | None, stations: dict[str, StationFacts]) -> Table:
    """The site's PMUs, those in trouble first."""
    measurements, failed = update.instant.measurements, update.line["failed_pmus"]
    is_late, heard = LATE_ALARM in update.line["alarms"], defaultdict(list)
    for pmu in health.pmus if health else ():
        heard[folded(pmu.station)].append(pmu)
    dropped = defaultdict(list)
    for channel in update.line["dropped_channels"]:
        dropped[channel["station"]].append(channel["channel"])

    def row(station: str, frequency_hz: float) -> Row:
        facts = stations.get(station)  # just after a reload, the frame may hold others
        pmu = facts and _best_path(facts, heard[folded(facts.name)])
        state = failed.get(station) or ("late" if is_late else "degraded" if dropped[station] else "good")
        return {
            "station": station,
            "bus": facts and facts.bus,
            "state": state,
            "stream": pmu and pmu.stream_id,
            "frequency_hz": frequency_hz if 0 < frequency_hz < 1e6 else None,
            "latency_ms": pmu and pmu.latency_ms,
            "loss_percent": pmu and pmu.loss_percent,
            "dropped_channels": ", ".join(dropped[station]),
            "severity": None if state == "good" else "warning",
        }

    rows = map(row, measurements.channels.stations, measurements.frequency_hz.tolist())
    return Table(_PMU_COLUMNS, sorted(rows, key=lambda row: row["severity"] is None))


def _best_path(station: StationFacts, namesakes: list[PmuStatistics]) -> PmuStatistics | None:
    """A PMU may arrive in several streams."""
    paths = [pmu for pmu in namesakes if station.idcode in (None, pmu.idcode)]
    return min(paths, key=lambda pmu: pmu.quality != Quality.GOOD, default=None)


def stream_table(update: Update, health: Health | None) -> Table:
    late = "late" if LATE_ALARM in update.line["alarms"] else None
    rows = [
        {
            "stream": stream.stream_id,
            "url": stream.url,
            "state": stream.problem or late or "good",
            "frames_per_second": stream.frames_per_second,
            "latency_ms": stream.latency_ms,
            "received": stream.frames.received,
            "lost": stream.frames.lost,
            "late": stream.frames.late,
            "bad_checksums": stream.bad_checksums,
            "severity": "warning" if stream.problem or late else None,
        }
        for stream in (health.streams if health else ())
    ]
    return Table(_STREAM_COLUMNS, sorted(rows, key=lambda row: row["severity"] is None))


def event_table(journal: Path, is_whole: bool) -> Table:
    """The newest first."""
    events = read_events(journal, limit=_SAVED_EVENTS + 1 if is_whole else _LISTED_EVENTS)
    if len(events) > _SAVED_EVENTS:
        raise NoSolutionError(f"there are over {_SAVED_EVENTS:,} events; `nosepoint events` lists them")
    rows = [
        {
            "id": event.id,
            "time": event.time_s,
            "time_utc": utc_text(event.time_s),
            "kind": event.kind,
            "message": event.message,
            "bundle_url": f"/api/events/{event.id}/bundle" if saved_bundle(journal, event) else None,
            "severity": None if event.severity == "info" else event.severity,
        }
        for event in reversed(events)
    ]
    remark = f"The last {_LISTED_EVENTS}. The CSV has all."
    return Table(_EVENT_COLUMNS, rows, remark if len(rows) == _LISTED_EVENTS else None)


def shedding_table(advice: SheddingPlan, point: OperatingPoint, margin_name: str) -> Table:
    network = point.network
    rows = [
        {
            "bus": bus,
            "name": network.buses.name[network.bus_position(bus)],
            "shed_mw": shed_mw,
            "load_mw": float(point.load_pu[network.bus_position(bus)].real) * network.base_mva,
        }
        for bus, shed_mw in advice.shed_mw.items()
    ]
    target = f"{advice.target_percent:g} %"
    remark = f"Shedding {advice.total_mw:,.0f} MW brings the {margin_name} to {advice.margin_percent:.1f} %."
    if not advice.reaches_target:
        remark = f"No plan was found that reaches {target}. {remark if rows else ''}".strip()
    elif not rows:
        remark = f"None is needed: the {margin_name} is above {target}."
    totals = {"target_percent": advice.target_percent, "margin_percent": advice.margin_percent}
    return Table(_SHEDDING_COLUMNS, rows, remark, totals | {"shed_mw": advice.total_mw})


def estimate_table(indicators: Indicators) -> Table:
    loads = indicators.loads.rows() if indicators.loads else []
    found = [load | {"name": str(load["load"])} for load in loads]
    found += [
        corridor.indices.row(0) | {"name": corridor.name, "load_mw": corridor.load_mw}
        for corridor in indicators.corridors
        if corridor.indices
    ]
    rows = [{column.key: each.get(column.key) for column in _ESTIMATE_COLUMNS} for each in found]
    remark = "From phasors alone. They know no generator limits, and never trip."
    return Table(_ESTIMATE_COLUMNS, rows, remark if rows else f"None: {indicators.reason}.")
