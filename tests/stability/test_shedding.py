import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.stability import shedding
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.shedding import shed
from tests.stability.cases import changed, radial


def test_one_load_is_shed_to_just_under_its_nose(backend):
    advice = CaseStudy(radial(240), backend).shedding(10)
    assert advice.shed_mw == {2: pytest.approx(240 - 250 / 1.1, abs=0.03)}
    assert advice.reaches_target


def test_nothing_is_shed_when_the_target_already_holds(backend):
    advice = CaseStudy(radial(), backend).shedding(10)
    assert (advice.shed_mw, advice.margin_percent) == ({}, pytest.approx(150))


def test_a_grid_with_no_active_load_has_nothing_to_shed(backend):
    advice = CaseStudy(radial(0, 50), backend).shedding(500)
    assert (advice.shed_mw, advice.margin_percent) == ({}, pytest.approx(150))


def test_two_weak_areas_that_burden_each_other_still_get_a_plan(native, test_data):
    study = CaseStudy(network := load_case(test_data / "raw" / "wecc240_v34.raw"), native)
    advice, load_mw = study.shedding(50), study.point.load_pu.real * network.base_mva
    shed_mw = np.array([advice.shed_mw.get(number, 0) for number in network.buses.number])
    lighter = shed(study.point, shed_mw / np.where(shed_mw > 0, load_mw, 1))
    assert 50 <= study.solver.margin(lighter).margin_percent < 51


def test_where_the_greedy_search_stalls_the_rest_is_shed_evenly(backend, monkeypatch):
    monkeypatch.setattr(shedding, "MOST_ROUNDS", 1)
    monkeypatch.setattr(shedding, "LONGEST_STEP", 0)
    advice = CaseStudy(radial(240), backend).shedding(25)
    assert (advice.total_mw, advice.reaches_target) == (pytest.approx(40, abs=0.03), True)


def test_a_distant_target_is_reached(backend):
    advice = CaseStudy(radial(240), backend).shedding(400)
    assert (advice.total_mw, advice.reaches_target) == (pytest.approx(240 - 250 / 5, abs=0.01), True)


def test_a_grid_past_the_nose_is_never_said_to_meet_its_target_as_it_stands(backend):
    def advice_from(voltage_pu):
        network = changed(radial(200), "buses", voltage_pu=np.array([1, voltage_pu]))
        return CaseStudy(network, backend).shedding(10)

    past = advice_from(np.sqrt(0.2) * np.exp(-1j * np.arctan(2)))  # the lower solution
    assert (past.margin_percent, past.reaches_target) == (pytest.approx(-25), False)
    assert advice_from(0.35 * np.exp(-1j)).margin_percent == pytest.approx(25)  # only a poor guess


def test_a_target_out_of_reach_is_said_to_be(backend):
    advice = CaseStudy(radial(240), backend).shedding(50, most_share=0.1)
    assert (advice.total_mw, advice.reaches_target) == (pytest.approx(24), False)
    assert advice.margin_percent == pytest.approx(100 * (250 / 216 - 1))


@pytest.mark.parametrize(
    ("name", "outage"), [("case39", Outage(generators=(10,))), ("case_ieee30", Outage((1,)))]
)
def test_the_advice_reaches_the_target_and_no_other_spread_of_that_power_does_better(native, name, outage):
    study = CaseStudy(network := load_case(name), native, outage=outage)
    advice, load_mw = study.shedding(5), study.point.load_pu.real * network.base_mva

    def margin_after(shed_mw):
        shares = np.divide(shed_mw, load_mw, out=np.zeros(len(load_mw)), where=load_mw > 0)
        return study.solver.margin(shed(study.point, shares)).margin_percent

    advised = np.array([advice.shed_mw.get(number, 0) for number in network.buses.number])
    assert 5 <= margin_after(advised) <= 5.02
    rivals = [load_mw / load_mw.sum(), *np.eye(len(load_mw))[load_mw >= advice.total_mw]]
    assert max(margin_after(advice.total_mw * spread) for spread in rivals) <= 5.02
