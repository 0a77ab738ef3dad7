import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from nosepoint._api.names import BackendName
from nosepoint._api.replaying import RecordingReplay
from nosepoint.cli._options import BackendOption, JsonOption, SiteArgument, open_backend
from nosepoint.cli._output import INDEX_COLUMNS, note, print_figures, print_json, print_notes, printable
from nosepoint.instant import Instant
from nosepoint.methods.boundary import boundary_of_equivalents
from nosepoint.methods.measured.corridor_tracker import CorridorReading
from nosepoint.site.loader import load_site
from nosepoint.wording import utc_text

_CURVE_INDICES = np.geomspace(0.01, 10, 61, dtype=np.float64)
_ROUNDING_S = 1e-6
_LOAD_COLUMNS = {
    "load": ("load", ""),
    "load_mw": ("MW", ".1f"),
    "margin_percent": ("margin %", ".1f"),
    "uncertainty_percent": ("±", ".1f"),
    "margin_mw": ("margin MW", ".1f"),
    "nose_mw": ("P-V nose", ".1f"),
    "nose_mvar": ("Q-V nose", ".1f"),
    "growth_deg": ("growth °", ".0f"),
    "z_th": ("Z th pu", ".4f"),
    **INDEX_COLUMNS,
}
_CORRIDOR_COLUMNS = {
    "name": ("corridor", ""),
    "events": ("events", "d"),
    "source_impedance_pu": ("source pu", ".4f"),
    "index": ("index", ".3f"),
    "alarm_index": ("alarm at", ".3f"),
    "margin_percent": ("margin %", ".1f"),
    "zip_margin_percent": ("with ZIP %", ".1f"),
}


def command(
    site_path: SiteArgument,
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Recordings to merge.")],
    at: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="From the start. The end by default.")
    ] = None,
    backend: BackendOption = "auto",
    as_json: JsonOption = False,
) -> None:
    """What the model-free methods say of every load and corridor, at one instant of a recording."""
    instant = _instant_at(site_path, recordings, math.inf if at is None else at, backend)
    indicators, loads = instant.indicators, instant.indicators.loads
    rows = loads.rows() if loads else []
    corridors = list(map(_corridor, indicators.corridors))
    if as_json:
        boundary = loads and boundary_of_equivalents(loads.indices, loads.base_mva)
        details = {"loads": rows, "corridors": corridors, "boundary": boundary and asdict(boundary)}
        print_json({"time": instant.time_s, **indicators.summary(), **details})
        return
    exact = instant.assessment and instant.assessment.margin
    estimate = f"unknown: {indicators.reason}" if indicators.reason else f"{indicators.margin_percent:.1f} %"
    print(f"At {utc_text(instant.time_s)} the model-free margin is {estimate}.")
    if exact:
        print(f"The exact margin is {exact.margin_percent:.1f} %.")
    for columns, records in ((_LOAD_COLUMNS, rows), (_CORRIDOR_COLUMNS, corridors)):
        if records:
            print()
            print_figures(columns, records)
    for corridor in corridors:
        shares = ", ".join(f"{100 * share:.1f} % {kind}" for kind, share in (corridor["zip"] or {}).items())
        remarks = [corridor["reason"], shares and f"ZIP load of {shares}", corridor["zip_reason"]]
        print(printable(f"{corridor['name']}: {'; '.join(filter(None, remarks))}."))


def _instant_at(site_path: Path, recordings: list[Path], after_s: float, backend: BackendName) -> Instant:
    replay = RecordingReplay(load_site(site_path), recordings, open_backend(backend), contingencies=False)
    print_notes(replay.site.notes)
    instants = (instant for instant, _ in replay)
    first = chosen = next(instants)
    for instant in instants:
        if instant.time_s - first.time_s > after_s + _ROUNDING_S:
            break
        chosen = instant
    else:
        if (length_s := chosen.time_s - first.time_s) + 1 < after_s < math.inf:
            note(f"The recording ends {length_s:g} s after its start, so that is the instant shown.")
    for mismatch in replay.pipeline.channel_map.mismatches()[:1]:
        note(str(mismatch))
    return chosen


def _corridor(reading: CorridorReading) -> dict[str, Any]:
    curve = None
    if reading.equivalent:
        active_pu, voltage_pu = reading.equivalent.curve(_CURVE_INDICES)
        to_mw = reading.load_mw / reading.equivalent.load.power_pu.real
        curve = {"p_mw": (active_pu * to_mw).tolist(), "voltage_pu": voltage_pu.tolist()}
    indices = reading.indices and reading.indices.row(0)
    return {"name": reading.name, **reading.summary(), "indices": indices, "curve": curve}
