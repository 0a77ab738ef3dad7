from dataclasses import asdict
from typing import Annotated

import typer

from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption, parse_buses
from nosepoint.cli._output import print_figures, print_json, with_progress
from nosepoint.methods.noses import DEFAULT_REACH, bus_noses, critical_bus, load_buses

_COLUMNS = {
    "bus": ("bus", "d"),
    "load_mw": ("load MW", ".1f"),
    "exact_mw": ("exact MW", ".1f"),
    "load_mvar": ("load Mvar", ".1f"),
    "exact_mvar": ("exact Mvar", ".1f"),
    "nose_mw": ("three-point MW", ".1f"),
    "nose_mvar": ("three-point Mvar", ".1f"),
}


@with_case_options("outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    buses: Annotated[str | None, typer.Option(metavar="BUS,...", help="Every load bus by default.")] = None,
    reach: Annotated[
        float, typer.Option(help="The last of the three points, as a share of the way to the nose.")
    ] = DEFAULT_REACH,
    as_json: JsonOption = False,
) -> None:
    """The exact limits for raising each bus's P or Q alone, beside the noses that three points give."""
    study = options.open(case)
    numbers = load_buses(study.point.network) if buses is None else parse_buses(buses, "--buses")
    noses = list(with_progress(bus_noses(study.solver, study.point, numbers, reach), len(numbers), "Tracing"))
    critical = {key: critical_bus(noses, key) for key in ("exact_mw", "exact_mvar", "nose_mw", "nose_mvar")}
    if as_json:
        print_json({"buses": list(map(asdict, noses)), "critical_bus": critical, **provenance(study)})
        return
    print_figures(_COLUMNS, map(asdict, noses))
    verdicts = (f"{_COLUMNS[key][0]}: {bus or '-'}" for key, bus in critical.items())
    print(f"\nThe critical bus, by {'; '.join(verdicts)}")
