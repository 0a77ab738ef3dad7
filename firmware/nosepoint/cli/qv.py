from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from nosepoint._api.arguments import outages_of
from nosepoint._api.transfers import BusQv, qv_records
from nosepoint.cli._cases import CaseOptions, OutagesOption, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption, parse_buses
from nosepoint.cli._output import print_figures, print_json, with_progress
from nosepoint.grid.study_files.references import numbered_set

_COLUMNS = {"bus": ("bus", "d"), "margin_mvar": ("margin Mvar", ",.1f"), "vm": ("at V, pu", ".2f")}
_OUTAGE_COLUMNS = {"outage": ("worst outage", "s"), "after_mvar": ("margin after it", ",.1f")}


@with_case_options("zip", "outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    buses: Annotated[str, typer.Option(metavar="BUS,...", help="Each gets a condenser in turn.")],
    outages: OutagesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Q-V curves and reactive margins, intact and after outages."""
    study = options.open(case)
    numbers = parse_buses(numbered_set(buses, study.network, Path()), "--buses")
    listed = outages_of(outages or (), study.network)
    found = list(with_progress(qv_records(study, numbers, listed), len(numbers), "Buses"))
    if as_json:
        print_json({"buses": list(map(asdict, found)), **provenance(study)})
    else:
        columns = _COLUMNS | (_OUTAGE_COLUMNS if listed else {}) | {"reason": ("", "s")}
        print_figures(columns, map(_row, found))


def _row(found: BusQv) -> dict[str, Any]:
    lowest = min(found.curve, key=lambda point: point.q_mvar, default=None)
    worst = next(iter(found.outages), None)
    return {
        "bus": found.bus,
        "margin_mvar": found.margin_mvar,
        "vm": lowest and lowest.vm,
        "outage": worst and worst.outage,
        "after_mvar": worst and worst.margin_mvar,
        "reason": found.reason or (worst and worst.reason) or "",
    }
