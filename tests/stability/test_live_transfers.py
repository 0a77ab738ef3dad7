"""A site's transfers, frame by frame."""

from dataclasses import replace

import pytest
import yaml

import nosepoint as api
from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.journal.packing import pack, unpack
from nosepoint.site.loader import site_from_mapping
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.results import Basis
from nosepoint.stability.slow_work import InlineScheduler
from nosepoint.stability.transfers import live
from nosepoint.stability.transfers.opening import open_transfer

NETWORK = load_case("case39")
ASKED = {"source": "area:2", "sink": "area:3", "outages": ["branch 4", "branch 26", "branch 3"]}


@pytest.fixture
def study(native):
    return CaseStudy(NETWORK, native)


def tracker(study, **changes):
    values = {"pmus": {"A": {"bus": 4, "voltage": "V"}}, "contingencies": {"batch_frames": 2}}
    site = site_from_mapping(values | {"transfers": {"south": ASKED | changes}}, NETWORK)
    return live.LiveTransfers(site, NETWORK, study.solver, InlineScheduler())


def run(transfers, study, point, frames):
    basis = Basis(point, study.growth)
    return [transfers.update(basis, basis, frame / 30)["south"] for frame in range(frames)]


def test_batches_work_round_the_list_to_the_limit_of_the_study(study, monkeypatch):
    monkeypatch.setattr(live, "OUTAGES_PER_BATCH", 1)
    results, expected = run(tracker(study), study, study.solved, 9), api.transfer(NETWORK, **ASKED)
    assert [each.outages_solved for each in results] == [0, 0, 1, 1, 2, 2, 3, 3, 3]
    assert (results[0].import_mw, results[0].headroom_mw) == (pytest.approx(expected.present_import_mw), None)
    assert {(each.secure_import_mw, each.headroom_mw, each.alarm) for each in results[:6]} == {
        (None, None, False)
    }
    assert "MW at most" in results[4].reason
    for last in results[-2:]:
        assert last.headroom_mw == pytest.approx(
            expected.secure_import_mw - expected.present_import_mw, abs=0.1
        )
        assert (last.limiting_outage, last.limiting_criterion, last.alarm) == (Outage((3,)), "thermal", False)


def test_part_of_a_round_can_raise_the_alarm_but_not_clear_it(study, monkeypatch):
    monkeypatch.setattr(live, "OUTAGES_PER_BATCH", 1)
    early = run(tracker(study, alarm_below_mw=5000), study, study.solved, 3)[-1]
    assert (early.outages_solved, early.headroom_mw, early.alarm) == (1, None, True)
    transfers = tracker(study)
    transfers.memory.progress = {"south": live.SweepProgress(alarm=True)}
    assert [each.alarm for each in run(transfers, study, study.solved, 7)] == [True] * 6 + [False]


def test_the_alarm_follows_the_flow_at_once_and_outlasts_an_unknown_state(study):
    transfers = tracker(study, alarm_below_mw=100)
    limit_mw = run(transfers, study, study.solved, 3)[-1].headroom_mw
    along = open_transfer(study.solver, study.solved, transfers._settings["south"])

    def alarm_at(headroom_mw):
        point = along.model.point_at(along.state_at(limit_mw - headroom_mw))
        return run(transfers, study, point, 1)[0].alarm

    assert [alarm_at(105), alarm_at(95), alarm_at(102)] == [False, True, True]
    assert transfers.update(None, None, 1)["south"].alarm
    assert not alarm_at(110)


def test_switching_starts_again_and_a_restored_tracker_goes_on_alike(study):
    transfers, restored = tracker(study), tracker(study)
    run(transfers, study, study.solved, 4)
    restored.restore(unpack(pack(transfers.save())))
    after = study.solver.power_flow(apply_outage(study.solved, Outage((9,))))
    assert run(restored, study, study.solved, 3) == run(transfers, study, study.solved, 3)
    first, _, found = run(transfers, study, after, 3)
    assert (first.secure_import_mw, first.outages_solved, found.outages_solved) == (None, 0, 3)


def test_an_outage_with_no_answer_or_a_spent_source_raises_the_alarm(study):
    lost = run(tracker(study, source="30", outages=["generator 1"]), study, study.solved, 3)[-1]
    assert (lost.alarm, lost.headroom_mw, lost.limiting_outage) == (True, None, Outage(generators=(1,)))
    full = replace(NETWORK, generators=replace(NETWORK.generators, p_max_pu=0 * NETWORK.generators.p_max_pu))
    spent = run(tracker(study), study, replace(study.solved, network=full), 3)[-1]
    assert (spent.alarm, spent.reason) == (True, "no unit of the source has headroom")


def test_a_wrong_transfer_is_refused_by_its_name(study):
    with pytest.raises(InputError, match=r"south.*has no area 9"):
        tracker(study, sink="area:9")


def test_replay_gives_the_limit_of_the_case_from_noisy_pmus(nosepoint, tmp_path):
    (tmp_path / "steady.yaml").write_text("network: case39\nduration_s: 1\n")
    nosepoint("simulate", tmp_path / "steady.yaml", "--record", tmp_path)
    site = tmp_path / "site.yaml"
    site.write_text(yaml.safe_dump(yaml.safe_load(site.read_text()) | {"transfers": {"south": ASKED}}))
    found = nosepoint("replay", site, tmp_path / "recording.c37", "--json").lines[-1]["transfers"]["south"]
    expected = api.transfer(NETWORK, **ASKED)
    flows_mw = [expected.present_import_mw, expected.secure_import_mw]
    assert [found["import_mw"], found["secure_import_mw"]] == pytest.approx(flows_mw, abs=10)
    assert (found["limiting_outage"], found["alarm"]) == ("branch 3", False)
