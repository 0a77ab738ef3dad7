from dataclasses import replace

import numpy as np
import pytest

from nosepoint.estimation.measurement_model import MeasurementModel, series_currents_pu
from nosepoint.estimation.observability import observed_buses
from nosepoint.simulation.pmus import SimulatedPmus, true_phasors_pu
from nosepoint.site.channels import ChannelKind
from nosepoint_kernels import load_backend
from tools.campaigns.estimation_rig import Rig


def test_the_matrix_gives_what_perfect_pmus_read(case118):
    shifted = case118.branches.tap * np.exp(0.05j * case118.branches.is_transformer)
    network = replace(case118, branches=replace(case118.branches, tap=shifted))
    rig = Rig(network, network.buses.number.tolist())
    point, model = rig.truth(), MeasurementModel(network, rig.channels, rig.solver.backend)
    state = np.zeros(model.shape[1], complex)
    state[:118], state[model.currents] = (
        point.voltage_pu,
        series_currents_pu(network.branches, point.voltage_pu),
    )
    state[model.source_currents] = np.conj(point.generation_pu / point.voltage_pu)[model.terminals.bus[118:]]

    outputs = model.matrix(network) @ state
    np.testing.assert_allclose(outputs[model.channel_rows], true_phasors_pu(point, rig.channels), atol=1e-6)
    np.testing.assert_allclose(
        outputs[model.terminal_rows][:118], -np.conj(point.load_pu / point.voltage_pu), atol=1e-6
    )
    np.testing.assert_allclose(outputs[model.branch_rows], 0, atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_observed_buses_are_those_outside_the_null_space(case118, seed):
    random = np.random.default_rng(seed)
    buses = random.choice(case118.buses.number, 15 + 3 * seed, replace=False).tolist()
    channels = SimulatedPmus(case118, buses).channels
    live = (random.random(len(channels)) < 0.85) | (channels.kind == ChannelKind.VOLTAGE)
    model = MeasurementModel(case118, channels, load_backend("numpy"))
    matrix = model.matrix(case118).toarray()
    unloaded = matrix[model.terminal_rows][:118][case118.buses.load_pu == 0]
    _, values, vectors = np.linalg.svd(
        np.vstack([matrix[model.channel_rows][live], unloaded, matrix[model.branch_rows]])
    )
    freedom = np.abs(vectors[np.sum(values > 1e-9) :]).sum(axis=0)[:118]

    np.testing.assert_array_equal(observed_buses(case118, channels, live), freedom < 1e-7)


def test_currents_alone_observe_nothing(case39):
    channels = SimulatedPmus(case39, case39.buses.number.tolist()).channels
    assert not observed_buses(case39, channels, channels.kind != ChannelKind.VOLTAGE).any()
