"""Constant errors of the instruments and of the impedances."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.site.channels import ChannelKind
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, covering_buses


def biased(rig, ratio, degrees, seed=0):
    random, count = np.random.default_rng(seed), len(rig.channels)
    rig.gain = (1 + random.uniform(-ratio, ratio, count)) * np.exp(
        1j * np.deg2rad(random.uniform(-degrees, degrees, count))
    )
    return rig


def mistaken(network, share, seed=0):
    factors = 1 + np.random.default_rng(seed).uniform(-share, share, len(network.branches))
    return replace(
        network, branches=replace(network.branches, impedance_pu=network.branches.impedance_pu * factors)
    )


@pytest.mark.parametrize(
    ("ratio", "degrees", "share"), [(0.003, 0.17, 0.03), (0.01, 0.5, 0.1), (0.01, 0.5, 0), (0, 0, 0.1)]
)
def test_they_never_count_as_bad_data_and_the_uncertainty_covers_them(case118, ratio, degrees, share):
    ratios = []
    for seed in range(4):
        rig = biased(Rig(case118, covering_buses(case118), seed=seed), ratio, degrees, seed)
        before = rig.truth(1.6, network=mistaken(case118, share, seed))
        after = rig.without(before, 96)
        states = [rig.see(point) for point in [before] * 18 + [after] * 6]
        assert [(state.changes, state.dropped_channels) for state in states] == [((), ())] * 18 + [
            (("branch 96 open",), ())
        ] * 6
        ratios.append(np.divide(*rig.error_and_uncertainty(states[-1], rig.margin(after))))
    assert np.median(ratios) < 1
    assert max(ratios) < 2


def test_the_impedances_that_the_pmus_can_check_are_learnt(case118):
    rig, true = Rig(case118, case118.buses.number.tolist()), mistaken(case118, 0.05)
    learnt = rig.see(rig.truth(1.5, network=true), 17).point.network

    def error(network):
        return np.median(np.abs(network.branches.impedance_pu / true.branches.impedance_pu - 1))

    assert error(learnt) < error(case118) / 4


def test_so_is_a_voltage_transformers_gain(case118):
    rig = biased(Rig(case118, case118.buses.number.tolist()), 0.005, 0.3)
    rig.see(rig.truth(1.3), 65)
    voltages = rig.channels.kind == ChannelKind.VOLTAGE
    left = (rig.estimator.calibration.correction * rig.gain)[voltages]
    assert np.std(left) < np.std(rig.gain[voltages]) / 4


def test_no_change_of_load_is_learnt_as_an_error(case39):
    rigs = [biased(Rig(case39, RAMP39_PMUS), 0.003, 0.17) for _ in range(2)]
    for frame in range(65):
        rigs[0].see(rigs[0].truth())
        true = rigs[1].truth(1, np.where(np.isin(case39.buses.number, (4, 7, 15)), 1 + frame / 200, 1))
        state = rigs[1].see(true)
    steady, ramped = (rig.estimator.calibration.correction for rig in rigs)
    assert np.abs(ramped - steady).max() < np.abs(steady - 1).max() / 4
    assert rigs[1].error(state, true) < 0.5


@pytest.mark.parametrize("bias", [0, 0.003])
@pytest.mark.parametrize(("buses", "drifting"), [(RAMP39_PMUS, 13), ((3, 6, 13, 16, 20, 23, 25, 29, 39), 23)])
def test_a_clock_that_drifts_from_the_first_frame_is_dropped_and_not_learnt(case39, buses, drifting, bias):
    rig = biased(Rig(case39, buses), bias, 57 * bias)
    true, own, gain = rig.truth(1.2), rig.channels.bus == case39.bus_position(drifting), rig.gain
    true_percent = rig.margin(true)
    for frame in range(300):
        rig.gain = gain * np.exp(1j * np.deg2rad(0.02 * frame) * own)
        state = rig.see(true)
        if frame % 20 == 19:
            error, stated = rig.error_and_uncertainty(state, true_percent)
            assert error < max(2 * stated, 0.5)
    assert state.dropped_channels == tuple(np.flatnonzero(own))
    assert rig.error(state, true) < 0.5
