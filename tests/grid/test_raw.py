import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.errors import InputError
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import drawn_load_pu, load_factor, stored_point
from nosepoint.grid.raw.records import split_fields
from tests.grid.case_checks import assert_same_network, noted, solved_voltages
from tests.grid.raw_files import bus, generator, line, parse_raw, raw_network, raw_text
from tests.sources.damage import read_damaged

VERSIONS = range(30, 37)


@pytest.mark.parametrize(
    "name", ["ieee30_v32", "ieee118_v33", "remote_control_v33", "ieee14_shifter_v34", "ieee14_3w_hvdc_v35"]
)
def test_a_solved_file_gives_back_its_stored_voltages(test_data, name):
    network = load_case(test_data / "raw" / f"{name}.raw")
    assert np.abs(solved_voltages(network) - network.buses.voltage_pu).max() < 2e-4


def test_wecc240_is_out_of_balance_at_its_four_known_buses_alone(test_data):
    network = load_case(test_data / "raw" / "wecc240_v34.raw")
    point, units = stored_point(network), network.generators
    leaving = point.voltage_pu * np.conj(bus_admittance(network) @ point.voltage_pu)
    excess_mw = (leaving + drawn_load_pu(point) - point.generation_pu).real * network.base_mva
    assert network.buses.number[np.abs(excess_mw) > 5].tolist() == [1002, 1003, 1004, 1101]
    assert excess_mw[np.abs(excess_mw) > 5] == pytest.approx(500, abs=1)
    assert (units.in_service & (units.regulated_bus != units.bus)).sum() == 132
    assert network.buses.current_share.any()
    assert (network.branches.impedance_pu.imag < 0).any()


@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_has_its_fields_in_place(version):
    network = raw_network(
        version,
        buses=[
            bus(version, 1, 230, 3),
            bus(version, 20, 115, 1, vm=0.98, va=-5),
            bus(version, 3001, 13.8, 2),
        ],
        generators=[generator(version), generator(version, 3001, regulated=20, share=40, status=0)],
        lines=[line(version), line(version, 20, -3001, status=0)],
    )
    buses, units, branches = network.buses, network.generators, network.branches
    assert buses.number.tolist() == [1, 20, 3001]
    assert (buses.area[1], buses.zone[1], buses.base_kv[1]) == (2, 3, 115)
    assert buses.voltage_pu[1] == pytest.approx(0.98 * np.exp(-1j * np.radians(5)))
    assert buses.v_min_pu[1] == (0.93 if version >= 33 else 0.9)
    assert (units.q_min_pu[1], units.q_max_pu[1], units.p_max_pu[1]) == pytest.approx((-0.3, 0.8, 1.2))
    assert (units.regulated_bus[1], units.q_share[1], units.label[1]) == (1, 0.4, "G1")
    assert units.in_service.tolist() == branches.in_service.tolist() == [True, False]
    assert (branches.from_shunt_pu[0], branches.to_shunt_pu[0]) == (0.001 + 0.002j, 0.003 + 0.004j)
    assert (branches.impedance_pu[0], branches.charging_pu[0], branches.label[0]) == (0.01 + 0.1j, 0.2, "A")


@pytest.mark.parametrize(
    ("version", "record", "expected"),
    [
        (30, "20, 1, 1.05, 0.95, 0, 100, ' ', 25, 2, 12.5", 0.25j),
        (31, "20, 1, 1.05, 0.95, 0, 100, ' ', 25, 2, 12.5", 0.25j),
        (32, "20, 1, 0, 1, 1.05, 0.95, 0, 100, ' ', 25, 2, 12.5", 0.25j),
        (33, "20, 1, 0, 0, 1.05, 0.95, 0, 100, ' ', 25, 2, 12.5", 0),
        (34, "20, 1, 0, 1, 1.05, 0.95, 0, 100, ' ', -25, 2, -12.5", -0.25j),
        (35, "20, '1', 1, 0, 1, 1.05, 0.95, 0, 0, 100, ' ', 25, 1, 2, 12.5", 0.25j),
    ],
)
def test_a_switched_shunt_stays_at_its_stored_setting(version, record, expected):
    assert raw_network(version, switched=[record]).buses.shunt_pu[1] == expected


def test_fixed_shunts_add_up_and_version_30_has_them_on_the_bus():
    shunts = ["20, '1', 1, 2, 30", "20, '2', 1, 0, -10", "20, '3', 0, 9, 9"]
    assert raw_network(shunts=shunts).buses.shunt_pu[1] == pytest.approx(0.02 + 0.2j)
    old = raw_network(30, buses=[bus(30, 1, 230, 3), "20, 'B', 115, 1, 2, 20, 1, 1, 1.0, 0.0, 1"])
    assert old.buses.shunt_pu[1] == pytest.approx(0.02 + 0.2j)


