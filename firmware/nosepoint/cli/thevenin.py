from nosepoint._api.flows import bus_equivalents
from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import json_record, print_figures, print_json

_COLUMNS = {
    "bus": ("bus", "d"),
    "z_th": ("Z th, pu", ".5f"),
    "e_th": ("E th, pu", ".5f"),
    "impedance_margin": ("impedance margin", ".4f"),
}


@with_case_options()
def command(options: CaseOptions, case: CaseArgument, as_json: JsonOption = False) -> None:
    """The multi-node Thevenin equivalent behind each load bus, the weakest first."""
    study = options.open(case)
    buses, estimate = list(map(json_record, bus_equivalents(study))), study.lambda_extrapolated()
    if as_json:
        print_json({"buses": buses, "lambda_extrapolated": estimate, **provenance(study)})
        return
    print_figures(_COLUMNS, buses)
    print(f"\nThe spline estimate of λ max is {'unknown' if estimate is None else format(estimate, '.3f')}.")
    print("These miss generator limits yet to come. `nosepoint margin` gives the exact margin.")
