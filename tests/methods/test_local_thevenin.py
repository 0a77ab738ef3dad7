import copy
import json

import numpy as np
import pytest

from nosepoint.methods.measured.window import MOST_BLOCKS
from nosepoint_kernels import load_backend
from tests.methods.rigs import (
    PAPER_LOAD,
    PAPER_NOSE,
    PAPER_Z,
    RATE,
    Rig,
    load_rig,
    two_bus,
    two_bus_limit,
)

GRID_Z = 0.02 + 0.12j
LOAD = 1 + 0.3j
NOSE = two_bus_limit(GRID_Z, LOAD)


def ramp(first, last, seconds, z=GRID_Z, load=LOAD, **more):
    return [two_bus(z, loading * load, **more) for loading in np.linspace(first, last, round(seconds * RATE))]


@pytest.mark.parametrize("reference", [None, "frequency"])
def test_one_pmu_off_nominal_frequency_gives_the_papers_equivalent(backend, reference):
    last = load_rig(backend, angle_reference=reference).feed(ramp(2.7, 3, 5, PAPER_Z, PAPER_LOAD))[-1]
    (row,) = last.loads.rows()
    assert row["z_th"] == pytest.approx([0.04, 0.03], abs=1e-5)
    assert np.hypot(*row["e_th"]) == pytest.approx(1, abs=1e-5)
    assert row["margin_mw"] == pytest.approx(100 * (PAPER_NOSE - 3), abs=0.05)
    assert row["growth_deg"] == pytest.approx(np.angle(PAPER_LOAD, deg=True))
    assert last.summary()["local"]["system_margin_mw"] == pytest.approx(row["margin_mw"])
    assert last.margin_mw == pytest.approx(100 * (PAPER_NOSE - 3), rel=0.02)


def test_a_station_can_be_the_angle_reference(backend):
    pmus = {"LOAD": {"voltage": "V", "load": "I"}, "PLANT": {"voltage": "V"}}
    rig = Rig(backend, pmus, methods={"angle_reference": "plant"})
    last = rig.feed([(*phasors, 1) for phasors in ramp(2, 2.1, 3)])[-1]
    assert last.loads.indices.z_th_pu == pytest.approx([GRID_Z])


def test_the_margin_along_the_measured_growth_is_where_that_line_meets_the_limit(backend):
    frames = [two_bus(GRID_Z, 2 + 1j * reactive) for reactive in np.linspace(0.5, 0.8, 120)]
    (row,) = load_rig(backend).feed(frames)[-1].loads.rows()
    assert row["growth_deg"] == pytest.approx(90)
    at_limit = 2 + 1j * (0.8 + row["margin_along_growth_mva"] / 100)
    assert two_bus_limit(GRID_Z, at_limit) == pytest.approx(1, abs=1e-4)


def test_a_noisy_ramp_is_followed_to_the_nose(backend):
    loadings = np.linspace(0.7, 0.99, 20 * RATE)
    seen = load_rig(backend, noise=0.001).feed([two_bus(GRID_Z, share * NOSE * LOAD) for share in loadings])
    true_percent = 100 * (1 / loadings[5 * RATE :] - 1)
    errors = np.array([each.margin_percent for each in seen[5 * RATE :]]) - true_percent
    stated = np.array([each.loads.pooled.uncertainty_percent for each in seen[5 * RATE :]])
    assert np.mean(np.abs(errors) < stated) > 0.75
    assert np.abs(errors[-RATE:]).max() < 0.5


def test_the_stated_uncertainty_covers_the_noise(backend):
    covered = 0
    for seed in range(40):
        rig = load_rig(backend, noise=0.001, seed=seed, angle_reference="frequency")
        (row,) = rig.feed(ramp(2, 2.1, 2.5))[-1].loads.rows()
        error = abs(row["margin_percent"] - 100 * (NOSE / 2.1 - 1))
        covered += error < row["uncertainty_percent"] < 15
    assert covered >= 32


def test_the_margin_is_negative_past_the_nose(backend):
    frames = ramp(0.9 * NOSE, NOSE, 4) + ramp(NOSE, 0.97 * NOSE, 4, lower=True)
    # Equal steps of voltage, as a recovering load would take them.
    admittances = np.linspace(frames[0][1] / frames[0][0], frames[-1][1] / frames[-1][0], len(frames))
    voltages = 1 / (1 + GRID_Z * admittances)
    last = load_rig(backend).feed(zip(voltages, voltages * admittances, strict=True))[-1]
    assert last.margin_percent == pytest.approx(-100 * (1 / 0.97 - 1), abs=0.05)


@pytest.mark.parametrize("reference", [None, "frequency"])
@pytest.mark.parametrize("exponent", [0, 0.4, 1, 2])
def test_a_wandering_source_is_not_taken_for_a_nose(backend, exponent, reference):
    sources = 1 + 0.04 * np.sin(np.arange(8 * RATE) / 40)
    frames = [two_bus(GRID_Z, LOAD * source**exponent, source) for source in sources]
    seen = load_rig(backend, noise=0.001, angle_reference=reference).feed(frames)
    assert {(each.margin_percent, each.reason) for each in seen} == {(None, "not enough change")}


