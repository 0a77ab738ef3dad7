"""The live long-term margin while tap changers and limiters act, against that of the case."""

from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

import nosepoint
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.reader import load_scenario
from nosepoint.site.generate import generate_site
from nosepoint.stability.plant_limits import PlantLimits
from nosepoint_kernels import load_backend

VALLEY = Path(__file__).parents[2] / "examples" / "valley"
CASE39 = load_case("case39")
PLANT = CASE39.bus_position(32)  # at 69 % of its Qmax


def test_the_long_term_margin_holds_still_while_tap_changers_bring_the_load_back(native):
    tables = {name: VALLEY / f"{name}.csv" for name in ("machines", "tap_changers")}
    true = nosepoint.margin(VALLEY / "valley.m", outage="branch 3", **tables)
    simulation = load_scenario(VALLEY / "outage.yaml").start(native)
    site = generate_site(simulation.network, simulation.scenario.pmus.buses, methods={"enabled": False})
    pipeline = Pipeline(site, native)
    frames = takewhile(lambda frame: frame.time_s < 45, simulation)
    instants = [pipeline.step(frame.snapshot) for frame in frames][100:]
    assert instants[-1].margin.margin_percent < instants[0].margin.margin_percent - 2
    margins = [instant.long_term.margin.margin_percent for instant in instants]
    assert margins == pytest.approx([true.long_term_margin_percent] * len(margins), abs=0.25)


def limit_shown(sag_pu, more_pu=0.0, overshoot_pu=0.0, **disturbance):
    """After the plant's voltage has been that much lower for 10 s, with that much more output."""
    limits = PlantLimits(CASE39, load_backend())
    seen, point = np.ones(len(CASE39.buses), bool), stored_point(CASE39)
    at_plant = np.arange(len(seen)) == PLANT
    limits.applied_to(point, seen, Disturbance(), 0.1)
    high = replace(point, voltage_pu=point.voltage_pu * (1 + overshoot_pu * at_plant))
    for _ in range(100):
        limits.applied_to(high, seen, Disturbance(since_step_s=5), 0.1)
    sunk = replace(
        point,
        voltage_pu=point.voltage_pu * (1 - sag_pu * at_plant),
        generation_pu=point.generation_pu + 1j * more_pu * at_plant,
    )
    for _ in range(100):
        most_pu = limits.applied_to(sunk, seen, Disturbance(**disturbance), 0.1).most_output_pu
    return None if most_pu is None else most_pu[PLANT]


def test_a_plant_whose_output_does_not_answer_a_sag_has_shown_its_limit():
    assert limit_shown(0.04) == pytest.approx(stored_point(CASE39).generation_pu[PLANT].imag)


@pytest.mark.parametrize(
    "conditions",
    [
        pytest.param({"more_pu": 0.6}, id="droop"),
        pytest.param({"more_pu": -0.3}, id="a lower set point"),
        pytest.param({"frequency_dip_hz": 0.1}, id="a stabiliser"),
    ],
)
def test_a_sag_with_another_cause_shows_no_limit(conditions):
    assert limit_shown(0.04, **conditions) is None


def test_the_end_of_an_overshoot_is_no_sag():
    assert limit_shown(0.0, overshoot_pu=0.04) is None
