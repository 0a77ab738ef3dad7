from nosepoint._api.flows import bus_flows
from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import print_figures, print_json

_COLUMNS = {
    "bus": ("bus", "d"),
    "name": ("name", "s"),
    "vm": ("V, pu", ".5f"),
    "va": ("angle °", ".3f"),
    "generation_mw": ("generation MW", ".1f"),
    "generation_mvar": ("Mvar", ".1f"),
    "limit": ("at limit", "s"),
}


@with_case_options("outage")
def command(options: CaseOptions, case: CaseArgument, as_json: JsonOption = False) -> None:
    """Solves the case, moving no tap or shunt. A dead bus has no voltage."""
    study = options.open(case)
    buses = list(map(vars, bus_flows(study)))
    if as_json:
        print_json({"buses": buses, **provenance(study)})
    else:
        print_figures(_COLUMNS, buses)
