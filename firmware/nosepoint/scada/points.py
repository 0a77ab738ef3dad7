"""The point list, and each point's value in a line of `run`.

An index is for good, since masters are configured by it. New points go at the end of their group.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from nosepoint.instant import Line
from nosepoint.outputs.signals import STATE_CODES
from nosepoint.scada.database import Point, PointQuality
from nosepoint.site.schema import Site

_FIRST_STAGE_INDEX, _FIRST_TRANSFER_INDEX, _INDICES_PER_TRANSFER = 32, 100, 10
_OLD_DATA_ALARMS = ("late", "overload")


@dataclass(frozen=True)
class PointSource:
    point: Point
    value_in: Callable[[Line], float | bool | None]
    rests_on_margin: bool
    is_final: Callable[[Line], bool] = lambda _: True

    def read(self, line: Line) -> tuple[float | None, PointQuality]:
        """An alarm that is on is always good, since a master would ignore it otherwise."""
        value = self.value_in(line)
        if value is None:
            return None, PointQuality.STALE
        if not self.rests_on_margin or value is True:
            return float(value), PointQuality.GOOD
        if line["margin_percent"] is None or any(name in line["alarms"] for name in _OLD_DATA_ALARMS):
            return (0.0 if value is False else None), PointQuality.STALE
        is_trusted = line["margin_trusted"] and self.is_final(line)
        return float(value), PointQuality.GOOD if is_trusted else PointQuality.UNTRUSTED


def point_sources(site: Site) -> list[PointSource]:
    sources = [*_analogs(site), *_binaries(site), *_transfers(site)]
    return sorted(sources, key=lambda source: (source.point.kind, source.point.index))


def _key(*path: str) -> Callable[[Line], Any]:
    def value_in(line: Any) -> Any:
        for key in path:
            line = line and line[key]
        return line

    return value_in


def _alarm(prefix: str) -> Callable[[Line], bool]:
    return lambda line: any(name.partition(" ")[0] == prefix for name in line["alarms"])


def _analog(site: Site, index: int, name: str, description: str, unit: str) -> Point:
    scale, deadband = {
        "%": (0.01, site.scada.deadband_percent),
        "MW": (0.1, site.scada.deadband_mw),
        "": (1, 0),
    }[unit]
    return Point("analog", index, name, description, unit, scale, deadband)


def _analogs(site: Site) -> Iterator[PointSource]:
    state = _analog(site, 0, "sps", "The scheme: 1 normal, 2 alarm, 3 timing, 4 tripped, 5 blocked", "")
    yield PointSource(state, lambda line: STATE_CODES[line["sps"]], False)
    failed = _analog(site, 1, "failed_pmus", "How many PMUs have failed", "")
    yield PointSource(failed, lambda line: len(line["failed_pmus"]), False)
    margins = [
        (["margin_percent"], "Distance to collapse", "%"),
        (["margin_mw"], "Distance to collapse", "MW"),
        (["uncertainty_percent"], "Half the margin's 95 % interval", "%"),
        (["long_term_margin_percent"], "Margin once tap changers and field limiters have acted", "%"),
        (["long_term_margin_mw"], "Margin once tap changers and field limiters have acted", "MW"),
        (
            ["worst_outage", "lower_margin_percent"],
            "The lower of the two margins after the worst outage",
            "%",
        ),
    ]
    for index, (path, description, unit) in enumerate(margins, 2):
        yield PointSource(_analog(site, index, ".".join(path), description, unit), _key(*path), True)


def _binaries(site: Site) -> Iterator[PointSource]:
    flags: list[tuple[str, str, Callable[[Line], bool], bool]] = [
        ("armed", "The outputs are driven", lambda line: line["mode"] == "armed", False),
        ("tripped", "A trip is latched, in any mode", lambda line: bool(line["sps_stages"]), False),
        ("blocked", "The margin cannot be acted on", lambda line: bool(line["sps_blocks"]), False),
        ("margin_trusted", "The margin is within its stated uncertainty", _key("margin_trusted"), False),
        ("margin_alarm", "The margin is low", _key("margin_alarm"), True),
        ("n1_alarm", "The margin after the worst outage is low", _key("n1_alarm"), True),
        ("block_alarm", "Blocked for so long that only the backstop protects", _key("block_alarm"), False),
        ("generation_alarm", "The governors cannot cover the demand", _key("generation_alarm"), True),
        ("trouble", "Any of the appliance's own alarms", lambda line: bool(line["alarms"]), False),
        ("stream_failed", "A stream has no usable data", _alarm("stream"), False),
        ("output_failed", "An output has failed", _alarm("output"), False),
        ("trip_undelivered", "A trip is not known to have arrived", _alarm("trip"), False),
        ("peer_lost", "The other appliance of the pair is not heard", _alarm("peer"), False),
        ("peer_settings", "The peer has different settings", _alarm("peer-settings"), False),
        ("peer_decisions", "The peer decides differently", _alarm("peer-decisions"), False),
    ]
    for index, (name, description, value_in, rests_on_margin) in enumerate(flags):
        yield PointSource(Point("binary", index, name, description), value_in, rests_on_margin)
    for place, stage in enumerate(site.sps.stages):
        description = f"Stage {place + 1} is latched{f': {stage.name}' if stage.name else ''}"
        point = Point("binary", _FIRST_STAGE_INDEX + place, f"stage_{place + 1}", description)
        yield PointSource(point, partial(_is_latched, place + 1), False)


def _transfers(site: Site) -> Iterator[PointSource]:
    for place, name in enumerate(site.transfers):
        first, prefix = _FIRST_TRANSFER_INDEX + place * _INDICES_PER_TRANSFER, f"transfers.{name}"
        is_swept = partial(_is_swept, name)
        flow = _analog(site, first, f"{prefix}.import_mw", "The flow into the sink", "MW")
        yield PointSource(flow, _key("transfers", name, "import_mw"), True)
        limits = {
            "secure_import_mw": "The secure limit of that flow",
            "headroom_mw": "The limit less the flow",
        }
        for index, (key, description) in enumerate(limits.items(), first + 1):
            limit = _analog(site, index, f"{prefix}.{key}", description, "MW")
            yield PointSource(limit, _key("transfers", name, key), True, is_swept)
        alarm = Point("binary", first, f"{prefix}.alarm", "The headroom is low")
        yield PointSource(alarm, _key("transfers", name, "alarm"), True, is_swept)


def _is_swept(transfer: str, line: Line) -> bool:
    """Until every outage has been solved, a lower limit may be waiting."""
    shown = line["transfers"][transfer]
    return shown["secure_import_mw"] is not None and shown["outages_solved"] == shown["outages"]


def _is_latched(stage: int, line: Line) -> bool:
    return stage in line["sps_stages"]
