"""When the gain matrix is factorised, and what stands in for it."""

import numpy as np
import pytest

from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, covering_buses
from tools.cases import case_named


def test_steady_frames_share_one_factorisation_and_one_network(rig, case39, factorisations):
    true = rig.truth()
    assert all(rig.see(true).point.network is case39 for _ in range(260))  # the last to calibrate is 256
    factorisations.clear()
    assert all(rig.see(true).point.network is case39 for _ in range(300))
    assert not factorisations


def test_a_large_grid_rides_through_lost_frames_and_factorises_for_a_lost_pmu(factorisations):
    network = case_named("case300")
    rig = Rig(network, covering_buses(network))
    true = rig.truth()
    rig.see(true, 30)
    factorisations.clear()

    def without(station):
        measurements = rig.measure(true)
        measurements.phasor_pu[rig.channels.station == station] = np.nan
        return rig.estimate(measurements)

    for station in range(20):
        assert rig.margin(without(station).point) == pytest.approx(rig.margin(true), abs=0.3)
    assert not factorisations
    assert [bool(without(0).unobserved_buses) for _ in range(5)] == [False, False, False, True, True]


@pytest.mark.parametrize("noise", [0.0001, 0.005, 0.01])
def test_the_noise_is_learnt_and_drops_no_channel(case39, noise):
    rig = Rig(case39, RAMP39_PMUS, noise)
    true = rig.truth()
    states = [rig.see(true) for _ in range(60)]
    assert all(state.point and not state.dropped_channels and not state.changes for state in states)
    assert states[-1].noise_percent == pytest.approx(100 * noise, rel=0.25)


def test_a_rise_in_noise_costs_a_moment_and_no_more(case39):
    quiet, loud = Rig(case39, RAMP39_PMUS), Rig(case39, RAMP39_PMUS, 0.01)
    true = quiet.truth()
    quiet.see(true, 20)
    loud.estimator, loud.frame = quiet.estimator, quiet.frame
    states = [loud.see(true) for _ in range(70)]
    assert all(abs(loud.margin(state.point) - loud.margin(true)) < 3 for state in states if state.point)
    assert all(state.point and not state.dropped_channels and not state.changes for state in states[40:])
