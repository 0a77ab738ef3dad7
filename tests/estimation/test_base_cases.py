"""The control centre's solved case as the model: matching it, trying it against the PMUs, and its fading."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.estimation.base_case_matching import matched, read_base_case
from nosepoint.grid.outage import Outage
from tests.estimation.exports import export_text
from tools.campaigns.estimation import scattered
from tools.campaigns.estimation_rig import Rig, covering_buses

BACKBONE = (8, 26, 30, 38, 63, 64, 65, 68, 81)  # the 345 kV buses of case118
HIDDEN = 67, 174  # one of two circuits, and a line far from any of those


@pytest.fixture
def sparse(case118):
    return Rig(case118, BACKBONE)


@pytest.fixture
def today(sparse, case118):
    return sparse.without(sparse.truth(1.3, scattered(case118, 0.12, 0)), *HIDDEN, generators=(3,))


@pytest.fixture
def read(tmp_path, case118):
    def written(text, planned=case118):
        (tmp_path / "ems.m").write_text(text)
        return read_base_case(tmp_path / "ems.m", planned)

    return written


def named(network, names):
    return replace(network, buses=replace(network.buses, name=tuple(names)))


@pytest.mark.parametrize("how", ["by number", "by name", "by repeated names", "omitting what is open"])
def test_an_export_is_matched_however_it_is_numbered_and_ordered(case118, today, read, how):
    names = [f"Sub {at % 59 if 'repeated' in how else at}" for at in range(118)]
    renumbered = {"numbers": 5000 - np.roll(np.arange(118), 7), "names": [name.upper() for name in names]}
    text = export_text(today, shuffle=1, omit_open="omitting" in how, **renumbered if "name" in how else {})
    planned = named(case118, names)
    case = read(text, planned).applied_to(planned)
    np.testing.assert_allclose(case.buses.load_pu, today.load_pu, atol=1e-8)
    np.testing.assert_array_equal(case.generators.in_service, today.network.generators.in_service)
    np.testing.assert_allclose(case.branches.tap, case118.branches.tap)
    # Rows 66 and 67 are twins, which nothing in a MATPOWER file tells apart.
    assert (np.flatnonzero(~case.branches.in_service) + 1).tolist() in ([66, 174], [67, 174])


def test_circuit_ids_tell_twins_apart(case118, today):
    labels = ["1"] * 186
    labels[66] = "2"
    planned = replace(case118, branches=replace(case118.branches, label=tuple(labels)))
    labels[65], labels[66] = "2", "1"
    export = replace(today.network, branches=replace(today.network.branches, label=tuple(labels)))
    assert matched(export, planned, "").branches["in_service"][65:67].tolist() == [False, True]


def test_a_file_that_is_cut_short_anywhere_is_refused(today, read):
    text = export_text(today)
    lines = text.splitlines(keepends=True)
    for cut in [text[: len(text) * share // 10] for share in range(10)] + ["".join(lines[:-4]) + "];\n"]:
        with pytest.raises(InputError, match=r"ems\.m"):
            read(cut)


def test_another_grid_or_new_equipment_is_refused_by_name(case39, rig, today, read):
    with pytest.raises(InputError, match="only 39 of that case's 118 buses"):
        read(export_text(rig.truth()))
    with pytest.raises(InputError, match="a branch from bus 1 to 100"):
        read(export_text(today).replace("mpc.branch = [\n", "mpc.branch = [\n1 100 0 0.5 0 0 0 0 0 0 1;\n"))


def test_it_gives_the_margin_that_the_pmus_alone_cannot(sparse, today, read, case118):
    alone = sparse.error_and_uncertainty(sparse.see(today, 5), sparse.margin(today))
    sparse.estimator.offer(read(export_text(today)))
    state = sparse.see(today)
    error, stated = sparse.error_and_uncertainty(state, sparse.margin(today))
    assert error < alone[0] / 2
    assert error < stated < alone[1]
    assert (state.base_case_age_s, state.outages) == (0, Outage(HIDDEN, (3,)))


def test_its_weight_fades_with_its_age(sparse, today, read):
    sparse.estimator.offer(read(export_text(today)))
    stated = []
    for age_s in (0, 60, 600, 1000):
        sparse.frame = 30 * age_s
        state = sparse.see(today, 7)
        assert state.base_case_age_s == pytest.approx(age_s + 0.2, abs=1e-3)
        stated.append(sparse.error_and_uncertainty(state, 0)[1])
    assert np.all(np.diff(stated) > 0)
    assert stated[-1] > 3 * stated[0]


@pytest.mark.parametrize(
    ("wrong", "words"), [("level", "more load"), ("loads", "other loads"), ("switching", "another state")]
)
def test_one_that_the_pmus_contradict_is_refused_and_the_last_is_kept(case118, read, wrong, words):
    rig = Rig(case118, covering_buses(case118))
    true = rig.truth(1.3)
    rig.estimator.offer(read(export_text(true)))
    network = rig.see(true, 3).point.network
    other = {
        "level": lambda: rig.truth(1.05),
        "loads": lambda: rig.truth(1.3, scattered(case118, 0.15, 1)),
        "switching": lambda: rig.without(true, 3, 33, 50, 96, 104, 141),
    }[wrong]()
    rig.estimator.offer(read(export_text(other)))
    states = [rig.see(true) for _ in range(14)]
    assert all(state.point.network is network and not state.distrust_reasons for state in states)
    assert words in states[-1].base_case_refusal
    assert states[-1].base_case_age_s == pytest.approx(16 / 30, abs=1e-3)


def test_one_that_is_too_old_for_an_outage_does_not_undo_it(sparse, read):
    before = sparse.truth(1.3)
    after, base_case = sparse.without(before, 38), read(export_text(before))
    sparse.estimator.offer(base_case)
    sparse.see(before, 5)
    sparse.see(after, 5)
    sparse.estimator.offer(base_case)
    state = sparse.see(after)
    assert (state.base_case_age_s, state.changes) == (0, ("branch 38 open",))


def test_a_restored_estimator_takes_it_up_alike(sparse, today, read, case118):
    sparse.see(today, 3)
    sparse.estimator.offer(read(export_text(today)))
    frames, saves, loads = [sparse.measure(today) for _ in range(6)], [], []
    for measurements in frames:
        saves.append(copy.deepcopy(sparse.estimator.save()))
        loads.append(sparse.estimator.estimate(measurements).point.load_pu.tobytes())
    for start in (0, 2):
        restored = Rig(case118, BACKBONE).estimator
        restored.restore(saves[start])
        assert [restored.estimate(each).point.load_pu.tobytes() for each in frames[start:]] == loads[start:]
