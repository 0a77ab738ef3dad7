from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from nosepoint._api.arguments import outages_of
from nosepoint.cli._cases import (
    BranchOutageOption,
    GeneratorOutageOption,
    OutagesOption,
    QLimitsAtOption,
    ZipOption,
    open_case,
    outage_of,
    provenance,
    q_limits_of,
)
from nosepoint.cli._figures import print_figures
from nosepoint.cli._options import (
    BackendChoice,
    BackendOption,
    CaseArgument,
    JsonOption,
    NoQLimitsOption,
    parse_buses,
)
from nosepoint.cli._output import print_json, with_progress
from nosepoint.grid.study_files.references import numbered_set
from nosepoint.stability.qv import BusQv, qv_curves

_COLUMNS = {"bus": ("bus", "d"), "margin_mvar": ("margin Mvar", ",.1f"), "vm": ("at V, pu", ".2f")}
_OUTAGE_COLUMNS = {"outage": ("worst outage", "s"), "after_mvar": ("margin after it", ",.1f")}


def command(
    case: CaseArgument,
    buses: Annotated[str, typer.Option(metavar="BUS,...", help="Each gets a condenser in turn.")],
    branches: BranchOutageOption = None,
    generators: GeneratorOutageOption = None,
    outages: OutagesOption = None,
    no_q_limits: NoQLimitsOption = False,
    q_limits_at: QLimitsAtOption = None,
    zip_shares: ZipOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """Q-V curves and reactive margins, intact and after outages."""
    q_limits = q_limits_of(no_q_limits, q_limits_at)
    study = open_case(case, backend, q_limits, zip_shares=zip_shares, outage=outage_of(branches, generators))
    numbers = parse_buses(numbered_set(buses, study.point.network, Path()), "--buses")
    listed = outages_of(outages or (), study.point.network)
    found = list(with_progress(qv_curves(study.solver, study.point, numbers, listed), len(numbers), "Buses"))
    if as_json:
        print_json({"buses": list(map(_json, found)), **provenance(study)})
    else:
        print_figures(
            _COLUMNS | (_OUTAGE_COLUMNS if listed else {}) | {"reason": ("", "s")}, map(_row, found)
        )


def _json(found: BusQv) -> dict[str, Any]:
    return asdict(found) | {"outages": [vars(each) | {"outage": str(each.outage)} for each in found.outages]}


def _row(found: BusQv) -> dict[str, Any]:
    lowest, worst = (
        min(found.curve, key=lambda point: point.q_mvar, default=None),
        next(iter(found.outages), None),
    )
    return {
        "bus": found.bus,
        "margin_mvar": found.margin_mvar,
        "vm": lowest and lowest.vm,
        "outage": worst and str(worst.outage),
        "after_mvar": worst and worst.margin_mvar,
        "reason": found.reason or (worst and worst.reason) or "",
    }
