"""Prometheus metrics. A figure that is unknown or stale is left out, never given as zero."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from nosepoint.console.live import FRAME_BUCKETS_S, Live
from nosepoint.console.messages import Update
from nosepoint.pdc.health import Health
from nosepoint.protection.decision import SpsState
from nosepoint.site.sps import Mode

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Kind = type[GaugeMetricFamily | CounterMetricFamily]

_TRANSFER_GAUGES = {
    "import_mw": "The flow now.",
    "secure_import_mw": "The secure limit of that flow.",
    "headroom_mw": "The limit less the flow.",
    "alarm": "1 while the headroom is below its threshold.",
}


def metrics_text(live: Live) -> bytes:
    class LiveCollector(Collector):
        def collect(self) -> Iterable[Metric]:
            yield from _appliance(live)
            if live.update and not live.stale:
                yield from _grid(live.update)
            if live.health and not live.is_stalled:
                yield from _streams(live.health)

    registry = CollectorRegistry()
    registry.register(LiveCollector())
    return generate_latest(registry)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"nosepoint_{name}", meaning, value)


def _labelled(
    name: str, meaning: str, label: str, values: Mapping[str, float | None], kind: Kind = GaugeMetricFamily
) -> Metric:
    family = kind(f"nosepoint_{name}", meaning, labels=[label])
    for text, value in values.items():
        if value is not None:
            family.add_metric([text], value)
    return family


def _appliance(live: Live) -> Iterator[Metric]:
    sps = live.site.sps
    known = not live.stale and live.update is not None and live.update.instant.margin is not None
    yield _gauge("stale", "1 while no frame is being decided, or the frames are late.", live.stale)
    yield _gauge("margin_known", "1 while the exact margin is known.", known)
    trusted = known and live.update is not None and live.update.line["margin_trusted"]
    yield _gauge("margin_trusted", "1 while it is also within its stated interval.", trusted)
    yield _labelled(
        "sps_mode", "1 for the mode in force.", "mode", {m: m == sps.mode for m in get_args(Mode)}
    )
    yield _gauge("alarm_below_percent", "The alarm threshold.", sps.alarm_percent)
    yield _gauge("trip_below_percent", "The trip threshold.", sps.trip_percent)
    yield CounterMetricFamily("nosepoint_trips", "Frames on which a stage tripped.", live.trips)
    buckets = list(zip([*map(str, FRAME_BUCKETS_S), "+Inf"], accumulate(live.frame_counts), strict=True))
    meaning = "From a snapshot to the outputs."
    yield HistogramMetricFamily("nosepoint_frame_seconds", meaning, buckets, live.frames_total_s)


def _grid(update: Update) -> Iterator[Metric]:
    line, stations = update.line, update.instant.measurements.channels.stations
    worst = line["worst_outage"] or {}
    yield _gauge("frame_timestamp_seconds", "The time of the latest frame.", line["time"])
    yield _gauge("lambda_max", "The loading at collapse, where the present is 1.", line["lambda_max"])
    yield _gauge("margin_percent", "The distance to collapse.", line["margin_percent"])
    yield _gauge("margin_mw", "The distance to collapse.", line["margin_mw"])
    yield _gauge(
        "long_term_margin_percent", "Once the slow controls have acted.", line["long_term_margin_percent"]
    )
    yield _gauge("long_term_margin_mw", "Once the slow controls have acted.", line["long_term_margin_mw"])
    yield _gauge("margin_alarm", "1 while either margin is in alarm.", line["margin_alarm"])
    yield _gauge("base_case_age_seconds", "Of the base case in use.", line["base_case_age_s"])
    elements = {element.name: element.picked_up for element in update.instant.decision.elements}
    yield _labelled("sps_element", "1 while that trip element is picked up.", "element", elements)
    yield _gauge("margin_uncertainty_percent", "Half the 95 % interval.", line["uncertainty_percent"])
    yield _gauge("estimated_margin_percent", "From phasors alone.", line["indicators"]["margin_percent"])
    yield _gauge("n1_margin_percent", "The margin after the worst outage.", worst.get("lower_margin_percent"))
    yield _gauge("n1_alarm", "1 while that margin is below its threshold.", line["n1_alarm"])
    for key, meaning in _TRANSFER_GAUGES.items():
        values = {name: transfer[key] for name, transfer in line["transfers"].items()}
        yield _labelled(f"transfer_{key}", meaning, "transfer", values)
    limiting = GaugeMetricFamily(
        "nosepoint_transfer_limit", "1 for what binds.", labels=["transfer", "outage", "criterion"]
    )
    for name, transfer in line["transfers"].items():
        if transfer["limiting_outage"]:
            limiting.add_metric([name, transfer["limiting_outage"], transfer["limiting_criterion"] or ""], 1)
    yield limiting
    states = {state: state == line["sps"] for state in get_args(SpsState)}
    yield _labelled("sps_state", "1 for the present state.", "state", states)
    yield _gauge("troubles", "How many of the appliance's own alarms are up.", len(line["alarms"]))
    in_order = {station: station not in line["failed_pmus"] for station in stations}
    yield _labelled("pmu_up", "1 while the PMU's data is used.", "station", in_order)


def _streams(health: Health) -> Iterator[Metric]:
    streams = {f"{stream.stream_id} at {stream.url}": stream for stream in health.streams}
    in_order = {name: stream.problem is None for name, stream in streams.items()}
    latencies_s = {name: stream.latency_ms and stream.latency_ms / 1e3 for name, stream in streams.items()}
    yield _labelled("stream_up", "1 while the stream's data is used.", "stream", in_order)
    yield _labelled("stream_latency_seconds", "From stamp to arrival.", "stream", latencies_s)
    for count in ("received", "lost", "late"):
        counts = {name: getattr(stream.frames, count) for name, stream in streams.items()}
        yield _labelled(f"stream_frames_{count}", f"Frames {count}.", "stream", counts, CounterMetricFamily)
    modified = {name: sum(pmu.modified for pmu in stream.pmus) for name, stream in streams.items()}
    yield _labelled("stream_modified", "PMU samples marked so.", "stream", modified, CounterMetricFamily)
    yield _gauge("backlog_frames", "Snapshots that wait for a decision.", health.backlog)
