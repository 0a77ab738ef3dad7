import json
from pathlib import Path

import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.journal.format_1 import migrated_state
from nosepoint.journal.packing import unpack
from nosepoint.methods.corridor import CorridorEquivalent, VirtualBus, merge_lines
from nosepoint.methods.zip_fit import ZipLoad
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pipeline import Pipeline
from nosepoint.site.loader import load_site, site_from_mapping
from tests.methods.rigs import (
    PAPER_SHARES,
    RATE,
    corridor_phasors,
    corridor_rig,
    two_bus,
    two_bus_limit,
    zip_factor,
)

SOURCE_Z, LINE_Z, DEMAND = 0.008 + 0.05j, 0.02 + 0.2j, 1.3 + 0.4j


def held(seconds, lines=4, demand=DEMAND, **more):
    phasors = corridor_phasors(SOURCE_Z, [LINE_Z] * lines + [None] * (4 - lines), demand, **more)
    return [phasors] * round(seconds * RATE)


def equivalent_of(z, power):
    return CorridorEquivalent(z, VirtualBus(*map(complex, two_bus(z, power))))


def test_a_virtual_bus_carries_the_sum_of_currents_and_of_powers():
    voltage, current = np.array([1.02, 0.98j + 0.1]), np.array([1 - 0.2j, 0.3j])
    bus = merge_lines(voltage, current)
    assert bus.current_pu == pytest.approx(current.sum())
    assert bus.power_pu == pytest.approx((voltage * current.conj()).sum())
    assert merge_lines(voltage, np.zeros(2, complex)) is None


def test_the_equivalent_of_a_circuit_with_a_shunt_is_its_thevenin_equivalent():
    shunt, load = 0.4j, 0.7 + 0.2j
    nodal = [[1 / SOURCE_Z + shunt + 1 / LINE_Z, -1 / LINE_Z], [-1 / LINE_Z, 1 / LINE_Z]]
    open_circuit = np.linalg.solve(nodal, [1 / SOURCE_Z, 0])[1]
    sending, receiving = np.linalg.solve(nodal + np.diag([0, 1 / load]), [1 / SOURCE_Z, 0])
    ends = VirtualBus(sending, (1 - sending) / SOURCE_Z), VirtualBus(receiving, receiving / load)
    equivalent = CorridorEquivalent.measured(*ends, SOURCE_Z)
    assert equivalent.z_th_pu == pytest.approx(np.linalg.inv(nodal)[1, 1])
    assert equivalent.e_th_pu == pytest.approx(open_circuit)


def test_the_curve_solves_the_quartic_and_peaks_at_index_one():
    z = 0.03 + 0.15j
    active, voltage = equivalent_of(z, DEMAND).curve(np.array([0.2, 0.9, 1, 1.1, 4]))
    power = active * DEMAND / DEMAND.real
    quartic = voltage**4 + (2 * (z * power.conj()).real - 1) * voltage**2 + np.abs(z * power) ** 2
    assert quartic == pytest.approx(0, abs=1e-12)
    assert active[2] == pytest.approx(two_bus_limit(z, DEMAND) * DEMAND.real)


def test_the_critical_zip_demand_lies_beyond_the_nose():
    z = 0.03 + 0.15j
    equivalent = equivalent_of(z, DEMAND)
    loadings = np.linspace(0.5, 1, 4000) * two_bus_limit(z, DEMAND)
    lower_half = np.array([abs(two_bus(z, loading * DEMAND, lower=True)[0]) for loading in loadings])
    demands = loadings / zip_factor(lower_half) * zip_factor(abs(equivalent.load.voltage_pu))
    assert 0 < demands.argmax() < len(demands) - 1
    assert equivalent.zip_margin(ZipLoad(*PAPER_SHARES[:2])) == pytest.approx(demands.max() - 1, abs=1e-5)
    assert equivalent.zip_margin(ZipLoad()) == pytest.approx(two_bus_limit(z, DEMAND) - 1, abs=1e-5)
    assert equivalent.zip_margin(ZipLoad(impedance=1)) is None


@pytest.mark.parametrize(("reference", "tolerance"), [("frequency", 1e-6), (None, 0.02)])
def test_a_double_circuit_trip_shows_the_source(backend, reference, tolerance):
    rig = corridor_rig(backend, methods={"angle_reference": reference})
    before = rig.feed(held(2))[-1]
    assert (before.corridor_index, before.margin_percent) == (None, None)
    assert "no event" in before.reason
    first, *_, last = rig.feed(held(2, lines=2))
    assert "settle" in first.reason
    (corridor,) = last.corridors
    assert (corridor.events, corridor.source_pu) == (1, pytest.approx(SOURCE_Z, rel=tolerance))
    z = SOURCE_Z + LINE_Z / 2
    voltage, current = two_bus(z, DEMAND, 1.05)
    assert last.corridor_index == pytest.approx(abs(z * current / voltage), rel=tolerance)
    assert last.margin_percent == pytest.approx(100 * (two_bus_limit(z, DEMAND, 1.05) - 1), rel=tolerance)
    assert last.weakest == "Metro"


