"""The outages that the kernels build, against the same ones formulated in full."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.growth import carried_to, growth_along
from nosepoint.stability.usual_outages import UsualOutages
from tests.kernels.comparison import assert_same_outage
from tests.stability.cases import published, with_remote_control, with_zip_loads
from tools.campaigns.continuation import random_study
from tools.cases import with_slow_controls


def with_phase_shifts(network):
    """Y is then not symmetric."""
    tap = network.branches.tap * np.exp(0.03j * (np.arange(len(network.branches)) % 7 == 0))
    return replace(network, branches=replace(network.branches, tap=tap))


def assert_as_in_full(monkeypatch, study, outages):
    usual = study.usual.solve(outages)
    monkeypatch.setattr(UsualOutages, "solve", lambda *_: {})
    for found, expected in zip(usual.values(), study.solve([*usual]), strict=True):
        assert_same_outage(found, expected)
    return usual


@pytest.mark.parametrize(
    ("network", "settings"),
    [
        (load_case("case118"), {}),
        (with_phase_shifts(load_case("case57")), {"q_limits": False}),
        (load_case("case300"), {"q_limits": False, "grow": "odd"}),
        (with_zip_loads(with_remote_control(load_case("case39"), {30: 2, 35: 22, 36: 22, 32: 31})), {}),
    ],
)
def test_nearly_every_single_outage_is_usual_and_has_the_same_result(native, monkeypatch, network, settings):
    study, outages = (
        CaseStudy(network, native, MarginSettings(**settings)).outage_study(),
        single_outages(network),
    )
    usual = assert_as_in_full(monkeypatch, study, outages)
    assert len(usual) > 0.85 * len(outages)
    assert any(result.islanding for result in usual.values())
    assert any(outage.generators for outage in usual)


def test_so_it_is_with_governors_and_tap_changers(native, monkeypatch):
    case = CaseStudy(with_slow_controls(load_case("case118")), native)
    study = OutageStudy(case.solver, case.long_term.point, case.long_term.growth)
    usual = assert_as_in_full(monkeypatch, study, single_outages(case.network)[::3])
    assert len(usual) > 50


def test_so_it_is_where_only_reactive_load_grows(native, monkeypatch):
    case = CaseStudy(load_case("case57"), native)
    study = OutageStudy(case.solver, case.solved, growth_along(case.solved, 1j * case.solved.load_pu.real))
    assert len(assert_as_in_full(monkeypatch, study, single_outages(case.network))) > 70


def test_one_power_flow_tells_the_outages_whose_nose_is_beyond_a_loading(native):
    case = CaseStudy(load_case("case118"), native)
    study, outages = case.outage_study(), single_outages(case.network)
    noses = {outage: result.lambda_max for outage, result in study.usual.solve(outages).items()}
    loading = sorted(noses.values())[20] + 1e-3
    solvable = study.solvable_at(loading, outages, lambda: None)
    assert min(noses[outage] for outage in solvable & noses.keys()) > loading
    assert len(solvable) > 0.9 * (len(noses) - 21)


def test_the_shortcut_saves_factorisations(native):
    case = CaseStudy(load_case("case300"), native)
    usual = case.outage_study().usual
    losses = [loss for outage in single_outages(case.network) if (loss := usual.loss(outage))]
    short, full = (
        np.median([summary.factorisations for summary in case.solver.plan.outages(intact, losses)])
        for intact in (usual.intact, replace(usual.intact, nose=None))
    )
    assert short < 0.7 * full


def test_a_plant_that_comes_off_its_limit_near_the_nose_hides_no_fold(native, monkeypatch):
    """These two curves have a second maximum within 6e-5 of the first, and the shortcut would end there."""
    case = CaseStudy(published("case2383wp"), native)
    point, growth = random_study(case.network, np.random.default_rng([1, 2]))
    point = case.solver.power_flow(point)
    study = OutageStudy(case.solver, point, carried_to(point, growth))
    assert len(assert_as_in_full(monkeypatch, study, [Outage((129,)), Outage((1758,))])) == 2
