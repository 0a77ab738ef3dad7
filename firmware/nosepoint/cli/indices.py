from dataclasses import astuple
from enum import Enum
from typing import Annotated

import typer

from nosepoint._api.estimates import indices_at
from nosepoint.cli._cases import (
    BranchOutageOption,
    GeneratorOutageOption,
    QLimitsAtOption,
    open_case,
    outage_of,
    provenance,
    q_limits_of,
)
from nosepoint.cli._figures import INDEX_COLUMNS, print_figures
from nosepoint.cli._options import BackendChoice, BackendOption, CaseArgument, JsonOption, NoQLimitsOption
from nosepoint.cli._output import json_record, print_json
from nosepoint.grid.outage import Outage
from nosepoint.stability.contingencies import OutageStudy

_BUS_COLUMNS = {"bus": ("bus", "d"), **INDEX_COLUMNS, "margin_percent": ("power margin %", ".1f")}
_LINE_COLUMNS = {"branch": ("branch", "d"), "from": ("from", "d"), "to": ("to", "d"), "vcpi": ("VCPI", ".4f")}
_OUTAGE_COLUMN = {"lambda_max": ("λ max without it", ".4f")}


class Equivalent(str, Enum):
    MULTI_NODE = "multi-node"
    TWO_POINT = "two-point"


def command(
    case: CaseArgument,
    equivalent: Annotated[
        Equivalent, typer.Option(help="The equivalent behind each load.")
    ] = Equivalent.MULTI_NODE,
    lines: Annotated[
        bool, typer.Option("--lines", help="Show the lines' VCPI in place of the buses.")
    ] = False,
    after_loss: Annotated[
        bool,
        typer.Option(
            "--after-loss", help="Show the lines, with the exact loadability after each one's loss."
        ),
    ] = False,
    no_q_limits: NoQLimitsOption = False,
    q_limits_at: QLimitsAtOption = None,
    branches: BranchOutageOption = None,
    generators: GeneratorOutageOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """ISI, VSLBI, VSI, TPSI, VIP and PTSI for the load buses, and VCPI for the lines, the worst first."""
    study = open_case(
        case, backend, q_limits_of(no_q_limits, q_limits_at), outage=outage_of(branches, generators)
    )
    found = indices_at(study.solver, study.solved, two_point=equivalent is Equivalent.TWO_POINT)
    buses = list(map(json_record, found.buses))
    rows = [dict(zip(_LINE_COLUMNS, astuple(line), strict=True)) for line in found.lines]
    if after_loss:
        outages = [Outage(branches=(line.branch,)) for line in found.lines]
        for row, result in zip(rows, OutageStudy(study.solver, study.solved).solve_all(outages), strict=True):
            row["lambda_max"] = result.lambda_max
    if as_json:
        print_json({"buses": buses, "lines": rows, **provenance(study)})
    elif lines or after_loss:
        print_figures(_LINE_COLUMNS | (_OUTAGE_COLUMN if after_loss else {}), rows)
    else:
        print_figures(_BUS_COLUMNS, buses)
        print("\nThese are estimates, and often too hopeful. `nosepoint margin` gives the exact margin.")
