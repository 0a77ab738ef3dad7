from typing import Annotated

import typer

from nosepoint._api.margins import Advice, advice_record
from nosepoint.cli import EXIT_CHECK_FAILED
from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import print_figures, print_json, print_notes
from nosepoint.stability.headroom import generation_remark
from nosepoint.stability.long_term import low_voltage_remark


@with_case_options("grow", "controls", "zip", "outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    target_percent: Annotated[
        float | None, typer.Option(min=0, help="The margin to reach: 10, or with --long-term 0.5.")
    ] = None,
    most_percent: Annotated[
        float, typer.Option(min=0, max=100, help="How much of each bus's load may be shed.")
    ] = 100,
    as_json: JsonOption = False,
) -> None:
    """The least load to shed, and where, to reach a margin. Exits with 1 if it cannot be reached."""
    study, long_term = options.open(*options.load(case)), options.long_term
    advice = advice_record(study, target_percent, most_percent, long_term)
    buses = [{"bus": bus, "shed_mw": power_mw} for bus, power_mw in advice.shed_mw.items()]
    notes = []
    if long_term:
        _, governors_mw, lowest_pu = study.long_term_margin()
        for remark in filter(None, (generation_remark(governors_mw, 0.0), low_voltage_remark(lowest_pu))):
            notes.append(f"Before any shedding, {remark}. The plan is sized for the margin alone.")
    print_notes(notes)
    if as_json:
        print_json(vars(advice) | {"shed_mw": advice.total_mw, "buses": buses, **provenance(study, *notes)})
    else:
        print(_verdict(advice, long_term))
        if buses:
            print_figures({"bus": ("bus", "d"), "shed_mw": ("shed MW", ",.1f")}, buses)
    if not advice.reaches_target:
        raise typer.Exit(EXIT_CHECK_FAILED)


def _verdict(advice: Advice, long_term: bool) -> str:
    later = advice.long_term_margin_percent
    later_text = "unknown" if later is None else f"{later:.2f} %"
    left = f"a long-term margin of {later_text}" if long_term else f"{advice.margin_percent:.2f} %"
    verb = "reaches" if advice.reaches_target else "falls short of"
    other = "" if long_term or later is None else f" The long-term margin is then {later_text}."
    return f"Shedding {advice.total_mw:,.1f} MW leaves {left}, which {verb} the target.{other}"
