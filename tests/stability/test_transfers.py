"""Transfer limits against closed forms, reference values, and the tracing of every outage."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nosepoint as api
from nosepoint.errors import InputError
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.site.transfers import TransferSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.transfers.opening import open_transfer
from tests.grid.raw_files import bus, raw_network, winding
from tests.stability.cases import GENERATOR, LOAD, SLACK, changed, network_of, published
from tools.cases import with_tap_changers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
REFERENCE = list(
    csv.DictReader((Path(__file__).parent / "reference_values/transfers.csv").read_text().splitlines())
)
STABILITY_ONLY = {"voltage_limits": False, "ratings": False}


def corridor(p_max_mw=9999, rating_mva=np.inf):
    """100 MW at bus 2, behind two lines of 0.4 pu: the nose is at 250 MW, or at 125 MW with one of them."""
    network = network_of([(1, SLACK, 0, 0), (2, LOAD, 100, 0)], [(1, 0, 0, 0, 1)], [(1, 2, 0, 0.4)] * 2)
    ratings = np.full(2, rating_mva / 100)
    network = changed(network, "branches", rating_pu=ratings, emergency_rating_pu=2 * ratings)
    return changed(network, "generators", p_max_pu=np.array([p_max_mw / 100]))


def power_at_mw(volts, reactance):
    return 100 * volts * np.sqrt(1 - volts**2) / reactance


def opened(network, backend, source, sink, **settings):
    case = CaseStudy(network, backend)
    return open_transfer(case.solver, case.solved, TransferSettings(source=source, sink=sink, **settings))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(list(row.values())[:4]))
def test_the_reference_transfers(native, row):
    source, sink = ("area:" + row[key].replace("+", ",area:") for key in ("source_areas", "sink_areas"))
    outage = f"branch {row['outage']}" if row["outage"] else None
    found = api.transfer(published(row["case"]), source=source, sink=sink, outage=outage, **STABILITY_ONLY)
    expected = [float(row["transfer_mw"]), float(row["import_mw"])]
    assert ([found.transfer_mw, found.import_mw], found.limit) == (
        pytest.approx(expected, abs=0.02),
        row["limit"],
    )


@pytest.mark.parametrize(
    ("network", "settings", "criterion", "intact_mw", "after_mw"),
    [
        (corridor(), STABILITY_ONLY, "stability", 0.95 * 250, 0.95 * 125),
        (corridor(), {}, "voltage", power_at_mw(0.9, 0.2), power_at_mw(0.9, 0.4)),
        (corridor(), {"min_voltage_pu": 0.85}, "voltage", power_at_mw(0.85, 0.2), power_at_mw(0.85, 0.4)),
        # At the source's end a line carries its current, which is sin δ / X, while P = sin 2δ / 2X.
        (corridor(rating_mva=40), {}, "thermal", 80 * np.sqrt(1 - 0.16**2), 80 * np.sqrt(1 - 0.32**2)),
        (corridor(p_max_mw=110), STABILITY_ONLY, "source-exhausted", 110, 110),
    ],
)
def test_each_criterion_binds_where_the_closed_form_says(
    backend, network, settings, criterion, intact_mw, after_mw
):
    study = opened(network, backend, "1", "2", **settings)
    for limit, expected_mw in zip(
        [study.intact, *study.solve([Outage((1,))])], (intact_mw, after_mw), strict=True
    ):
        assert limit.criterion == criterion
        assert [limit.secure_transfer_mw + 100, limit.secure_import_mw] == pytest.approx(
            [expected_mw] * 2, abs=0.1
        )


def test_a_nose_just_beyond_the_end_of_the_source_still_keeps_its_margin():
    found = api.transfer(corridor(p_max_mw=245), source=[1], sink=[2], **STABILITY_ONLY)
    assert (found.limit, found.limiting_criterion) == ("source-exhausted", "stability")
    assert [found.transfer_mw, found.secure_transfer_mw] == pytest.approx([145, 137.5], abs=0.1)


def test_a_multiple_outage_keeps_half_the_margin_and_one_with_no_answer_leaves_no_limit():
    network = network_of([(1, SLACK, 0, 0), (2, LOAD, 100, 0)], [(1, 5000, 0, 0, 1)], [(1, 2, 0, 0.4)] * 3)
    asked = {"source": "1", "sink": "2", **STABILITY_ONLY}
    found = api.transfer(network, outages=["branch 1", "branch 1 + branch 2"], **asked)
    assert [each.secure_import_mw for each in found.ranking[:2]] == pytest.approx(
        [0.975 * 125, 0.95 * 250], abs=0.1
    )
    lost = api.transfer(network, outages="all", **asked)
    assert (lost.secure_transfer_mw, lost.limiting_outage, lost.limiting_criterion) == (
        None,
        "generator 1",
        "no-solution",
    )


def test_a_sink_that_yields_ends_where_it_draws_most(native):
    found = api.transfer(corridor(), source="1", sink="2", zip_shares=(1, 0), **STABILITY_ONLY)
    assert (found.limit, found.import_mw) == ("saddle-node", pytest.approx(250, abs=0.1))


def test_the_source_covers_a_lost_unit_and_a_named_interface_carries_its_part():
    network = network_of(
        [(1, SLACK, 0, 0), (2, GENERATOR, 100, 0), (3, GENERATOR, 0, 0)],
        [(1, 20, 0, 0, 1), (2, 30, -999, 999, 1), (3, 50, -999, 999, 1)],
        [(1, 2, 0, 0.1), (3, 2, 0, 0.1)],
    )
    found = api.transfer(network, source="3", sink="2", outages="generator 2", interface="3-2")
    assert [found.transfer_mw, found.present_import_mw, found.import_mw] == pytest.approx(
        [51, 50, 101], abs=0.1
    )
    assert [found.secure_transfer_mw, found.secure_import_mw] == pytest.approx([21, 71], abs=0.1)
    with pytest.raises(InputError, match="Is it reversed"):
        api.transfer(network, source="3", sink="2", interface="2-3")


def test_an_overload_that_the_transfer_does_not_touch_is_listed_and_does_not_bind():
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 100, 0), (3, LOAD, 50, 0)],
        [(1, 900, 0, 0, 1)],
        [(1, 2, 0, 0.2), (1, 3, 0, 0.1)],
    )
    network = changed(network, "branches", rating_pu=np.array([np.inf, 0.4]))
    (limit,) = api.transfer(network, source="1", sink="2").ranking
    assert (limit.element, limit.unrelated_violations) == ("bus 2", ("branch 2",))


@pytest.mark.parametrize(
    ("name", "source", "sink", "settings"),
    [("case30", "area:1,area:3", "area:2", {}), ("case118", "10,12,25,26,89", "43,44,45", STABILITY_ONLY)],
)
def test_screening_finds_the_limits_that_tracing_every_outage_does(native, name, source, sink, settings):
    network = published(name)
    study, outages = opened(network, native, source, sink, **settings), single_outages(network)
    traced = sorted(limit.ranking_mw for limit in study.solve(outages))
    assert [limit.ranking_mw for limit in study.worst(outages, 5)[:5]] == pytest.approx(traced[:5])


def test_a_nomogram_of_two_transfers_into_one_sink_is_a_straight_line():
    found = api.transfer(corridor(), source="1", sink="2", second=("1", "2"))
    totals = [at.first_mw + at.second.secure_transfer_mw for at in found.nomogram]
    assert totals == pytest.approx([power_at_mw(0.9, 0.2) - 100] * 6, abs=0.1)


def with_controls(**sections):
    """100 MW at bus 3, behind a line of 0.2 pu and a stiff transformer."""
    transformer = [
        "2, 3, 0, '1'",
        "0, 0.0002",
        winding(33, control=1, target=3, limits="1.1, 0.9, 1.01, 0.99"),
        "1",
    ]
    return raw_network(
        buses=[bus(33, number, 230, 1 if number > 1 else 3) for number in (1, 2, 3)],
        loads=["3, '1', 1, 1, 1, 100, 0"],
        generators=["1, '1', 0, 0, 9999, -9999, 1.0"],
        lines=["1, 2, '1', 0, 0.2"],
        transformers=transformer,
        **sections,
    )


BANK = {"switched": ["2, 1, 0, 1, 1.02, 0.97, 0, 100, '', 0, 5, 10"]}
SVC = {"switched": ["2, 2, 0, 1, 1.0, 1.0, 0, 100, '', 0, 1, 50"]}


@pytest.mark.parametrize(
    ("device", "control", "present_pu"), [(BANK, "shunts", 0), (SVC, "svcs", (1 - np.sqrt(0.96)) / 0.2)]
)
def test_shunts_come_in_before_the_nose_unless_they_are_frozen(device, control, present_pu):
    def end_mw(*frozen):
        return api.transfer(with_controls(**device), source="1", sink="3", freeze=frozen).transfer_mw + 100

    assert end_mw() == pytest.approx(250 / (1 - 0.2 * 0.5), abs=0.6)
    assert end_mw(control, "taps") == pytest.approx(250 / (1 - 0.2 * present_pu), abs=0.6)


def test_taps_and_shunts_keep_their_dead_bands_for_as_long_as_they_have_steps(native):
    study = opened(with_controls(**BANK), native, "1", "3")
    states = study.states(study.intact)[:-1]
    for state in states:
        ratio, bank_pu = abs(state.network.branches.tap[1]), state.network.switched_shunts.susceptance_pu[0]
        assert (ratio - 0.9) / 0.00625 == pytest.approx(round((ratio - 0.9) / 0.00625))
        assert 0.99 <= state.at.magnitude[2] <= 1.01 or ratio == pytest.approx(0.9)
        assert 0.97 <= state.at.magnitude[1] <= 1.02 or bank_pu == pytest.approx(0.5)
    assert len({abs(state.network.branches.tap[1]) for state in states}) > 5


def test_a_step_wider_than_its_dead_band_does_not_hunt_for_ever():
    network = with_controls(switched=["2, 1, 0, 1, 0.991, 0.99, 0, 100, '', 0, 1, 50"])
    assert api.transfer(network, source="1", sink="3").transfer_mw + 100 == pytest.approx(250 / 0.9, abs=0.6)


def test_the_nordic_limits_are_near_the_published_ones(test_data):
    stem = test_data / "nordic/cases/nordic_B"
    network = api.load_case(
        f"{stem}.m", machines=f"{stem}_machines.csv", tap_changers=f"{stem}_tap_changers.csv"
    )
    ends_mw = [
        api.transfer(network, source="governors", sink="area:2", outage=outage, long_term=True).transfer_mw
        for outage in ("branch 34", "branch 21", "generator 14")
    ]
    assert ends_mw == pytest.approx([350, 250, 25], abs=75)


def test_governors_share_by_their_participation_up_to_their_turbines(tmp_path):
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 100, 0), (3, GENERATOR, 0, 0)],
        [(1, 50, 0, 0, 1), (3, 50, -999, 999, 1)],
        [(1, 2, 0, 0.05), (3, 2, 0, 0.05)],
    )
    (tmp_path / "m.csv").write_text("bus,turbine_mw,governor_participation\n1,80,3\n3,90,1\n")
    network = api.load_case(network, machines=tmp_path / "m.csv")
    curve = api.transfer(network, source="governors", sink="2", interface="3-2").curve
    added_mw = np.array(curve.transfer_mw)
    assert added_mw[-1] == pytest.approx(70, abs=0.1)
    assert curve.import_mw == pytest.approx(50 + np.maximum(added_mw / 4, added_mw - 30))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--source", "area:9", "--sink", "area:1"], "The source: case39 has no area 9."),
        (["--source", "4", "--sink", "area:1"], "has no unit running"),
        (["--source", "area:2", "--sink", "2"], "has no load"),
        (["--source", "governors", "--sink", "4"], "No unit has a governor"),
        (["--source", "area:2", "--sink", "4", "--interface", "1-4"], "No branch of case39 joins"),
        (["--source", "area:2", "--sink", "4", "--second-sink", "8"], "needs both"),
    ],
)
def test_a_transfer_that_cannot_be_is_refused(nosepoint, flags, message):
    finished = nosepoint("transfer", "case39", *flags)
    assert (finished.status, message in finished.err) == (2, True)


def test_the_command_its_report_and_a_study_agree(nosepoint, tmp_path):
    flags = [
        "case39",
        "--source",
        "area:2",
        "--sink",
        "area:3",
        "--outages",
        "branch 3",
        "--outages",
        "branch 4",
    ]
    found = nosepoint(
        "transfer", *flags, "--json", "--report", tmp_path / "t.html", "--csv", tmp_path / "t.csv"
    ).json
    assert (found["limiting_outage"], found["limiting_criterion"]) == ("branch 3", "thermal")
    assert f"a transfer of {found['secure_transfer_mw']:.1f} MW" in (tmp_path / "t.html").read_text()
    for _ in ("solved", "resumed"):
        rows = nosepoint("study", *flags, "--json", "--processes", 1, "-o", tmp_path / "s.csv").lines
        assert [rows[0]["margin_mw"], rows[1]["secure_import_mw"]] == pytest.approx(
            [found["transfer_mw"], found["secure_import_mw"]]
        )


def test_a_qv_curve_is_the_closed_form(backend):
    (found,) = api.qv(corridor(), buses=[2], outages="branches", backend=backend.name)
    volts = np.array([point.vm for point in found.curve])
    needed_mvar = 100 * (volts**2 - np.sqrt(volts**2 - 0.2**2)) / 0.2
    assert [point.q_mvar for point in found.curve] == pytest.approx(needed_mvar, abs=0.01)
    assert (volts[0], volts[-1] < 0.52) == (1.1, True)
    margins = [found.margin_mvar, found.outages[0].margin_mvar]
    assert margins == pytest.approx([100 * (1 / (4 * x) - x) for x in (0.2, 0.4)], abs=0.01)


def test_a_bus_that_needs_support_has_a_negative_margin_and_the_slack_none(nosepoint):
    heavy = replace(corridor(), buses=replace(corridor().buses, load_pu=np.array([0, 3 + 0j])))
    (found,) = api.qv(heavy, buses=[2])
    assert [found.margin_mvar, -min(point.q_mvar for point in found.curve)] == pytest.approx(
        [-55] * 2, abs=0.1
    )
    plant, slack = nosepoint("qv", "case39", "--buses", "39,31", "--json").json["buses"]
    assert plant["margin_mvar"] == pytest.approx(-min(point["q_mvar"] for point in plant["curve"]), abs=0.5)
    assert (slack["margin_mvar"], slack["curve"]) == (None, [])


def test_an_outage_behind_a_tap_changer_gives_the_limit_of_a_study_that_starts_without_it(native):
    """Without the line to bus 3, the tap changer has only load on its other side, and so holds nothing."""
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 60, 10), (3, LOAD, 40, 10)],
        [(1, 0, -999, 999, 1)],
        [(1, 2, 0, 0.2), (3, 2, 0, 0.1), (1, 3, 0, 0.3)],
    )
    network = with_tap_changers(changed(network, "generators", p_max_pu=np.array([99.0])), [2])
    case, outage = CaseStudy(network, native), Outage(branches=(3,))
    settings = TransferSettings(source="1", sink="2,3", **STABILITY_ONLY)
    intact, without = (
        open_transfer(case.solver, case.solved, settings, out, long_term=True).model
        for out in (Outage(), outage)
    )
    after, expected = intact.after(intact.intact(), outage), without.intact()
    assert case.solver.solve(after.problem).nose.position.loading == pytest.approx(
        case.solver.solve(expected.problem).nose.position.loading, abs=1e-6
    )
