import math
from typing import Annotated

import typer

from nosepoint.cli import EXIT_CHECK_FAILED
from nosepoint.cli._cases import (
    BranchOutageOption,
    GeneratorOutageOption,
    GrowOption,
    QLimitsAtOption,
    ZipOption,
    open_case,
    outage_of,
    provenance,
    q_limits_of,
)
from nosepoint.cli._figures import print_figures
from nosepoint.cli._options import BackendChoice, BackendOption, CaseArgument, JsonOption, NoQLimitsOption
from nosepoint.cli._output import print_json
from nosepoint.errors import InputError


def command(
    case: CaseArgument,
    target_percent: Annotated[float, typer.Option(min=0, help="The margin to reach.")] = 10,
    most_percent: Annotated[
        float, typer.Option(min=0, max=100, help="How much of each bus's load may be shed.")
    ] = 100,
    grow: GrowOption = "all",
    no_q_limits: NoQLimitsOption = False,
    q_limits_at: QLimitsAtOption = None,
    zip_shares: ZipOption = None,
    branches: BranchOutageOption = None,
    generators: GeneratorOutageOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """The least load to shed, and where, to reach a margin. Exits with 1 if it cannot be reached."""
    if not math.isfinite(target_percent + most_percent):
        raise InputError("--target-percent and --most-percent take ordinary numbers.")
    study = open_case(
        case,
        backend,
        q_limits_of(no_q_limits, q_limits_at),
        grow,
        zip_shares,
        outage_of(branches, generators),
    )
    advice = study.shedding(target_percent, most_percent / 100)
    buses = [{"bus": bus, "shed_mw": power_mw} for bus, power_mw in advice.shed_mw.items()]
    if as_json:
        outcome = {"margin_percent": advice.margin_percent, "reaches_target": advice.reaches_target}
        print_json({"shed_mw": advice.total_mw, "buses": buses, **outcome, **provenance(study)})
    else:
        verdict = "reaches" if advice.reaches_target else "falls short of"
        outcome_text = f"leaves {advice.margin_percent:.2f} %, which {verdict} the target"
        print(f"Shedding {advice.total_mw:,.1f} MW {outcome_text}.")
        if buses:
            print_figures({"bus": ("bus", "d"), "shed_mw": ("shed MW", ",.1f")}, buses)
    if not advice.reaches_target:
        raise typer.Exit(EXIT_CHECK_FAILED)
