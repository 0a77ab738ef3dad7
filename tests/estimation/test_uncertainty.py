from dataclasses import replace

import numpy as np
import pytest

from tools.campaigns.estimation import stated_and_true
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig


@pytest.mark.parametrize(("noise", "impedance_share"), [(0.001, 0), (0.004, 0), (0.001, 0.5 + 0.5j)])
def test_with_every_channel_metered_it_is_the_scatter_that_the_noise_causes(case39, noise, impedance_share):
    network = replace(
        case39, buses=replace(case39.buses, impedance_share=np.full(39, impedance_share, complex))
    )
    rig = Rig(network, network.buses.number.tolist(), noise)
    true = rig.truth(1.02)
    margins, stated = [], []
    for _ in range(200):
        margin = rig.solver.margin(rig.see(true).point)
        margins.append(margin.margin_percent)
        stated.append(rig.estimator.interval(margin.sensitivity).percent)
    assert np.mean(stated) == pytest.approx(1.96 * np.std(margins), rel=0.25)


@pytest.mark.parametrize("seen", [1, 0.5])
def test_it_covers_the_true_margin_when_the_loads_differ_from_the_model(case118, seen):
    errors, stated, _ = np.array(
        [each for seed in range(10) for each in stated_and_true(case118, seen, 0.1, seed)]
    ).T
    assert np.mean(errors <= stated) >= 0.9


def test_it_grows_as_pmus_are_lost(case39):
    def stated(buses):
        rig = Rig(case39, buses)
        point = rig.see(rig.truth()).point
        return rig.estimator.interval(rig.solver.margin(point).sensitivity).percent

    assert 3 * stated(RAMP39_PMUS) < stated(RAMP39_PMUS[:7]) < stated(RAMP39_PMUS[:2])
