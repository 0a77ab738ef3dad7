"""A simulation on disk: its frames, the true margin at each, and a site that fits them."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.simulation.events import bus_numbers
from nosepoint.simulation.playback import Frame, Simulation
from nosepoint.simulation.pmus import SampleEncoder
from nosepoint.site.generate import site_mapping
from nosepoint.stability.results import Margin

RECORDING, TRUTH, SITE = "recording.c37", "truth.csv", "site.yaml"
_TRUTH_COLUMNS = (
    "time",
    "lambda_max",
    "margin_percent",
    "margin_mw",
    "lowest_voltage_pu",
    "disturbed",
    "long_term_margin_percent",
    "long_term_margin_mw",
)


def matching_site(simulation: Simulation, url: str, trip_port: str | None = None) -> dict[str, Any]:
    """A site in shadow mode whose margin means the same as the simulation's true one."""
    scenario, network = simulation.scenario, simulation.network
    sections: dict[str, object] = {
        **scenario.control_files,
        "streams": [{"url": url, "id": layout.stream_id} for layout in simulation.pmus.layouts],
    }
    margin: dict[str, object] = {} if scenario.q_limits else {"q_limits": False}
    if scenario.loads.zip:
        margin["zip"] = {name: float(share) for name, share in scenario.loads.zip}
    if margin:
        sections["margin"] = margin
    if trip_port:
        stages = [{"name": f"stage {stage + 1}"} for stage in range(max(scenario.on_trip, default=1))]
        sections |= {"sps": {"mode": "shadow", "stages": stages}, "outputs": {"serial": {"port": trip_port}}}
    return site_mapping(network, bus_numbers(network, scenario.pmus.buses), **sections)


def record(simulation: Simulation, folder: Path) -> Iterator[Frame]:
    """Yields each frame once it is written."""
    encoder = SampleEncoder(simulation.pmus.layouts)
    with (folder / RECORDING).open("wb") as frames, (folder / TRUTH).open("w", newline="") as table:
        truth = csv.writer(table, lineterminator="\n")
        truth.writerow(_TRUTH_COLUMNS)
        frames.write(encoder.configuration(simulation.start_ns))
        for frame in simulation:
            frames.write(encoder.data(frame.snapshot.samples))
            truth.writerow(
                _truth_row(frame, simulation.grid.true_margin(), simulation.grid.true_long_term_margin())
            )
            yield frame


def _truth_row(frame: Frame, margin: Margin | None, long_term: Margin | None) -> list[object]:
    figures = ["", "", ""]
    if margin:
        figures = [f"{margin.lambda_max:.6f}", f"{margin.margin_percent:.4f}", f"{margin.margin_mw:.2f}"]
    later = [f"{long_term.margin_percent:.4f}", f"{long_term.margin_mw:.2f}"] if long_term else ["", ""]
    time_s = frame.snapshot.time_ns / SECOND_NS
    return [f"{time_s:.6f}", *figures, f"{frame.lowest_voltage_pu:.4f}", int(frame.disturbed), *later]
