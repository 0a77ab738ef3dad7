"""Plays the Nordic scenarios in our simulator, beside the results of one with machine dynamics.

NOSEPOINT_TEST_DATA=FOLDER python -m tools.campaigns.slow_controls
"""

import csv
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.network import Network
from nosepoint.grid.outage import parse_outage
from nosepoint.simulation.reader import scenario_from_mapping
from nosepoint_kernels import Backend, load_backend

EVENT_S, SECOND_EVENT_S, RAMP_S, STEP_S = 20, 80, 200, 0.5
CENTRAL_AREA = 2


class Ending(NamedTuple):
    collapsed_at_s: float | None
    lowest_pu: float  # of the transmission voltages
    limited_s: dict[int, float]  # when each field limiter first took over, by bus number


def scenarios(data: Path) -> dict[str, dict[str, str]]:
    rows = csv.DictReader((data / "nordic/index.csv").read_text().splitlines())
    return {row["scenario"]: row for row in rows}


def played(data: Path, name: str, backend: Backend, duration_s: float = 1800) -> Ending:
    stem = data / f"nordic/cases/nordic_{name.split('_')[0]}"
    network = load_case(f"{stem}.m")
    values = {key: f"{stem}_{key}.csv" for key in ("machines", "tap_changers")}
    scenario = values | {"duration_s": duration_s, "events": _events(name, network)}
    grid = scenario_from_mapping(scenario, network).start(backend).grid
    limited_s: dict[int, float] = {}
    collapsed_at_s = None
    with suppress(NoSolutionError):
        for collapsed_at_s in np.arange(0, duration_s, STEP_S).tolist():
            grid.advance(collapsed_at_s)
            limited_s |= {bus: collapsed_at_s for bus in grid.limited_buses if bus not in limited_s}
        collapsed_at_s = None
    return Ending(collapsed_at_s, np.abs(grid.point.voltage_pu)[network.buses.base_kv > 100].min(), limited_s)


def _events(name: str, network: Network) -> list[dict[str, Any]]:
    """From a name such as `B_4032-4044_then_g16` or `A_ramp_300`."""
    if "ramp" in name:
        buses = network.buses
        central = (buses.area == CENTRAL_AREA) & (buses.load_pu.real > 0)
        percent = (
            100 * float(name.split("_")[2]) / network.base_mva / float(buses.load_pu.real[central].sum())
        )
        where = buses.number[central].tolist()
        return [{"load": {"at_s": EVENT_S, "over_s": RAMP_S, "buses": where, "percent": percent}}]
    lines = [parse_outage(f"line {ends} circuit 1", network) for ends in re.findall(r"\d+-\d+", name)]
    units = [parse_outage(f"unit at {100 + int(unit)}", network) for unit in re.findall(r"_g(\d+)", name)]
    lost = [{"branch": each.branches[0]} for each in lines] + [
        {"generator": each.generators[0]} for each in units
    ]
    return [
        {"outage": {"at_s": at_s, **each}}
        for at_s, each in zip((EVENT_S, SECOND_EVENT_S), lost, strict=False)
    ]


def main() -> None:
    data, backend = Path(os.environ["NOSEPOINT_TEST_DATA"]), load_backend()
    print("| scenario | collapse there, s | here | lowest voltage there, pu | here | limiters here, s |")
    print("|---" * 6 + "|")
    for name, row in scenarios(data).items():
        ending = played(data, name, backend)
        limiters = ", ".join(f"{bus}: {time_s:g}" for bus, time_s in ending.limited_s.items())
        times = f"{row['collapse_s']} | {ending.collapsed_at_s or ''}"
        print(f"| {name} | {times} | {row['lowest_final_pu']} | {ending.lowest_pu:.3f} | {limiters} |")


if __name__ == "__main__":
    main()
