from dataclasses import astuple
from typing import Annotated, Literal

import typer

from nosepoint._api.estimates import indices_at
from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import INDEX_COLUMNS, json_record, print_figures, print_json
from nosepoint.grid.outage import Outage
from nosepoint.stability.contingencies import OutageStudy

_BUS_COLUMNS = {"bus": ("bus", "d"), **INDEX_COLUMNS, "margin_percent": ("power margin %", ".1f")}
_LINE_COLUMNS = {"branch": ("branch", "d"), "from": ("from", "d"), "to": ("to", "d"), "vcpi": ("VCPI", ".4f")}
_OUTAGE_COLUMN = {"lambda_max": ("λ max without it", ".4f")}


@with_case_options("outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    equivalent: Annotated[
        Literal["multi-node", "two-point"], typer.Option(help="The equivalent behind each load.")
    ] = "multi-node",
    lines: Annotated[
        bool, typer.Option("--lines", help="Show the lines' VCPI in place of the buses.")
    ] = False,
    after_loss: Annotated[
        bool,
        typer.Option(
            "--after-loss", help="Show the lines, with the exact loadability after each one's loss."
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """ISI, VSLBI, VSI, TPSI, VIP and PTSI for the load buses, and VCPI for the lines, the worst first."""
    study = options.open(case)
    found = indices_at(study.solver, study.solved, two_point=equivalent == "two-point")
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
