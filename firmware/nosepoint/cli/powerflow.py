from nosepoint._api.flows import bus_flows
from nosepoint.cli._cases import (
    BranchOutageOption,
    GeneratorOutageOption,
    QLimitsAtOption,
    open_case,
    outage_of,
    provenance,
    q_limits_of,
)
from nosepoint.cli._figures import print_figures
from nosepoint.cli._options import BackendChoice, BackendOption, CaseArgument, JsonOption, NoQLimitsOption
from nosepoint.cli._output import print_json

_COLUMNS = {
    "bus": ("bus", "d"),
    "name": ("name", "s"),
    "vm": ("V, pu", ".5f"),
    "va": ("angle °", ".3f"),
    "generation_mw": ("generation MW", ".1f"),
    "generation_mvar": ("Mvar", ".1f"),
    "limit": ("at limit", "s"),
}


def command(
    case: CaseArgument,
    no_q_limits: NoQLimitsOption = False,
    q_limits_at: QLimitsAtOption = None,
    branches: BranchOutageOption = None,
    generators: GeneratorOutageOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """Solves the case, moving no tap or shunt. A dead bus has no voltage."""
    study = open_case(
        case, backend, q_limits_of(no_q_limits, q_limits_at), outage=outage_of(branches, generators)
    )
    buses = list(map(vars, bus_flows(study)))
    if as_json:
        print_json({"buses": buses, **provenance(study)})
    else:
        print_figures(_COLUMNS, buses)
