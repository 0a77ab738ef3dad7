"""Tracking, live N-1 and measured growth, frame by frame."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pytest

from nosepoint.estimation.state import State
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.journal.packing import pack, unpack
from nosepoint.site.margin import ContingencySettings, MarginSettings
from nosepoint.stability import contingencies, rationing, tracking
from nosepoint.stability.assessor import Assessor
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import OutageStudy, worst_first
from nosepoint.stability.growth import growth_along, proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.slow_work import InlineScheduler
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.problem import Goal
from tests.grid.test_raw_devices import tied
from tests.stability.cases import LOAD, SLACK, loaded, network_of, published, radial
from tools.cases import with_slow_controls

CASE39 = load_case("case39")
SWEEP = ContingencySettings(per_batch=16, batch_frames=3)


def assessor_for(network, backend, sweep=None, missed=(), **margin):
    return Assessor(network, backend, MarginSettings(**margin), sweep, InlineScheduler(missed))


def noisy_ramp(solver, network, frames):
    start, random = stored_point(network), np.random.default_rng(3)
    loadings = np.linspace(1, solver.margin(start).lambda_max - 0.005, frames)
    for point in walk(solver, start, proportional_growth(start), loadings):
        load, setpoint = 1 + random.normal(0, 3e-4, (2, len(network.buses)))
        yield replace(point, load_pu=point.load_pu * load, setpoint_pu=point.setpoint_pu * setpoint)


class Watched:
    """A plan that counts its traces by goal, and can spoil the tracked ones."""

    def __init__(self, assessor, error=0.0):
        self.plan, self.error, self.goals = assessor.solver.plan, error, []
        assessor.solver.plan = self

    def trace(self, problems):
        self.goals += [problem.goal for problem in problems]
        if problems[0].goal is Goal.TRACK:
            problems = [replace(problems[0], load=problems[0].load * (1 + self.error))]
        return self.plan.trace(problems)


@pytest.mark.parametrize("name", ["case14", "case39", "case118", "case_ACTIVSg2000"])
def test_tracking_through_limit_changes_equals_the_full_trace(backend, name):
    if backend.name == "numpy" and name not in ("case14", "case39"):
        pytest.skip("too slow on NumPy")
    frames = 70 if backend.name == "numpy" else 100
    solver, assessor = MarginSolver(network := published(name), backend), assessor_for(network, backend)
    watched = Watched(assessor)
    for frame, point in enumerate(noisy_ramp(solver, network, frames)):
        tracked = assessor.assess(State(frame, point)).margin
        if backend.name != "numpy" or frame % 10 == 9:
            full = solver.margin(point)
            assert tracked.margin_percent == pytest.approx(full.margin_percent, abs=1e-4)
            assert (tracked.limit, tracked.side) == (full.limit, full.side)
    assert watched.goals.count(Goal.NOSE) < frames / 4


def test_a_tracked_long_term_margin_equals_the_full_trace(native):
    solver = MarginSolver(network := with_slow_controls(CASE39), native)
    watched = Watched(assessor := assessor_for(network, native))
    for frame, point in enumerate(islice(noisy_ramp(solver, network, 200), 100)):
        long_term = assessor.assess(State(frame, point), interval_s=0.1).long_term
        full = solver.margin(long_term.basis.point, long_term.basis.growth, upper_half=True)
        assert long_term.margin.lambda_max == pytest.approx(full.lambda_max, abs=1e-5)
    assert watched.goals.count(Goal.NOSE) < 25


def test_a_confirming_trace_that_disagrees_overrules_tracking(native):
    assessor, point = assessor_for(CASE39, native, confirm_every_frames=4), stored_point(CASE39)
    Watched(assessor, error=0.001)
    found = [assessor.assess(State(frame, point)).margin.lambda_max for frame in range(10)]
    assert np.flatnonzero(np.isclose(found, 1.299182)).tolist() == [0, 8]


def test_on_a_large_network_a_hard_search_goes_on_beside_the_frames(native, monkeypatch):
    monkeypatch.setattr(rationing, "LARGE_NETWORK_BUSES", 0)
    monkeypatch.setattr(tracking, "RATION", 30)
    monkeypatch.setattr(tracking, "RATION_WHILE_SEARCHING", 10)
    assessor, point = assessor_for(CASE39, native), stored_point(CASE39)
    point = replace(point, load_pu=1.5 * point.load_pu, generation_pu=1.5 * point.generation_pu)
    expected, watched = assessor.solver.margin(point).lambda_max, Watched(assessor)
    found = [assessor.assess(State(frame, point)) for frame in range(10)]
    assert all(each.margin is None and "the search goes on" in each.reason for each in found)
    assert len(watched.goals) < 15
    found = [assessor.assess(State(frame, point)).margin.lambda_max for frame in (10, 11)]
    assert found == pytest.approx([expected] * 2, abs=1e-6)
    assert expected < 1


def test_a_change_of_topology_gets_a_full_trace_at_once(backend):
    assessor, point = assessor_for(CASE39, backend), stored_point(CASE39)
    assessor.assess(State(0, point))
    watched = Watched(assessor)
    margin = assessor.assess(State(1, apply_outage(point, Outage((21,))))).margin
    assert margin.lambda_max == pytest.approx(1.296999, abs=1e-6)
    assert Goal.TRACK not in watched.goals


def test_tracking_follows_the_angle_between_two_slacks_however_both_turn(backend):
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 200, 0), (3, SLACK, 0, 0)],
        [(1, 100, 0, 0, 1), (3, 100, 0, 0, 1)],
        [(1, 2, 0, 0.2), (2, 3, 0, 0.2)],
    )
    watched = Watched(assessor := assessor_for(network, backend))
    for frame, apart in enumerate(np.radians(np.arange(0, 20, 2))):
        voltage = np.exp(1j * (2 * frame + np.array([0, 0, apart])))
        margin = assessor.assess(State(frame, replace(stored_point(network), voltage_pu=voltage))).margin
        source_pu = np.cos(apart / 2)  # behind 0.1 pu
        assert margin.lambda_max == pytest.approx(source_pu**2 / 0.2 / 2, abs=1e-6)
    assert watched.goals.count(Goal.NOSE) == 1


def test_the_margin_turns_negative_as_the_state_passes_the_nose(backend):
    assessor = assessor_for(network := radial(), backend)
    for frame, angle in enumerate(np.radians(np.arange(38.5, 52))):
        voltage = np.array([1, np.cos(angle) * np.exp(-1j * angle)])
        point = replace(loaded(network, np.sin(2 * angle) / 0.4), voltage_pu=voltage)
        expected = 100 * (1 / np.sin(2 * angle) - 1) * np.sign(np.pi / 4 - angle)
        assert assessor.assess(State(frame, point)).margin.margin_percent == pytest.approx(expected, abs=1e-4)


def test_what_cannot_be_solved_is_unknown_and_never_zero(backend):
    assessor, point = assessor_for(network := radial(), backend), stored_point(network)
    overloaded = replace(point, generation_pu=np.array([0, -100j]))  # at any load
    states = [None, replace(point, load_pu=point.load_pu * np.nan), overloaded, loaded(network, 0)]
    assessments = [assessor.assess(State(frame, state)) for frame, state in enumerate(states)]
    assert [(each.margin, bool(each.reason)) for each in assessments] == [(None, True)] * 4
    assert assessor.assess(State(4, point)).margin.lambda_max == pytest.approx(2.5)


def test_the_sweep_works_round_to_the_whole_ranking_and_keeps_the_worst_young(native):
    assessor, point = assessor_for(CASE39, native, SWEEP), stored_point(CASE39)
    sweeps = [assessor.assess(State(frame, point)).sweep for frame in range(20)]
    assert [len(sweep.ranking) for sweep in sweeps[:6]] == [0, 0, 28, 28, 28, 40]
    at_once = OutageStudy(assessor.solver, point).solve(single_outages(CASE39))
    expected = sorted(each.lambda_max for each in at_once)
    assert [each.lambda_max for each in sweeps[-1].ranking] == pytest.approx(expected)
    assert {sweep.worst.outage for sweep in sweeps[3:]} == {Outage(generators=(10,))}
    assert {sweep.worst_age_s for sweep in sweeps[5:]} == {3, 4, 5}


def test_the_first_batch_after_a_switching_holds_the_ten_worst_outages(native):
    case = CaseStudy(load_case("case300"), native)
    assessor = assessor_for(case.network, native, ContingencySettings(batch_frames=1))
    for frame, row in enumerate((61, 105, 200, 305)):
        point = case.solver.power_flow(apply_outage(case.solved, Outage((row,))))
        *_, sweep = (assessor.assess(State(2 * frame + later, point)).sweep for later in (0, 1))
        expected = worst_first(OutageStudy(case.solver, point).solve(single_outages(point.network)))
        assert len(sweep.ranking) < sweep.outage_count / 3
        assert [each.lambda_max for each in sweep.ranking[:10]] == pytest.approx(
            [each.lambda_max for each in expected[:10]], abs=1e-5
        )


def test_a_search_that_the_first_batch_leaves_unfinished_ends_in_the_next(native, monkeypatch):
    monkeypatch.setattr(rationing, "LARGE_NETWORK_BUSES", 0)
    monkeypatch.setattr(contingencies, "rationed", partial(rationing.rationed, factorisations=20))
    settings = ContingencySettings(outages=["generator 10", "branch 1"], batch_frames=1)
    assessor, point = assessor_for(CASE39, native, settings), stored_point(CASE39)
    _, first, second = (assessor.assess(State(frame, point)).sweep.worst for frame in range(3))
    assert (first.lambda_max, "the search goes on" in first.reason) == (None, True)
    assert second.margin_percent == pytest.approx(-10.4, abs=0.05)


@pytest.mark.parametrize("states", [(1, 0, 1), (0, 1, 0)])
def test_a_tie_between_plants_may_open_and_close_in_service(native, states):
    site = tied(1.03, states[0])
    assessor = assessor_for(site, native, ContingencySettings(batch_frames=1))
    for step, status in enumerate(states):
        study = CaseStudy(tied(1.03, status), native)
        *_, found = (assessor.assess(State(2 * step + later, study.solved)) for later in (0, 1))
        assert found.margin.lambda_max == pytest.approx(study.margin().lambda_max, abs=1e-6)
        expected = worst_first(OutageStudy(study.solver, study.solved).solve(single_outages(study.network)))
        assert [each.lambda_max for each in found.sweep.ranking] == pytest.approx(
            [each.lambda_max for each in expected], abs=1e-6
        )


def test_with_slow_controls_the_lower_margin_ranks_each_outage_also_after_a_restore(native):
    network, listed = with_slow_controls(CASE39), ["branch 1", "branch 35", "generator 2", "generator 10"]
    sweep = ContingencySettings(outages=listed, batch_frames=2)
    first, second = (assessor_for(network, native, sweep) for _ in range(2))
    study = CaseStudy(network, native, with_long_term=True)
    for frame in range(3):
        first.assess(State(frame, study.solved), interval_s=1)
    second.restore(unpack(pack(first.save())))
    for frame in (3, 4):  # the ranking that was saved, and then the batch that was under way
        found, again = (
            each.assess(State(frame, study.solved), interval_s=1).sweep for each in (first, second)
        )
        assert (found.ranking, found.worst_age_s) == (again.ranking, again.worst_age_s)
    expected = study.contingencies([each.outage for each in found.ranking])
    pairs = [(each.margin_percent, each.long_term.margin_percent) for each in found.ranking]
    np.testing.assert_allclose(
        pairs, [(one.margin_percent, one.long_term.margin_percent) for one in expected], atol=0.01
    )
    assert len(pairs) == 4
    assert pairs == sorted(pairs, key=min)
    assert found.worst_percent == pytest.approx(min(pairs[0]))


def test_a_missed_frame_delays_the_batch_and_a_new_topology_drops_it(native):
    assessor, point = assessor_for(CASE39, native, SWEEP, missed={("sweep", 2)}), stored_point(CASE39)
    points = [point] * 6 + [apply_outage(point, Outage((21,)))] * 4
    counts = [len(assessor.assess(State(frame, each)).sweep.ranking) for frame, each in enumerate(points)]
    assert np.flatnonzero(counts).tolist() == [3, 4, 5, 8, 9]


def test_a_restored_assessor_gives_the_same_results(native):
    def summary(assessment):
        return assessment.margin.lambda_max, assessment.lambda_extrapolated, assessment.sweep.ranking

    first, second = (
        assessor_for(CASE39, native, SWEEP, confirm_every_frames=5, grow="measured") for _ in range(2)
    )
    states = [State(frame / 10, point) for frame, point in enumerate(noisy_ramp(first.solver, CASE39, 50))]
    for state in states[:28]:
        first.assess(state)
    second.restore(first.save())
    assert [summary(second.assess(state)) for state in states[28:]] == [
        summary(first.assess(state)) for state in states[28:]
    ]


@pytest.mark.parametrize(("rise_per_frame", "expected"), [(0.0, 1.299182), (0.002, 5.749282)])
def test_measured_growth_follows_the_load_that_moves_and_not_the_noise(native, rise_per_frame, expected):
    assessor, start = assessor_for(CASE39, native, grow="measured"), stored_point(CASE39)
    growth, random = growth_along(start, start.load_pu * (CASE39.buses.number == 7)), np.random.default_rng(5)
    loadings = 1 + rise_per_frame * np.arange(60)
    for frame, point in enumerate(walk(assessor.solver, start, growth, loadings)):
        noisy = replace(point, load_pu=point.load_pu * random.normal(1, 1e-3, len(CASE39.buses)))
        margin = assessor.assess(State(frame / 10, noisy)).margin
    assert margin.lambda_max * loadings[-1] == pytest.approx(expected, rel=0.005)


def test_measured_growth_outlives_the_loss_of_the_load_that_it_followed(backend):
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 100, 0), (3, LOAD, 25, 0)],
        [(1, 0, 0, 0, 1)],
        [(1, 2, 0, 0.2), (2, 3, 0, 0.1)],
    )
    assessor, start = assessor_for(network, backend, grow="measured"), stored_point(network)
    growth = growth_along(start, start.load_pu * [0, 0, 1])
    for frame, point in enumerate(walk(assessor.solver, start, growth, 1 + 0.002 * np.arange(30))):
        before = assessor.assess(State(frame / 10, point))
    assert np.flatnonzero(before.basis.growth.load_pu).tolist() == [2]
    after = assessor.assess(State(3, assessor.solver.power_flow(apply_outage(point, Outage((2,))))))
    assert after.margin.lambda_max == pytest.approx(2.5)


def test_setting_limits_aside_leaves_the_state_as_it_was_measured(backend):
    network = radial(280, units=[(-50, 50)])
    point = MarginSolver(network, backend).power_flow(stored_point(network))
    margin = assessor_for(network, backend, q_limits=False).assess(State(0, point)).margin
    assert abs(point.voltage_pu[1]) < 0.95
    assert margin.lambda_max == pytest.approx(abs(point.voltage_pu[1]) / 0.2 / 2.8)