def test_no_fit_spans_a_line_trip(backend):
    rig, weaker = load_rig(backend), 1.4 * GRID_Z
    assert rig.feed(ramp(1.5, 1.6, 3))[-1].margin_percent is not None
    after = rig.feed(ramp(1.6, 1.7, 3, weaker))
    assert after[0].margin_percent is None
    for each in filter(lambda each: each.loads, after):
        assert each.loads.indices.z_th_pu == pytest.approx([weaker], rel=1e-3)
    assert after[-1].loads


def test_a_load_step_is_good_data(backend):
    frames = ramp(1.5, 1.5, 2) + ramp(1.8, 1.8, 3)
    last = load_rig(backend, noise=0.001, angle_reference="frequency").feed(frames)[-1]
    assert last.loads.indices.z_th_pu == pytest.approx([GRID_Z], rel=0.02)


def test_a_fault_gives_no_margin_rather_than_a_collapse(backend):
    rig = load_rig(backend, noise=0.001)
    rig.feed(ramp(1.5, 1.65, 4))
    voltage, current = two_bus(GRID_Z, 1.65 * LOAD)
    seen = rig.feed([(0.3 * voltage, 5 * current)] * 5 + [(voltage, current)] * 90)
    assert {each.margin_percent for each in seen} == {None}


@pytest.mark.parametrize("bad", [(np.nan, np.nan), (1, np.nan), (0, 0), (np.inf, 1)])
def test_a_missing_frame_costs_that_frame_only(backend, bad):
    frames = ramp(2, 2.1, 3)
    with np.errstate(invalid="ignore"):
        *_, missing, last = load_rig(backend).feed([*frames[:-1], bad, frames[-1]])
    assert missing.margin_percent is None
    assert last.loads.indices.z_th_pu == pytest.approx([GRID_Z], rel=1e-3)
    json.dumps([missing.summary(), last.summary()], allow_nan=False)


def test_a_slow_ramp_fits_in_the_same_memory_and_old_data_expire(backend):
    rig = load_rig(backend, noise=0.001, window_s=40)
    last = rig.feed(ramp(2, 2.06, 35))[-1]
    assert last.margin_percent == pytest.approx(100 * (NOSE / 2.06 - 1), rel=0.3)
    assert len(rig.tracker.save()["loads"]["window"]["closed"]) <= MOST_BLOCKS
    assert rig.feed(ramp(2.06, 2.06, 30))[-1].reason == "not enough change"


@pytest.mark.parametrize("leap_frames", [-600, 3600 * RATE])
def test_nothing_is_fitted_across_a_leap_in_time(backend, leap_frames):
    rig = load_rig(backend)
    rig.feed(ramp(2, 2.1, 3))
    rig.frame += leap_frames
    assert rig.feed(ramp(2.1, 2.1, 0.1))[0].margin_percent is None


@pytest.mark.parametrize("reference", [None, "frequency"])
def test_a_restored_tracker_gives_the_same_results(backend, reference):
    first, second = (load_rig(backend, noise=0.001, angle_reference=reference) for _ in range(2))
    frames = [first.measure(phasors) for phasors in ramp(2, 2.3, 8)]
    for frame in frames[:130]:
        first.tracker.update(frame, None, None)
    saved = first.tracker.save()
    untouched = copy.deepcopy(saved)
    expected = [first.tracker.update(frame, None, None).summary() for frame in frames[130:]]
    np.testing.assert_equal(saved, untouched)
    second.tracker.restore(saved)
    assert [second.tracker.update(frame, None, None).summary() for frame in frames[130:]] == expected
    assert expected[0]["margin_percent"] is not None


def test_sites_that_cannot_answer_say_why(backend):
    assert "load current" in Rig(backend, {"A": {"voltage": "V"}}).feed([[1]])[0].reason
    assert "enabled" in load_rig(backend, enabled=False).feed(ramp(2, 2.1, 3))[-1].reason
    assert "missing" in load_rig(backend).feed([(np.nan, np.nan)])[0].reason


def test_every_back_end_agrees_with_the_reference_on_noisy_data(backend):
    frames = ramp(0.8 * NOSE, 0.99 * NOSE, 5)
    rigs = (load_rig(each, noise=0.001) for each in (backend, load_backend("numpy")))
    for ours, reference in zip(*(rig.feed(frames)[60::8] for rig in rigs), strict=True):
        for name, values in vars(reference.loads.indices).items():
            assert getattr(ours.loads.indices, name) == pytest.approx(values, rel=1e-6)
        assert ours.loads.impedance_uncertainty == pytest.approx(
            reference.loads.impedance_uncertainty, rel=1e-6
        )
