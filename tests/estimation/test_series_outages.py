"""Outages that look alike. On case118, lines 7 and 9 lead from bus 8 through bus 9 to a plant at 10."""

import copy

import numpy as np
import pytest

from nosepoint.commissioning.placement import place_pmus
from tools.campaigns.estimation_rig import Rig, covering_buses


def rig_with_pmus_at(case118, *buses):
    return Rig(case118, [*(bus for bus in covering_buses(case118) if bus not in (8, 9, 10)), *buses])


@pytest.mark.parametrize("pmus", [(10,), ()])
@pytest.mark.parametrize("loading", [1.1, 1.4])
@pytest.mark.parametrize(("branches", "generators"), [((7,), ()), ((9,), ()), ((), (5,))])
def test_the_uncertainty_reaches_whichever_it_was(case118, pmus, loading, branches, generators):
    rig = rig_with_pmus_at(case118, *pmus)
    before = rig.truth(loading)
    after = rig.without(before, *branches, generators=generators)
    rig.see(before, 3)
    for _ in range(6):
        error, stated = rig.error_and_uncertainty(rig.see(after), rig.margin(after))
        assert error < max(stated, 0.2)


@pytest.mark.parametrize("loading", [1.1, 1.4])
@pytest.mark.parametrize("row", [7, 9])
def test_the_margin_is_midway_between_those_that_cannot_be_told_apart(case118, loading, row):
    rig = rig_with_pmus_at(case118, 10)
    before = rig.truth(loading)
    either = [rig.margin(rig.without(before, each)) for each in (7, 9)]
    assert np.ptp(either) > 0.5
    rig.see(before, 3)
    state = rig.see(rig.without(before, row), 6)
    assert state.changes == ("branch 7 open",)
    assert rig.margin(state.point) == pytest.approx(np.mean(either), abs=0.1)
    assert rig.see(before, 2).point.network is case118


@pytest.mark.parametrize("pmu", [8, 9])
@pytest.mark.parametrize("row", [7, 9])
def test_a_pmu_on_the_chain_settles_it(case118, pmu, row):
    rig = rig_with_pmus_at(case118, pmu)
    before = rig.truth(1.1)
    after = rig.without(before, row)
    rig.see(before, 3)
    state = rig.see(after)
    assert state.changes == (f"branch {row} open",)
    assert max(rig.error_and_uncertainty(state, rig.margin(after))) < 0.6


def test_a_doubt_is_saved_and_ends_with_its_outage(case118):
    rig, restored = rig_with_pmus_at(case118, 10), rig_with_pmus_at(case118, 10)
    before = rig.truth(1.1)
    after = rig.without(before, 9)

    def stated(rig, point):
        return rig.error_and_uncertainty(rig.see(point, 3), rig.margin(point))[1]

    at_first, doubtful = stated(rig, before), stated(rig, after)
    restored.estimator.restore(copy.deepcopy(rig.estimator.save()))
    restored.frame = rig.frame
    assert stated(restored, after) == pytest.approx(doubtful, rel=0.05)
    assert stated(rig, before) == pytest.approx(at_first, rel=0.1)


@pytest.mark.parametrize("row", [27, 32])
def test_nothing_is_said_to_have_switched_inside_a_dead_part(rig, row):
    before = rig.truth(1.1)
    rig.see(before, 3)
    assert rig.see(rig.without(before, row)).changes == (f"branch {row} open",)


def test_an_unmetered_spur_takes_its_load_and_its_condenser_with_it(case118):
    rig = Rig(case118, place_pmus(case118).buses)
    before = rig.truth(1.1)
    rig.see(before, 5)
    state = rig.see(after := rig.without(before, 183))
    assert (state.changes, rig.error(state, after) < 0.5) == (("branch 183 open",), True)
