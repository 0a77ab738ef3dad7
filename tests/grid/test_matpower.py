import io
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from nosepoint.errors import InputError
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import BUNDLED_CASES, MAX_CASE_BYTES, load_case, parse_case
from nosepoint.grid.matpower.script import read_script
from nosepoint.grid.plants import plants_of
from tests.grid.case_checks import assert_same_network, noted, solved_voltages
from tests.sources.damage import read_damaged
from tools.cases import matpower_folder, matpower_path

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1    3 0  0  0 0  1 1.02 0    230 1 1.1 0.9;
    20   1 90 30 1 19 2 0.98 -5.5 230 3 1.1 0.95;
    3001 2 0  0  0 0  1 1    0    115 1 1.1 0.9;
];
mpc.gen = [
    1    70 0 Inf -Inf 1.02 100 1 250 10;
    3001 20 5 30  -10  1.01 100 1 50  0;
    3001 15 0 5   -5   1.01 100 0 50  0;
];
mpc.branch = [
    1  20   0.01 0.1 0.2 0 0 0 0    0  1;
    20 3001 0    0.2 0   0 0 0 0.95 30 1;
    1  3001 0.02 0.3 0   0 0 0 0    0  0;
];
mpc.bus_name = {'North'; 'O''Neil 50% ]'; "South"}; % it's a comment
"""


def parse(text, encoding="utf-8"):
    return parse_case(text.encode(encoding), Path("three.m"))


def test_tables_become_per_unit_with_bus_numbers_as_given():
    network = parse(CASE)
    buses, units, branches = network.buses, network.generators, network.branches
    assert buses.number.tolist() == [1, 20, 3001]
    assert buses.name == ("North", "O'Neil 50% ]", "South")
    assert (buses.load_pu[1], buses.shunt_pu[1]) == pytest.approx((0.9 + 0.3j, 0.01 + 0.19j))
    assert buses.v_min_pu[1] == 0.95
    assert (units.bus.tolist(), units.in_service.tolist()) == ([0, 2, 2], [True, True, False])
    assert units.q_max_pu.tolist() == [np.inf, 0.3, 0.05]
    assert branches.tap == pytest.approx([1, 0.95 * np.exp(1j * np.pi / 6), 1])
    assert branches.is_transformer.tolist() == [False, True, False]
    assert branches.in_service.tolist() == [True, True, False]


@pytest.mark.parametrize("name", BUNDLED_CASES)
def test_a_bundled_case_has_the_figures_of_its_origin(name):
    assert_same_network(load_case(name), load_case(matpower_path(name)), ignoring=("name",))


def test_every_published_case_up_to_a_megabyte_reads_whole():
    paths = [path for path in matpower_folder().glob("data/case*.m") if path.stat().st_size < 1e6]
    assert len(paths) > 60
    for path in paths:
        table = re.search(r"mpc\.bus = \[.*?\n(.*?)\];", path.read_text(errors="replace"), re.DOTALL)[1]
        assert len(load_case(path).buses) == len(re.findall(r"^\s*\d", table, re.MULTILINE)), path.name


def test_cases_in_ohms_and_kilowatts_give_their_published_solution():
    # Baran and Wu's feeder: 3715 kW of load, and a lowest voltage of 0.9131 pu.
    feeder = load_case(matpower_path("case33bw"))
    assert feeder.buses.load_pu.sum() * feeder.base_mva == pytest.approx(3.715 + 2.3j)
    assert np.abs(solved_voltages(feeder)).min() == pytest.approx(0.9131, abs=1e-4)
    load = load_case(matpower_path("case141")).buses.load_pu.sum()
    assert load.real / abs(load) == pytest.approx(0.85)
    assert load_case(matpower_path("case533mt_hi")).buses.base_kv[0] == pytest.approx(135 / 3**0.5)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace(";\n    ", "; "),
        lambda text: text.replace(";\n    ", "\n"),
        lambda text: text.replace(";\n    ", "; % a row [MW]; it's ]\n%   9 9 9;\n"),
        lambda text: re.sub(r"(?<=[\df]) +(?=[-\dI])", ",", text),
        lambda text: text.replace(" 230 ", " ... more\n 2.3D2 "),
        lambda text: text.replace("mpc", "grid") + "end\nfunction other\nx = y;",
        lambda text: text.partition("\n")[2],
        lambda text: text + "%{\nmpc.baseMVA = 1;\n%}\nreturn\nmpc.baseMVA = 2;",
        lambda text: text + "mpc.gencost = [1 2; 3];\nmpc.gencost(:, 2) = anything(1);",
    ],
)
def test_other_spellings_of_a_case_read_the_same(respell):
    assert_same_network(parse(respell(CASE)), parse(CASE))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_any_encoding(encoding):
    assert parse(CASE.replace("North", "Nørd"), encoding).buses.name[0] == "Nørd"


def test_version_1_returns_separate_tables():
    old = CASE.replace("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "")
    assert_same_network(parse(old), parse(CASE), ignoring=("name",))


@pytest.mark.parametrize(
    ("code", "load_mw"),
    [
        ("mpc.bus(:, 3:4) = mpc.bus(:, [3 4]) / 1e3;", 0.09),
        ("define_constants; mpc.bus(2, PD) = -2^2 + 2^-1 * (1 + 1);", -3),
        ("[~, ~, ~, ~, I, T, P] = idx_bus; mpc.bus(mpc.bus(:, I) == 20, P) = 7;", 7),
        ("k = find(mpc.bus(:, 3) > 0 & ~isinf(mpc.bus(:, 4))); mpc.bus(k, 3) = mpc.bus(end, 1);", 3001),
        ("mpc.bus(:, 3) = [1 -2 3]';", -2),
        ("mpc.bus(:, 3) = [0, 1 - 2, 3]' .* [1; 5; 1];", -5),
        ("mpc.bus(:, 3) = ones(size(mpc.bus, 1), 1) * sin(acos(0.8));", 0.6),
        ("if 0\n mpc.bus(2, 3) = what(1);\n if 1, end\nelseif 1\n mpc.bus(2, 3) = 2;\nelse\n x = y;\nend", 2),
        ("on = 1; if on, mpc.bus(2, 3) = 1; end; mpc.bus(2, 3) = 1 + mpc.bus(2, 3);", 2),
    ],
)
def test_code_that_changes_a_table_is_followed(code, load_mw):
    assert parse(CASE + code).buses.load_pu[1].real * 100 == pytest.approx(load_mw)


def test_code_may_delete_and_append_rows():
    code = "mpc.branch(1, :) = []; mpc.branch = [mpc.branch; 1 20 0 0.5 0 0 0 0 0 0 1];"
    assert parse(CASE + code).branches.impedance_pu.imag.tolist() == [0.2, 0.3, 0.5]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc = scale_load(2, mpc);", "'scale_load'"),
        ("for k = 1:3\n mpc.bus(k, 3) = 0;\nend", "'for'"),
        ("eval('mpc.baseMVA = 1');", "'eval'"),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);", r"the matrix operation \*"),
        ("mpc.bus(9, 3) = 1;", "an index outside 1 to 3"),
        ("mpc.bus(2, 3) = 3i;", "'3i;'"),
        ("mpc.baseMVA = 100,5;", "'5;'"),
        ("mpc.('baseMVA') = 1;", "'mpc'"),
        ("x = " + "(" * 500, "nested past the limit"),
        ("x = zeros(1e6, 1e6);", "past the limit"),
        ("x = 1:1e15;", "past the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_other_code_is_refused_by_name(code, message):
    with pytest.raises(InputError, match=f"three.m, line 20: .*{message}"):
        parse(CASE + code)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.98 -5.5", "-5.5", "line 6: 12 values, but other rows have 13"),
        ("90 30", "9O 30", "line 6: cannot work out '9O"),
        ("90 30", "NaN 30", r"line 6 \(row 2 of mpc.bus\): the bus's load"),
        ("0.98 -5.5", "0,98 -5,5", "line 6: a comma stands between digits"),
        ("20   1 90", "1 1 90", "line 6 .*bus 1 is listed twice"),
        ("20   1 90", "20.5 1 90", "line 6 .*whole number"),
        ("20   1 90", "20 7 90", "line 6 .*bus type"),
        ("1    3 0", "1 2 0", "no slack bus"),
        ("3001 20 5", "3002 20 5", "line 11 .*bus 3002 is not in mpc.bus"),
        ("30  -10", "-10 30", "line 11 .*Qmin is above its Qmax"),
        ("-10  1.01", "-10 115", "line 11 .*per unit"),
        ("mpc.baseMVA = 100", "mpc.baseMVA = 0", "MVA base is 0"),
        ("mpc.baseMVA = 100;", "", "no MVA base"),
        ("mpc.gen =", "mpc.generators =", "no table mpc.gen"),
        ("];\nmpc.gen", "\nmpc.gen", "line 9: the table above lacks its closing"),
        (CASE[CASE.index("    1  3001") :], "", "cut short"),
    ],
    ids=lambda value: value[:20],
)
def test_a_broken_case_is_refused_at_its_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse(CASE.replace(old, new))


def test_a_generator_bus_whose_only_unit_is_off_is_a_load_bus():
    assert plants_of(parse(CASE + "mpc.gen(2, 8) = 0;")).regulates.tolist() == [True, False, False]


def test_an_isolated_bus_takes_its_units_and_branches_out_and_is_reported():
    network = parse(CASE + "mpc.bus(3, 2) = 4;")
    for table in (network.generators, network.branches):
        assert table.in_service.tolist() == [True, False, False]
    assert noted(network, "buses 3001")


def test_assumptions_are_noted():
    assert noted(parse(CASE + "mpc.gen(1, 8) = 0;"), "No unit runs on slack buses 1")
    assert noted(parse(CASE + "mpc.gen(3, [6 8]) = 1;"), "the last one decides: buses 3001")
    assert noted(parse(CASE + "mpc.gencost = [];"), "Ignored: mpc.gencost")


def test_dc_lines_are_fixed_injections():
    network = parse(CASE + "mpc.dcline = [1 20 1 10 9 -3 -4; 1 3001 0 5 5 0 0];")
    assert network.buses.fixed_injection_pu == pytest.approx([-0.1 - 0.03j, 0.09 - 0.04j, 0])
    assert not parse(CASE + "mpc.dcline = [];").buses.fixed_injection_pu.any()


@pytest.mark.parametrize("stored_mw", [0, 9, 47])
def test_a_dc_line_delivers_its_order_less_its_losses_whatever_is_stored(stored_mw):
    network = parse(CASE + f"mpc.dcline = [1 20 1 50 {stored_mw} 0 0 1 1 0 99 0 0 0 0 2 0.02];")
    assert network.buses.fixed_injection_pu == pytest.approx([-0.5, 0.47, 0])
    assert noted(network, "mpc.dcline rows 1") == (stored_mw != 47)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ", ", " ...\n "]),
    st.sampled_from([";", "\n", "; % ]\n"]),
)
def test_a_matrix_reads_back_exactly_on_the_fast_and_the_slow_path(rows, gap, row_end):
    text = row_end.join(gap.join(map(repr, row)) for row in rows)
    for body in (text, f"[{text}]"):
        assert read_script(f"mpc.bus = [{body}];", "x.m").fields["bus"].tolist() == rows


def saved(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def test_a_mat_file_holds_a_structure_or_separate_tables():
    tables = dict(read_script(CASE, "three.m").fields, version="2")
    tables["bus_name"] = np.array(tables["bus_name"], object)
    for variables in ({"mpc": tables}, {"result": tables, "other": 1}, tables):
        content = saved(variables, do_compression="mpc" in variables)
        assert_same_network(parse_case(content, Path("three.mat")), parse(CASE))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.mat", saved({"bus": np.ones((9, 13))})[:-20], "damaged"),
        ("a.mat", saved({"a": {"bus": 1}, "b": {"bus": 1}}), "several cases"),
        ("a.m", b" \n", "is empty"),
        ("a.sav", b"\x00", "Export it as a RAW file"),
        ("a.txt", b"hello", "not a case that Nosepoint reads"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_case_is_named(name, content, message):
    with pytest.raises(InputError, match=message):
        parse_case(content, Path(name))


def test_a_mat_file_on_which_scipy_crashes_is_refused():
    content = saved({"bus": np.ones((3, 13))})
    assert content[176] == 9  # the type of the numbers
    with pytest.raises(InputError, match="damaged"):
        parse_case(content[:176] + b"\x7f" + content[177:], Path("three.mat"))


def test_a_mat_file_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("nosepoint.grid.matpower.mat_file.MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks past the limit"):
        parse_case(saved({"bus": np.ones((100, 13))}, do_compression=True), Path("three.mat"))


def test_a_wrong_name_a_folder_and_a_huge_file_are_refused(tmp_path):
    huge = tmp_path / "huge.m"
    with huge.open("wb") as file:
        file.truncate(MAX_CASE_BYTES + 1)
    for case, message in (
        ("Case39", "Did you mean case39"),
        (tmp_path, "is a folder"),
        (huge, "past the limit"),
    ):
        with pytest.raises(InputError, match=message):
            load_case(case)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_script_is_read_or_refused():
    code = "if size(mpc.bus, 1) > 1, mpc.bus(2:end, [3 4]) = mpc.bus(2:3, 3:4) / 1e3; end"
    for network in read_damaged(CASE + code, parse):
        assert np.isfinite(bus_admittance(network).data).all()
