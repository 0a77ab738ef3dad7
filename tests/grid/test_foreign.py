"""The networks of pandapower and pypowsybl give the voltages of their own solvers."""

import json
import sys
import zipfile

import numpy as np
import pytest

import nosepoint
from nosepoint.errors import InputError
from nosepoint.grid.bundled import bundled_tables

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def pandapower():
    pytest.importorskip("pandapower.networks")
    return sys.modules["pandapower"]


@pytest.fixture(scope="module")
def powsybl():
    return pytest.importorskip("pypowsybl")


def assert_as_pandapower(pandapower, net):
    before = pandapower.to_json(net)
    ours = {bus.bus: bus.vm for bus in nosepoint.power_flow(net, q_limits=False)}
    assert pandapower.to_json(net) == before
    pandapower.runpp(net, numba=False)
    assert [ours[bus] for bus in net.bus.index] == pytest.approx(
        net.res_bus.vm_pu.fillna(0).tolist(), abs=2e-5
    )


@pytest.mark.parametrize("name", ["example_simple", "case39", "create_cigre_network_hv"])
def test_pandapower_s_examples(pandapower, name):
    assert_as_pandapower(pandapower, getattr(pandapower.networks, name)())


def test_pandapower_s_other_elements(pandapower):
    net = pandapower.networks.case14()
    tertiary, coupled, dead = (
        pandapower.create_bus(net, kv, index=index) for kv, index in ((20, 70), (135, 50), (135, 60))
    )
    sizes = 135, 14, 20, 60, 40, 20, 10, 11, 12, 0.3, 0.3, 0.3, 30, 0.1
    pandapower.create_transformer3w_from_parameters(net, 3, 6, tertiary, *sizes, shift_lv_degree=150)
    pandapower.create_switch(net, 4, coupled, "b")
    pandapower.create_switch(net, 1, 3, "l", closed=False)
    pandapower.create_load(net, coupled, 20, 8, const_z_p_percent=30, const_i_q_percent=50, scaling=0.8)
    pandapower.create_load(net, dead, 5)
    pandapower.create_sgen(net, tertiary, 9, -2)
    pandapower.create_storage(net, 9, 3, 10)
    pandapower.create_ward(net, 10, 2, 1, 2, 1)
    pandapower.create_xward(net, 11, 2, 1, 2, 1, 0, 0.0003, 1.03)
    pandapower.create_dcline(net, 3, 12, 10, 2, 0.5, 1.02, 1.05)
    net.gen.loc[3, "in_service"] = net.line.loc[5, "in_service"] = False
    net.load = net.load[net.load.bus != 4]  # pandapower averages the shares of the loads on a node
    assert_as_pandapower(pandapower, net)
    (lost,) = nosepoint.contingencies(net, outages=["trafo3w 0", "3-6-70"])
    assert (len(lost.outage.branches), lost.islanding) == (3, True)


def test_pandapower_s_static_generators_are_no_negative_load_and_its_indices_name_outages(pandapower):
    net = pandapower.networks.case9()
    pandapower.create_sgen(net, 4, 30)
    margin = nosepoint.margin(net, outage="line 2")
    assert margin.margin_mw == pytest.approx((margin.lambda_max - 1) * 315)
    net.line.loc[2, "in_service"] = False
    assert margin.lambda_max == pytest.approx(nosepoint.margin(net).lambda_max, abs=1e-6)
    pandapower.create_svc(net, 4, 1, -10, 1, 145)
    with pytest.raises(InputError, match="'svc' is not supported"):
        nosepoint.load_case(net)


def assert_as_powsybl(powsybl, case, network):
    ours = [bus.vm for bus in nosepoint.power_flow(case)]
    assert powsybl.loadflow.run_ac(network)[0].status.name == "CONVERGED"
    buses = network.get_buses()
    theirs = (
        buses.v_mag.to_numpy() / network.get_voltage_levels().nominal_v[buses.voltage_level_id].to_numpy()
    )
    assert ours[: len(theirs)] == pytest.approx(theirs, abs=1e-4)


@pytest.mark.parametrize(
    "name", ["micro_grid_be", "micro_grid_nl", "four_substations_node_breaker", "metrix_tutorial_six_buses"]
)
def test_pypowsybl_s_examples(powsybl, name):
    network = getattr(powsybl.network, f"create_{name}_network")()
    before = network.save_to_string()
    nosepoint.load_case(network)
    assert network.save_to_string() == before
    assert_as_powsybl(powsybl, network, network)


def test_tie_lines_and_a_line_that_is_open_at_one_end(powsybl):
    network = powsybl.network.create_micro_grid_be_network()
    network.merge(powsybl.network.create_micro_grid_nl_network())
    network.update_lines(id=network.get_lines().index[0], connected2=False)
    assert_as_powsybl(powsybl, network, network)