def test_the_source_is_not_measured_until_the_swings_have_died(backend):
    rig = corridor_rig(backend, noise=0.001)
    rig.feed(held(2))
    seconds = np.arange(8 * RATE) / RATE
    swing = 1 + 0.08 * np.exp(-seconds / 1.2) * np.sin(5 * seconds)
    seen = rig.feed([held(1, lines=2, demand=DEMAND * share)[0] for share in swing])
    assert {each.corridor_index for each in seen[: 3 * RATE]} == {None}
    assert seen[-1].corridors[0].events == 1
    assert seen[-1].corridors[0].source_pu == pytest.approx(SOURCE_Z, rel=0.25)


@pytest.mark.parametrize("reference", [None, "frequency"])
def test_neither_a_weaker_source_nor_a_cleared_fault_is_taken_for_a_measurement(backend, reference):
    rig = corridor_rig(backend, noise=0.001, methods={"angle_reference": reference})
    fault = [np.array(held(1)[0]) * [0.4, 3, 3, 3, 3, 0.2, 3, 3, 3, 3]] * 3
    seen = rig.feed(held(2) + fault + held(2) + held(2, source=1.0))
    assert seen[-1].corridors[0].events == 2
    assert {each.corridor_index for each in seen} == {None}


def test_the_index_reaches_its_alarm_level_where_a_lost_line_would_be_the_nose(backend):
    rig = corridor_rig(backend, source_impedance_pu=[SOURCE_Z.real, SOURCE_Z.imag])
    survivable = two_bus_limit(SOURCE_Z + LINE_Z, DEMAND, 1.05)
    for share, alarm in ((0.99, False), (1.01, True)):
        rig.frame += 10 * RATE
        summary = rig.feed(held(1.5, 2, share * survivable * DEMAND))[-1].summary()["corridors"]["Metro"]
        assert summary["alarm"] is alarm


def test_line_trips_show_the_zip_shares_once_there_are_three_levels(backend):
    rig = corridor_rig(backend, methods={"angle_reference": "frequency"})
    two_levels = rig.feed(held(6, 4, shares=PAPER_SHARES) + held(6, 3, shares=PAPER_SHARES))[-1].corridors[0]
    assert two_levels.zip_load is None
    assert "not moved enough" in two_levels.zip_reason
    corridor = rig.feed(held(6, 2, shares=PAPER_SHARES))[-1].corridors[0]
    load = corridor.zip_load
    assert (load.impedance, load.current, load.power) == pytest.approx(PAPER_SHARES, abs=1e-4)
    assert corridor.zip_margin_percent > corridor.margin_percent
    json.dumps(corridor.summary(), allow_nan=False)


def test_a_restored_corridor_gives_the_same_results(backend):
    first, second = (corridor_rig(backend, noise=0.001, zip={"impedance": 0.3}) for _ in range(2))
    frames = [first.measure(phasors) for phasors in held(2) + held(3, lines=2)]
    for frame in frames[:70]:
        first.tracker.update(frame, None, None)
    second.tracker.restore(first.tracker.save())
    for frame in frames[70:]:
        expected = first.tracker.update(frame, None, None).summary()
        assert second.tracker.update(frame, None, None).summary() == expected
    assert expected["corridors"]["Metro"]["zip_margin_percent"] is not None


def test_reverse_flow_and_missing_phasors_are_unknown(backend):
    rig = corridor_rig(backend, source_impedance_pu=[0.01, 0.05])
    assert "towards the sending end" in rig.feed(held(2, demand=-DEMAND))[-1].reason
    assert "missing" in rig.feed([[np.nan, *held(1)[0][1:]]])[0].reason


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"corridors": {"C": {"sending": {"NORT": ["I"]}, "receiving": {"CITY": ["I"]}}}}, "mean 'NORTH'"),
        ({"corridors": {"C": {"sending": {"NORTH": ["J"]}, "receiving": {"CITY": ["I"]}}}}, "no current 'J'"),
        ({"corridors": {"C": {"sending": {"NORTH": ["I"]}, "receiving": {"NORTH": ["I"]}}}}, "twice"),
        ({"corridors": {"C": {"sending": {"NORTH": ["I"]}, "receiving": {"FAR": ["I"]}}}}, "base_kv"),
        ({"methods": {"angle_reference": "SOUTH"}}, "no station 'SOUTH'"),
        ({"methods": {"span_percent": 1}}, "at least min_change_percent"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(sections, words):
    pmu = {"voltage": "V", "load": "I"}
    pmus = {"NORTH": pmu | {"base_kv": 345}, "CITY": pmu | {"base_kv": 345}, "FAR": pmu}
    with pytest.raises(InputError, match=words):
        site_from_mapping({"pmus": pmus, **sections})


def test_what_format_1_knew_of_a_corridor_is_kept(native):
    """That release saved the state in the example's double-circuit outage, and printed these figures."""
    pipeline = Pipeline(load_site(Path(__file__).parents[2] / "examples/corridor/site.yaml"), native)
    pipeline.restore(migrated_state(unpack(Path(__file__).with_name("corridor_format_1.bin").read_bytes())))
    corridor = pipeline.step(Snapshot(0, ())).indicators.summary()["corridors"]["City"]
    assert corridor["source_impedance_pu"] == [0.0009295037732334129, 0.004996895883965516]
    assert (corridor["zip"]["impedance"], corridor["events"]) == (0.346147320135744, 1)
