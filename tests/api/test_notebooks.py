import numpy as np
import pytest

import nosepoint as api

# A line of j0.1 pu feeds 100 MW from 1 pu, which can take 500 MW; a second circuit and a second unit are off.
TWO_BUSES = {
    "baseMVA": 100,
    "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], [2, 1, 100, 0, 0, 0, 2, 1, 0, 230, 1, 1.1, 0.9]],
    "gen": [[1, 100, 0, 9999, -9999, 1, 100, 1, 9999, 0], [2, 0, 0, 9999, -9999, 1, 100, 0, 50, 0]],
    "branch": [[1, 2, 0, 0.1, 0, 150, 0, 0, 0, 0, status] for status in (1, 0)],
    "bus_name": ["DAM", "CITY"],
}


@pytest.mark.parametrize(
    ("changes", "lambda_max"),
    [
        ({}, 5),
        ({"scale_load": 2}, 2.5),
        ({"scale_load": {"area:2": 1.25, "DAM": 9}}, 4),
        ({"load_mw": {"city": 250}}, 2),
        ({"load_mw": {2: 0}, "load_mvar": {np.int64(2): 125}}, 2),
        ({"setpoint_pu": {"unit at DAM": 1.1}}, 6.05),
        ({"switch_on": "1-2 circuit 2"}, 10),
        ({"switch_on": "branch 2", "switch_off": "DAM-CITY circuit 1"}, 5),
        ({"switch_on": "unit at 2", "generation_mw": {2: 50}}, 20),
    ],
)
def test_a_changed_case_has_the_closed_form_s_margin(changes, lambda_max):
    network = api.load_case(TWO_BUSES)
    assert api.margin(api.change_case(network, **changes)).lambda_max == pytest.approx(lambda_max, rel=1e-5)
    assert api.margin(network).lambda_max == pytest.approx(5)


@pytest.mark.parametrize(
    "changes",
    [
        {"load_mw": {3: 1}},
        {"load_mw": [1]},
        {"load_mw": {2: np.nan}},
        {"scale_load": "2"},
        {"generation_mw": {"branch 1": 5}},
        {"setpoint_pu": {1: 230}},
        {"switch_off": "unit at 1"},
    ],
)
def test_a_wrong_change_is_refused(changes):
    with pytest.raises(api.InputError):
        api.change_case(TWO_BUSES, **changes)


def test_a_curve_s_points_lie_on_the_closed_form():
    points = api.pv_curve(TWO_BUSES, buses=["CITY"])
    p_pu, v_pu = np.array([(point.load_mw / 100, point.vm) for point in points]).T
    assert (p_pu[0], p_pu[-1]) == pytest.approx((1, 5))
    assert v_pu**2 * (1 - v_pu**2) == pytest.approx((0.1 * p_pu) ** 2, abs=1e-6)


def test_results_make_plain_columns_and_print_briefly():
    pandas = pytest.importorskip("pandas")
    ranking, found = api.contingencies("case39"), api.transfer("case39", source="area:2", sink="area:3")
    (qv,) = api.qv("case39", buses=[4], outages="line 4-5")
    for records in (ranking, api.power_flow("case39"), api.pv_curve("case9"), qv.curve, qv.outages):
        frame = pandas.DataFrame(records)
        assert all(map(pandas.api.types.is_scalar, frame.to_numpy().ravel()))
    worst = pandas.DataFrame(ranking).iloc[0]
    assert (worst.outage, worst.equipment, worst.margin_mw) == (
        "generator 10",
        "unit at 39",
        ranking[0].margin_mw,
    )
    assert ranking[0].outage.generators == (10,)
    for result in (ranking, found, found.ranking, qv, api.load_case("case300"), api.indices("case39").buses):
        assert len(repr(result)) < 1300


def test_a_transfer_from_their_files_is_the_one_by_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.sub").write_text("SUBSYSTEM HYDRO AREA 1 END SUBSYSTEM TOWN BUS 2 END")
    (tmp_path / "a.con").write_text("CONTINGENCY ONE\nOPEN LINE FROM BUS 'CITY' TO BUS 1 CKT 2\nEND")
    (tmp_path / "a.mon").write_text("MONITOR VOLTAGE RANGE BUS 2 0.8\nMONITOR INTERFACE OUT\n1 2 1\nEND")
    network = api.change_case(TWO_BUSES, switch_on="branch 2")
    sets = {"source": "a.sub:hydro", "sink": "a.sub:TOWN", "outages": "a.con"}
    assert api.transfer(network, **sets).limiting_criterion == "thermal"
    found = api.transfer(network, **sets, monitor="a.mon", stability_margin_percent=0)
    assert (found.limiting_criterion, found.ranking[0].name) == ("voltage", "ONE")
    assert found.secure_transfer_mw == pytest.approx(0.8 * 0.6 / 0.1 * 100 - 100, abs=0.2)
    for interface in ("a.mon", "out", "DAM-CITY circuit 1"):
        found = api.transfer(network, source="DAM", sink=[2], monitor="a.mon", interface=interface)
        assert found.present_import_mw == pytest.approx(50)
    with pytest.raises(api.InputError, match="reversed"):
        api.transfer(network, source="DAM", sink=[2], interface="-branch 1")


def test_commands_take_what_they_print(nosepoint):
    def lambda_max(*flags):
        return nosepoint("margin", "case39", *flags, "--json").json["lambda_max"]

    assert lambda_max("--outage", "line 21-22", "--outage", "unit at 30") == lambda_max(
        "--outage=35", "--outage-generator=1"
    )
    (lost,) = nosepoint("contingencies", "case39", "--outage", "bus 4", "--json").json["contingencies"]
    assert (lost["name"], lost["load_lost_mw"]) == ("bus 4", 500)
