from dataclasses import replace

import numpy as np
import pytest

from nosepoint.estimation.measurement_model import measurement_matrix, terminals_of, zero_injection_buses
from nosepoint.estimation.observability import observed_buses
from nosepoint.simulation.pmus import SimulatedPmus, true_phasors_pu
from nosepoint.site.channels import ChannelKind
from tools.campaigns.estimation_rig import Rig


def test_the_matrix_gives_what_perfect_pmus_read(case118):
    shifted = case118.branches.tap * np.exp(0.05j * case118.branches.is_transformer)
    network = replace(case118, branches=replace(case118.branches, tap=shifted))
    rig = Rig(network, network.buses.number.tolist())
    point = rig.truth()
    shared = terminals_of(network, rig.channels).bus[len(network.buses) :]
    state = np.concatenate([point.voltage_pu, np.conj(point.generation_pu / point.voltage_pu)[shared]])

    expected = np.concatenate(
        [true_phasors_pu(point, rig.channels), np.zeros(zero_injection_buses(network).sum())]
    )
    np.testing.assert_allclose(measurement_matrix(network, rig.channels) @ state, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_observed_buses_are_those_outside_the_null_space(case118, seed):
    random = np.random.default_rng(seed)
    buses = random.choice(case118.buses.number, 15 + 3 * seed, replace=False).tolist()
    channels = SimulatedPmus(case118, buses).channels
    live = (random.random(len(channels)) < 0.85) | (channels.kind == ChannelKind.VOLTAGE)
    matrix = measurement_matrix(case118, channels).toarray()
    _, values, vectors = np.linalg.svd(np.delete(matrix, np.flatnonzero(~live), axis=0))
    freedom = np.abs(vectors[np.sum(values > 1e-9) :]).sum(axis=0)[: len(case118.buses)]

    np.testing.assert_array_equal(observed_buses(case118, channels, live), freedom < 1e-7)


def test_currents_alone_observe_nothing(case39):
    channels = SimulatedPmus(case39, case39.buses.number.tolist()).channels
    assert not observed_buses(case39, channels, channels.kind != ChannelKind.VOLTAGE).any()