def test_a_load_with_negative_yq_draws_reactive_power():
    assert raw_network(loads=["20, '1', 1, 1, 1, 0, 0, 0, 0, 0, -10"]).buses.load_pu[1] == pytest.approx(0.1j)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([-20, -10, 0, 10, 30]), min_size=6, max_size=6))
def test_a_load_draws_its_three_parts_even_where_they_cancel(parts):
    pl, ql, ip, iq, yp, yq = parts
    buses = raw_network(loads=[f"20, '1', 1, 1, 1, {str(parts)[1:-1]}", "20, '2', 0, 1, 1, 9, 9"]).buses
    volts = 0.9
    factor, load = load_factor(buses, np.full(3, volts))[1], buses.load_pu[1]
    drawn = complex(load.real * factor.real, load.imag * factor.imag)
    drawn += buses.shunt_pu[1].conjugate() * volts**2 - buses.fixed_injection_pu[1]
    expected = complex(pl, ql) + complex(ip, iq) * volts + complex(yp, -yq) * volts**2
    assert 100 * drawn == pytest.approx(expected)


@pytest.mark.parametrize("scale", [0, 1])
def test_a_load_that_is_marked_as_fixed_is_noted(scale):
    network = raw_network(loads=[f"20, '1', 1, 1, 1, 50, 5, 0, 0, 0, 0, 1, {scale}, 0"])
    assert noted(network, "grow like the others: buses 20") == (scale == 0)


def test_distributed_generation_on_a_load_is_a_fixed_injection():
    loads = [f"20, '1', 1, 1, 1, 50, 5, 0, 0, 0, 0, 1, 1, 0, 20, 2, {flag}" for flag in (1, 0)]
    assert raw_network(34, loads=loads).buses.fixed_injection_pu[1] == pytest.approx(0.2 + 0.02j)


def test_a_running_unit_on_a_load_bus_is_ignored_with_a_warning():
    network = raw_network(generators=[generator(33), generator(33, 20)])
    assert network.generators.in_service.tolist() == [True, False]
    assert noted(network, "type 1) buses 20")


@pytest.mark.parametrize("remote", [1, 999])
def test_a_unit_told_to_regulate_the_slack_or_no_bus_holds_its_own(remote):
    buses = [bus(33, 1, 230, 3), bus(33, 20, 230, 2)]
    network = raw_network(buses=buses, generators=[generator(33), generator(33, 20, regulated=remote)])
    assert network.generators.regulated_bus.tolist() == [0, 1]
    assert noted(network, "IREG")


@pytest.mark.parametrize("version", [33, 35])
@pytest.mark.parametrize(
    ("mode", "limits"), [("1, 0.8", (-0.3, 0.8)), ("2, 0.8", (-0.3, 0.3)), ("3, -0.8", (-0.3, -0.3))]
)
def test_a_wind_unit_takes_its_limits_from_its_power_factor(version, mode, limits):
    units = raw_network(version, generators=[generator(version, p=40, mode=mode)]).generators
    assert (units.q_min_pu[0], units.q_max_pu[0]) == pytest.approx(limits)


def test_a_switch_and_a_line_with_no_impedance_get_a_small_reactance():
    switch = "20, 3001, '@1', 0.0001, " + "0, " * 12
    network = raw_network(34, lines=[line(34, r=0, x=0)], switches=[switch + "1", switch + "0"])
    assert network.branches.impedance_pu.tolist() == [1e-5j] * 3
    assert network.branches.in_service.tolist() == [True, True, False]
    assert noted(network, "1-20, 20-3001.")


@pytest.mark.parametrize("separator", [", ", " ", "\t"])
@pytest.mark.parametrize("name", ["A' B", "A/B, C", "O'NEIL 2", "B'", 'A "B"', "1, 2 / 3", "MÜLLER", ""])
def test_odd_names_leave_later_fields_in_place(name, separator):
    fields = ["20", f"'{name}'", "115.0", "1"]
    assert split_fields(separator.join(fields) + " / it's a comment") == ["20", name, "115.0", "1"]


def test_omitted_fields_take_their_defaults():
    network = raw_network(buses=["1,,,3", "20"], generators=["1"], lines=["1,20,,,0.1"])
    assert network.buses.voltage_pu.tolist() == [1, 1]
    assert (network.generators.setpoint_pu[0], network.generators.q_max_pu[0]) == (1, 99.99)
    assert (network.branches.label, network.branches.in_service[0]) == (("1",), True)


@pytest.mark.parametrize("version", [30, 31, 32, 33])
def test_a_missing_version_is_inferred(version):
    shunt = "20, 1, " + "0, 1, " * (version >= 32) + "1.0, 1.0, 0, 100, ' ', 25, 2, 9"
    network = raw_network(version, first="0, 100.0", switched=[shunt])
    assert_same_network(network, raw_network(version, switched=[shunt]))
    assert noted(network, "No version is stated")