def test_a_tap_changer_has_the_range_of_its_steps(powsybl):
    network = powsybl.network.create_eurostag_tutorial_example1_network()
    taps = nosepoint.load_case(network).tap_changers
    ends = []
    for position in (2, 0):
        network.update_ratio_tap_changers(id="NHV2_NLOAD", tap=position)
        ends.append(abs(nosepoint.load_case(network).branches.tap[taps.branch[0]]))
    assert [*taps.ratio_min, *taps.ratio_max] == pytest.approx(ends)
    assert (not taps.raises_with_ratio[0], (taps.v_min_pu + taps.v_max_pu) / 2) == (
        True,
        pytest.approx(158 / 150),
    )


def test_xiidm_and_cgmes_as_a_folder_and_as_zips_in_a_zip(powsybl, tmp_path):
    network = powsybl.network.create_ieee14()
    network.save(tmp_path / "a.xiidm", "XIIDM")
    (tmp_path / "model").mkdir()
    network.save(tmp_path / "model/a", "CGMES")
    with zipfile.ZipFile(tmp_path / "a.ZIP", "w") as outer:
        for profile in (tmp_path / "model").iterdir():
            with outer.open(f"day/{profile.stem}.zip", "w") as file, zipfile.ZipFile(file, "w") as inner:
                inner.write(profile, profile.name)
    assert_as_powsybl(powsybl, tmp_path / "a.xiidm", powsybl.network.load(tmp_path / "a.xiidm"))
    for name in ("model", "a.ZIP"):
        assert_as_powsybl(powsybl, tmp_path / name, powsybl.network.load(tmp_path / "model"))
    with pytest.raises(InputError, match="Give the folder"):
        nosepoint.load_case(tmp_path / "model/a_EQ.xml")


def test_ucte_against_the_closed_form(powsybl, tmp_path):
    lines = [
        *("##C 2007.05.01", "Süd", "##N", "##ZFR"),
        "FAAAAA11              0 3 400.00 0.00000 0.00000 -500.00 0.00000 0.00000 -9000.0 9000.00 -9000.0",
        "FBBBBB11              0 0        500.000 0.00000 0.00000 0.00000",
        *("##L", "FAAAAA11 FBBBBB11 1 0 0.0000 80.000 0.000000   5000", ""),
    ]
    (tmp_path / "a.UCT").write_bytes("\r\n".join(lines).encode("utf-16"))
    assert nosepoint.margin(tmp_path / "a.UCT").lambda_max == pytest.approx(400**2 / (2 * 80) / 500)


def test_rawx_keeps_its_numbers_circuits_and_voltage_dependent_loads(powsybl, tmp_path):
    tables = {
        "caseid": ("ic sbase rev xfrrat nxfrat basfrq title1 title2", [0, 100, 35, 0, 0, 60, "", ""]),
        "bus": ("ibus name baskv ide area vm va", [[7, "A", 230, 1, 1, 1, 0], [5, "B", 230, 3, 1, 1, 0]]),
        "load": ("ibus loadid stat pl ql ip iq yp yq", [[7, "1", 1, 0, 0, 0, 0, 100, -50]]),
        "generator": ("ibus machid pg qg qt qb vs stat pt pb", [[5, "1", 100, 0, 999, -999, 1, 1, 999, 0]]),
        "acline": (
            "ibus jbus ckt rpu xpu bpu stat",
            [[5, 7, circuit, 0, 0.2, 0, 1] for circuit in ("A", "B")],
        ),
    }
    network = {name: {"fields": fields.split(), "data": data} for name, (fields, data) in tables.items()}
    (tmp_path / "a.rawx").write_text(json.dumps({"network": network}), "utf-8-sig")
    voltages = {bus.bus: bus.vm for bus in nosepoint.power_flow(tmp_path / "a.rawx", outage="5-7 circuit B")}
    assert voltages == pytest.approx({5: 1, 7: abs(1 / (1 + 0.2j * (1 - 0.5j)))})


@pytest.mark.parametrize("name", ["a.xiidm", "a.zip", "a.rawx"])
def test_a_damaged_file_and_a_missing_extra_are_named(powsybl, tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("not this")
    with pytest.raises(InputError, match="cannot be read as"):
        nosepoint.load_case(tmp_path / name)
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(InputError, match=r"pip install '.\[powsybl\]'"):
        nosepoint.load_case(tmp_path / name)


def test_a_matpower_dictionary_of_arrays_or_lists():
    tables = dict(bundled_tables("case9").fields)
    lists = {name: np.asarray(table).tolist() for name, table in tables.items()} | {"baseMVA": 100}
    assert nosepoint.margin(tables) == nosepoint.margin({"mpc": lists}) == nosepoint.margin("case9")
    with pytest.raises(InputError, match=r"no table mpc\.gen"):
        nosepoint.load_case(lists | {"gen": [[1, 2], [3]]})
    with pytest.raises(InputError, match="A list is not a case"):
        nosepoint.load_case([1])
