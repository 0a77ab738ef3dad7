"""Everything that opens what a release of format 1 stored: its saved states, latches, models and passes."""

import hashlib
import json
from typing import Any

import numpy as np
from pydantic import BaseModel

from nosepoint.arrays import SavedState
from nosepoint.journal.packing import pack
from nosepoint.site.loader import LoadedSite

_COLUMNS = {
    "buses": """number name kind base_kv voltage_pu load_pu current_share impedance_share fixed_injection_pu
        shunt_pu v_min_pu v_max_pu area zone""",
    "branches": """from_bus to_bus impedance_pu charging_pu from_shunt_pu to_shunt_pu tap is_transformer
        in_service label""",
    "generators": """bus power_pu p_max_pu q_min_pu q_max_pu setpoint_pu regulated_bus q_share in_service
        label""",
}
_KEYS = """
    acknowledge_s active_low after_s alarm_below_percent alarm_index alarm_line angle_reference app_id areas
    b_pu backlog_frames base_kv batch_frames baud before_s blocking branches breakers bundles_megabytes bus
    buses certificate_file channel chip choose circuit clock_tolerance_s closed_when concentrator
    configuration confirm_every_frames confirmation console contingencies control_block corridor_index_above
    corridors current data_set data_url delay_s destination directory enabled estimation event_percent
    fault_s frames_per_second gap_s generation_deviation_percent generator generator_buses generators goose
    goose_id gpio grow healthy_percent heartbeat_line hold_s host host_names hysteresis_percent id impedance
    impedances infer_topology interface journal jump_percent key_file line line_to_line load
    load_deviation_percent local_port margin max_events max_uncertainty_percent messages methods
    min_change_percent modbus mode n1_alarm_below_percent name network noise_percent outages output_stream
    outputs per_batch phases pmus port priority pulse_s q_limits r_pu ratio read_back read_back_s receiving
    recovery_s reject_above_sigmas reserve_below_percent reversed revision ring_megabytes sag_percent sender
    sending serial settle_s settled_percent shed_mw shift_deg silence_s source_angle_deg source_impedance_pu
    span_percent sps stage stages stale_s stall_s station streams swing_degrees swing_s timeout_s to
    token_file trend_s trip_below_percent trip_line trips unit url vlan voltage voltage_below_pu
    voltage_fall_percent wait_s window_s x_pu zip zip_voltage_pu zones
"""


def migrated_state(saved: SavedState) -> SavedState:
    """A part that is left out starts afresh."""
    scheme, assessor = saved.get("scheme", {}), saved.get("assessor", {})
    machine = scheme.get("machine", {})
    timers = {"deficit": "low_s", "low": "low_s", "confirmed": "confirmed_s"}
    logic = machine | {timer: {"elapsed_s": machine.get(old)} for timer, old in timers.items()}
    alarms = {"margin": machine.get("alarm", False), "n1": machine.get("n1_alarm", False)}
    monitor = {"clock": "clock", "readings": "reader", "suspects": "suspects", "health": "health"}
    return {
        "channel_map": saved["channel_map"],
        "estimator": _migrated_estimator(saved["estimator"]) if "estimator" in saved else {},
        "monitor": {part: scheme[old] for part, old in monitor.items() if old in scheme},
        "scheme": {"logic": logic, "alarms": alarms},
        "advisor": {
            "indicators": _migrated_indicators(saved["tracker"]),
            "extrapolator": _migrated_extrapolator(assessor.get("extrapolator", {})),
        },
    }


def migrated_latch(fields: dict[str, Any] | None) -> dict[str, Any] | None:
    if fields and fields["mode"] == "armed" and fields.get("delivered") is False:
        return fields | {"undelivered": [{"stage": fields["stages"][-1], "time_s": fields["time_s"]}]}
    return fields


def migrated_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """A bundle replays under the logic of its time: a trip at any low margin, and no backstop."""
    return settings | {"sps": {"horizon_s": None, "backstop_s": None} | settings["sps"]}


def _migrated_estimator(saved: SavedState) -> SavedState:
    """What it knew of the topology, of bad channels and of the plants. It fits the first frame afresh."""
    tracker = saved["tracker"]
    problem = tracker["problem"]
    known = {name: problem["topology"][name] for name in ("closed", "stopped", "tap", "shunt_pu")}
    return {
        "tracker": {
            "known": known | {"dropped": problem["dropped"]},
            "intake": tracker["intake"],
            "credibility": {"ratio_confirmed": tracker.get("ratio_confirmed", True)},
        },
        "regulation": saved["regulation"],
    }


def _migrated_indicators(saved: SavedState) -> SavedState:
    loads, reference = saved["loads"], saved["reference"]
    *closed, last = loads["window"]["blocks"] or [None]
    state = {
        "in_service": saved["in_service"] if len(saved["in_service"]) else None,
        "reference": {"angle_rad": reference["angle"], "last": reference["last"]} if reference else {},
        "loads": {
            "last_voltage_pu": loads["last"][0],
            "last_power_pu": loads["last"][1],
            "fits": loads["fits"],
            "window": {"closed": closed, "open": last, "unseen": loads["window"]["unseen"]},
        },
    }
    for name, corridor in saved["corridors"].items():
        events = corridor["events"] | ({} if len(corridor["events"]["rows"]) else {"rows": None})
        state[f"corridor {name}"] = corridor | {"events": events, "blocks": corridor["blocks"].tolist()}
    return state


def _migrated_extrapolator(saved: SavedState) -> SavedState:
    modelled = saved.get("modelled") or {"total_pu": None, "points": []}
    return saved | {"modelled_at_pu": modelled["total_pu"], "modelled": modelled["points"]}


def migrated_model(tree: SavedState) -> SavedState:
    """Fills in the columns that came later."""
    branches, units = tree["branches"], tree["generators"]
    unrated, count = np.full(len(branches["from_bus"]), np.inf), len(units["bus"])
    later = {"is_tie": unrated < 0, "rating_pu": unrated, "emergency_rating_pu": unrated}
    later_of_units = {"kind": np.zeros(count, np.int64), "rating_pu": np.full(count, np.nan)}
    return tree | {"branches": later | branches, "generators": later_of_units | units}


def fingerprint(site: LoadedSite) -> str | None:
    """The one that a pass of format 1 holds for this site. None if it has a setting that came later."""
    dumped = site.settings.model_dump(mode="json", exclude={"console", "journal", "scada"})
    try:
        settings = _without_later_keys(site.settings, dumped)
    except KeyError:
        return None
    settings["sps"]["mode"] = settings["journal"] = None
    model = b""
    if network := site.network:
        tables = {
            table: {column: getattr(getattr(network, table), column) for column in columns.split()}
            for table, columns in _COLUMNS.items()
        }
        model = pack({"name": network.name, "base_mva": network.base_mva, **tables})
    return hashlib.sha256(json.dumps(settings).encode() + model).hexdigest()


def _without_later_keys(given: object, dumped: Any, keys: frozenset[str] = frozenset(_KEYS.split())) -> Any:
    """Raises KeyError at one that is not at its default."""
    if isinstance(given, BaseModel):
        for key in dumped.keys() - keys:
            if getattr(given, key) != type(given).model_fields[key].default:
                raise KeyError(key)
        return {key: _without_later_keys(getattr(given, key), dumped[key]) for key in dumped if key in keys}
    if isinstance(given, dict):
        return dict(zip(dumped, map(_without_later_keys, given.values(), dumped.values()), strict=True))
    return list(map(_without_later_keys, given, dumped)) if isinstance(given, list) else dumped