def test_a_version_that_cannot_be_inferred_comes_from_the_comment_or_is_asked_for():
    assert_same_network(raw_network(35, first="0, 100.0 / PSS(R)E-35.3  SUN"), raw_network(35))
    with pytest.raises(InputError, match="line 1: the version is not stated"):
        raw_network(35, first="0, 100.0")


@pytest.mark.parametrize("stated", VERSIONS)
@pytest.mark.parametrize("written", VERSIONS)
def test_a_wrong_version_is_refused_or_harmless(written, stated):
    sections = {"loads": ["20, '1', 1, 1, 1, 50, 5"], "generators": [generator(written, status=1, share=40)]}
    try:
        network = raw_network(written, first=f"0, 100.0, {stated}", **sections)
    except InputError as error:
        refusal = str(error)
    else:
        assert_same_network(network, raw_network(written, **sections), ignoring=("v_min_pu", "v_max_pu"))
        return
    assert written != stated
    assert refusal.startswith("grid.raw")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(encoding, newline):
    text = raw_text(buses=[bus(33, 1, 230, 3, "'MÜLLER'") + " / Ø", "", "@! I, NAME", bus(33, 20, 115, 1)])
    assert parse_raw(text.replace("\n", newline), encoding).buses.name == ("MÜLLER", "BUS")


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [("0 / end of owners\n", "", "FACTS"), ("0 / end of owners\n", "0\n0\n0\n", "induction machine")],
)
def test_a_section_that_is_out_of_place_is_refused_by_its_closing_comment(old, new, found):
    text = raw_text(switched=["20, 1, 0, 1, 1.05, 0.95, 0, 100, ' ', 25, 2, 12.5"])
    text = text.replace("end of switched", "END OF SWITCHED SHUNT DATA")
    assert parse_raw(text).buses.shunt_pu[1] == 0.25j
    with pytest.raises(InputError, match=f"ends the switched shunt data, where version 33 has its {found}"):
        parse_raw(text.replace(old, new))


def test_sections_that_play_no_part_are_listed_and_later_ones_still_read():
    device = ["'D', 'MODEL', 1, 20, 11, 1, 0", "0, 1, 20", "0 " * 10, "0", "0"]
    motor = "20, '1', 1, 1, 2, 1, 1, 1, 1, 1, 10, 0, 2, 8"
    network = raw_network(areas=["1, 1, 0, 10, 'A'"], gne=device, motors=[motor])
    assert noted(network, "Ignored: area, GNE data.")
    assert network.buses.fixed_injection_pu[1].real == pytest.approx(-0.08)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text(first="0, 100.0, 29"), "line 1: this is version 29"),
        (raw_text(first="0, 100.0, 37"), "line 1: this is version 37"),
        ("0 100\n\n\n1, 3, 0, 0, 0, 0, 1, 1.06, 0, 'A', 100, 2\n", "line 1: .*a version before 30"),
        (raw_text(30, "0, 100", switched=["20, 1, 1.0, 1.0, 0, ' ', 25.0, 2, 9"]), "a version before 30"),
        ("Hello\nworld\n", "line 1: a RAW file starts like"),
        (raw_text(lines=[line(33, 1, 7)]), "line 12: bus '7' is not in the bus data"),
        (raw_text(lines=[line(33, x="O.1")]), r"line 12: X \(field 5\) must be a number, not 'O.1'"),
        (raw_text(lines=[line(33, x="nan")]), "line 12: X"),
        (raw_text(lines=[line(33, 20, 20)]), "line 12: the branch joins a bus to itself"),
        (raw_text(buses=[bus(33, 1, 230, 3), bus(33, 1, 230, 1)]), "line 5: bus 1 is listed twice"),
        (raw_text(buses=[bus(33, 1, 230, 2), bus(33, 20, 230, 1)]), "no slack bus"),
        (raw_text(buses=[bus(33, 1, 230, 3, vm="1,02"), bus(33, 20, 230, 1)]), "line 4: .*decimal"),
        (raw_text(loads=["20 '1' 1 1 1 21,7 12,7"]), "line 8: .*decimal"),
        (raw_text().partition("0 / end of lines")[0], "cut short: it ends within the branch data"),
        (raw_text().partition("0 / end of transformers")[0], "cut short"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_broken_file_is_refused_at_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_raw(text)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("version", [30, 33, 35])
def test_a_damaged_file_is_read_or_refused(version):
    transformer = ["1, 20, 3001, '1', 2, 3, 2, 1000, 0.01", "100, 0.1, 100, " * 3, "230", "115", "13.8"]
    text = raw_text(version, loads=["20, '1', 1, 1, 1, 50, 5, 1, 1, 1, -1"], transformers=transformer)
    for network in read_damaged(text, parse_raw):
        assert np.isfinite(bus_admittance(network).data).all()
