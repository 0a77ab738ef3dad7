from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from nosepoint._api.commissioning import place_pmus
from nosepoint.cli._options import CaseArgument, JsonOption, parse_buses
from nosepoint.cli._output import note, print_json, print_notes, print_table
from nosepoint.cli._overwriting import ForceOption, refuse_to_overwrite
from nosepoint.commissioning.aimed_placement import AIM_PERCENT
from nosepoint.commissioning.placement import DEFAULT_SEARCH_S, Placement
from nosepoint.grid.cases import load_case
from nosepoint.grid.network import Network
from nosepoint.site.circuits import circuits_at
from nosepoint.site.generate import case_reference, site_mapping, site_yaml

_LARGE_CASE_BUSES = 1000


class LossKind(str, Enum):
    PMU = "pmu"
    LINE = "line"


def command(
    case: CaseArgument,
    redundancy: Annotated[int, typer.Option(metavar="K", min=1, help="See every bus K times.")] = 1,
    no_zero_injection: Annotated[
        bool, typer.Option("--no-zero-injection", help="Do not rely on buses that have no load or unit.")
    ] = False,
    survive: Annotated[
        list[LossKind] | None, typer.Option(help="Still see every bus after losing any one. May be repeated.")
    ] = None,
    installed: Annotated[str, typer.Option(metavar="BUS,...", help="Buses that have a PMU already.")] = "",
    forbidden: Annotated[str, typer.Option(metavar="BUS,...", help="Buses that cannot take one.")] = "",
    seconds: Annotated[float, typer.Option(min=1, help="About how long to search.")] = DEFAULT_SEARCH_S,
    weak_areas: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Protect the N weakest areas, instead of seeing every bus."),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write a site file here.")] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Find the fewest PMUs that see every bus."""
    refuse_to_overwrite(output, force)
    network = load_case(case)
    print_notes(network.notes)
    if weak_areas is None and len(network.buses) > _LARGE_CASE_BUSES:
        note(f"Searching, for about {seconds:g} s at most.")
    placement = place_pmus(
        replace(network, notes=()),
        redundancy=redundancy,
        zero_injection=not no_zero_injection,
        survive_pmu_loss=LossKind.PMU in (survive or []),
        survive_line_loss=LossKind.LINE in (survive or []),
        installed=parse_buses(installed, "--installed") if installed else [],
        forbidden=parse_buses(forbidden, "--forbidden") if forbidden else [],
        seconds=seconds,
        weak_areas=weak_areas,
    )
    if output:
        mapping = site_mapping(network, placement.buses) | {"network": case_reference(case, output)}
        heading = "# Planned PMUs. Put in the real station and channel names, and a base_kv that is right.\n"
        output.write_text(heading + site_yaml(mapping), encoding="utf-8")
        note(f"Wrote {output}.")
    if as_json:
        print_json(vars(placement) | {"optimal": placement.optimal})
    else:
        _show(network, placement, weak_areas)


def _show(network: Network, placement: Placement, weak_areas: int | None) -> None:
    new = set(placement.new_buses)
    rows = []
    for number in placement.buses:
        bus, kind = network.bus_position(number), "new" if number in new else "installed"
        rows.append([number, network.buses.name[bus], len(circuits_at(network, bus)), kind])
    print_table(["bus", "name", "branches", "PMU"], rows)
    if weak_areas:
        areas = "the weakest area" if weak_areas == 1 else f"each of the {weak_areas} weakest areas"
        outcome = f"is known to ±{AIM_PERCENT:g} points and confirmed"
        print(f"With these {len(rows)} PMUs, a collapse in {areas} {outcome}.")
        return
    proof = "No fewer can." if placement.optimal else f"At least {placement.lower_bound} are needed."
    print(f"{len(placement.buses)} PMUs see every bus, as the state estimator confirms. {proof}")
