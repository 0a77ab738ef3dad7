from nosepoint._api.flows import bus_equivalents
from nosepoint.cli._cases import QLimitsAtOption, open_case, provenance, q_limits_of
from nosepoint.cli._figures import print_figures
from nosepoint.cli._options import BackendChoice, BackendOption, CaseArgument, JsonOption, NoQLimitsOption
from nosepoint.cli._output import json_record, print_json

_COLUMNS = {
    "bus": ("bus", "d"),
    "z_th": ("Z th, pu", ".5f"),
    "e_th": ("E th, pu", ".5f"),
    "impedance_margin": ("impedance margin", ".4f"),
}


def command(
    case: CaseArgument,
    no_q_limits: NoQLimitsOption = False,
    q_limits_at: QLimitsAtOption = None,
    backend: BackendOption = BackendChoice.AUTO,
    as_json: JsonOption = False,
) -> None:
    """The multi-node Thevenin equivalent behind each load bus, the weakest first."""
    study = open_case(case, backend, q_limits_of(no_q_limits, q_limits_at))
    buses, estimate = list(map(json_record, bus_equivalents(study))), study.lambda_extrapolated()
    if as_json:
        print_json({"buses": buses, "lambda_extrapolated": estimate, **provenance(study)})
        return
    print_figures(_COLUMNS, buses)
    print(f"\nThe spline estimate of λ max is {'unknown' if estimate is None else format(estimate, '.3f')}.")
    print("These miss generator limits yet to come. `nosepoint margin` gives the exact margin.")
