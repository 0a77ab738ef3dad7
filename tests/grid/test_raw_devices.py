"""SVCs, STATCOMs, VSCs, series FACTS, ties and open breakers, against closed forms and plain twins."""

import numpy as np
import pytest

import nosepoint as api
from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.stability.case_study import CaseStudy
from tests.grid.case_checks import noted
from tests.grid.raw_files import bus, parse_raw, raw_network, raw_text, winding
from tests.stability.cases import GENERATOR, LOAD, SLACK, network_of
from tools.cases import matpower_folder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = 0.2
SOURCE = "1, '1', 0, 0, 9999, -9999, 1.0"


def radial(version=33, kinds=(3, 1), **sections):
    """100 MW at bus 2, behind X."""
    buses = [bus(version, number, 230, kind) for number, kind in enumerate(kinds, 1)]
    plain = {"loads": ["2, '1', 1, 1, 1, 100, 0"], "generators": [SOURCE], "lines": [f"1, 2, '1', 0, {X}"]}
    return raw_network(version, buses=buses, **plain | sections)


def nose_with(support):
    """The most power along the curve, with this reactive support at each voltage."""
    volts = np.linspace(0.4, 1, 200_001)
    return np.sqrt(np.maximum((volts / X) ** 2 - (volts**2 / X - support(volts)) ** 2, 0)).max()


def vsc(smax=0, imax=0, most=9999):
    return ["'V', 1, 0", "1, 1, 2, 300, 1.0", f"2, 2, 1, 0, 1.0, 0, 0, 0, {smax}, {imax}, 1, {most}, -9999"]


@pytest.mark.parametrize(
    ("device", "exponent"),
    [
        ({"facts": ["'S', 2, 0, 1, 0, 0, 1.0, 60"]}, 1),
        ({"switched": ["2, 2, 0, 1, 1.0, 1.0, 0, 100, '', 0, 1, -20, 2, 30"]}, 2),
        ({"vsc": vsc(most=60)}, 0),
        ({"vsc": vsc(smax=60)}, 0),
        ({"vsc": vsc(imax=60_000 / np.sqrt(3) / 230)}, 1),
    ],
)
def test_a_device_regulates_up_to_its_own_kind_of_limit(backend, device, exponent):
    study = CaseStudy(radial(**device), backend)
    assert abs(study.solved.voltage_pu[1]) == pytest.approx(1)
    assert study.margin().lambda_max == pytest.approx(nose_with(lambda v: 0.6 * v**exponent), abs=1e-6)
    (lost,) = study.contingencies([Outage(generators=(2,))])
    assert lost.lambda_max == pytest.approx(0.5 / X, abs=1e-6)


def test_an_svc_stays_as_stored_within_its_dead_band_and_keeps_its_limit_when_generators_lose_theirs():
    network = radial(switched=["2, 2, 0, 1, 1.05, 0.95, 0, 100, '', 5, 1, 60"])
    fixed = radial(shunts=["2, '1', 1, 0, 5"])
    assert api.power_flow(network)[1].vm == pytest.approx(api.power_flow(fixed)[1].vm)
    assert api.margin(network, q_limits=False).lambda_max == pytest.approx(
        nose_with(lambda v: 0.6 * v**2), abs=1e-6
    )


def test_a_device_neither_overrules_a_machine_nor_stands_in_for_the_slack(native):
    statcom = ["'S', 2, 0, 1, 0, 0, 0.97, 60"]
    both = radial(kinds=(3, 2), generators=[SOURCE, "2, '1', 0, 0, 50, -50, 1.01"], facts=statcom)
    assert api.power_flow(both)[1].vm == pytest.approx(1.01)
    (lost,) = CaseStudy(radial(facts=statcom), native).contingencies([Outage(generators=(1,))])
    assert "no generator is left" in lost.reason


def test_a_matpower_dc_terminal_holds_its_voltage():
    network = load_case(matpower_folder() / "lib/t/t_case9_dcline.m")
    assert noted(network, "added as generator rows 4")
    terminal = api.power_flow(network)[network.bus_position(4)]
    assert terminal.vm == pytest.approx(1) or abs(terminal.generation_mvar) == pytest.approx(10)


@pytest.mark.parametrize(
    ("mode", "settings", "behind", "source_pu"),
    [(2, "0, 0", X + 0.0002, 1), (3, "0, -0.15", X - 0.15, 1), (4, "0.1, 0", X * 1.1**2 + 0.0002, 1.1)],
)
def test_a_series_element_carries_power(mode, settings, behind, source_pu):
    facts = [f"'F', 3, 2, {mode}, 0, 0, 1, 0, 0, 0.9, 1.1, 1, 0, 0.05, 100, 1, {settings}"]
    network = radial(kinds=(3, 1, 1), lines=[f"1, 3, '1', 0, {X}"], facts=facts)
    assert network.branches.label == ("1", "F")
    assert api.margin(network).lambda_max == pytest.approx(source_pu**2 / (2 * behind), rel=1e-6)


def tied(second_setpoint=1.02, status=1):
    return radial(
        kinds=(3, 2, 2),
        generators=[SOURCE, "2, '1', 0, 0, 30, -30, 1.02", f"3, '1', 0, 0, 90, -90, {second_setpoint}"],
        lines=[
            f"1, 2, '1', 0, {X}",
            f"2, 3, '1', 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, {status}",
            "1, 3, '1', 0, 0.5",
        ],
    )


def test_plants_that_a_tie_joins_share_the_lower_set_point(backend):
    study = CaseStudy(tied(1.03), backend)
    assert np.abs(study.solved.voltage_pu[1:]) == pytest.approx([1.02] * 2, abs=1e-5)
    assert study.solved.generation_pu[1].imag == pytest.approx(study.solved.generation_pu[2].imag)
    assert noted(study, "the lowest on the node decides")


def test_when_a_tie_opens_each_plant_regulates_its_own_side(native):
    apart = CaseStudy(tied(status=0), native).margin().lambda_max
    (swept,) = CaseStudy(tied(), native).contingencies([Outage((2,))])
    alone = CaseStudy(tied(), native, outage=Outage((2,)))
    assert [swept.lambda_max, alone.margin().lambda_max] == pytest.approx([apart] * 2, abs=1e-6)
    assert np.abs(alone.solved.voltage_pu[1:]) == pytest.approx([1.02] * 2)


def test_a_matpower_branch_may_have_no_impedance():
    buses = [(1, SLACK, 0, 0), (2, GENERATOR, 0, 0), (3, LOAD, 100, 0)]
    network = network_of(buses, [(1, 0, 0, 0, 1), (2, 0, -9, 9, 1.05)], [(1, 2, 0, 0), (2, 3, 0, X)])
    assert api.margin(network).lambda_max == pytest.approx(0.5 / X, abs=1e-3)


def station(coupler=1, feeder=1, version=35):
    """At bus 2, lines A and B and a load are on node 1, and line C and another load on node 2."""
    nodes = [f"{node}, 'N', 2, 1" for node in (1, 2, 3)]
    switches = [f"1, 2, '1', 'S', 2, {coupler}, 1", f"1, 3, '1', 'S', 2, {feeder}, 1"]
    terminals = [
        "2, 1, 'B', 1, 'A'",
        "2, 3, 'B', 1, 'B'",
        "2, 1, 'L', '1'",
        "2, 2, 'B', 1, 'C'",
        "2, 2, 'L', '2'",
    ]
    return radial(
        version,
        loads=["2, '1', 1, 1, 1, 100, 0", "2, '2', 1, 1, 1, 80, 0"],
        lines=[f"1, 2, '{name}', 0, 0.6" for name in "ABC"],
        substations=["1, 'S'", *nodes, "0", *switches, "0", *terminals, "0"],
    )


@pytest.mark.parametrize("version", [34, 35, 36])
@pytest.mark.parametrize(
    ("coupler", "feeder", "lambda_max"), [(1, 1, 2.5 / 1.8), (1, 0, 1 / 0.6 / 1.8), (0, 1, 1 / 1.2 / 0.8)]
)
def test_open_breakers_part_a_bus(version, coupler, feeder, lambda_max):
    network = station(coupler, feeder, version)
    assert network.branches.label == ("A", "B", "C")
    assert api.margin(network).lambda_max == pytest.approx(lambda_max, abs=1e-6)


@pytest.mark.parametrize("version", range(30, 37))
def test_the_control_data_of_every_version(version):
    first = "1, 20, 0, '1', 2, 1, 1, 0, 0, 2, 'T', 1"
    taps = winding(version, 230, control=1, target=20, limits="253, 207, 1.02, 0.99")
    shunt = f"20, 1, {'0, 1, ' * (version >= 32)}1.03, 0.98, 0, 100, '', 10, 1, -5, 2, 10"
    if version >= 35:
        name = "'BANK', " * (version == 36)
        shunt = f"20, '1', 1, 0, 1, 1.03, 0.98, 0, 0, 100, '', 10, {name}1, 1, -5, 0, 3, 50, 1, 2, 10"
    network = raw_network(version, transformers=[first, "0, 0.1", taps, "120.75"], switched=[shunt])
    changer = {name: column.item() for name, column in vars(network.tap_changers).items()}
    assert [changer[key] for key in ("branch", "controlled_bus", "raises_with_ratio")] == [1, 1, False]
    ratios = [changer[key] * 1.05 for key in ("ratio_min", "ratio_max", "ratio_step")]
    assert [*ratios, changer["v_min_pu"], changer["v_max_pu"]] == pytest.approx(
        [0.9, 1.1, 0.00625, 0.99, 1.02]
    )
    banks = network.switched_shunts
    assert banks.steps_pu.tolist() == [[-0.05, 0, 0.1, 0.2]]
    assert [banks.v_min_pu, banks.v_max_pu, banks.susceptance_pu] == [0.98, 1.03, 0.1]
    assert network.branches.rating_pu.tolist() == [1, np.inf]
    assert network.generators.rating_pu.tolist() == [1]


def test_controls_that_are_not_modelled_are_listed():
    shifter = ["1, 20, 0, '1'", "0, 0.1", winding(33, control=3), "1"]
    network = raw_network(transformers=shifter, switched=["20, 3, 0, 1, 1.03, 0.98, 1, 100, '', 10, 2, 10"])
    assert (network.tap_changers, network.switched_shunts) == (None, None)
    assert noted(network, "in branch rows 2.")
    assert noted(network, "(MODSW 3 to 6), at buses 20.")


def test_version_36_has_its_own_sections_and_switching_devices():
    network = raw_network(
        36,
        droops=["'D', 1, 20, 0, -50, 50, 0.99, 1.01, 0.95, 1.05"],
        shunts=["20, '1', 1, 0, 30, 'NAME'"],
        ratings=["'SET', 'about', 300, 400"],
        switches=[
            "20, 3001, '@1', 0.0001, 'SET', 1, 1, 1, 2, 'NAME'",
            "1, 3001, '@2', 0.0001, '', 0, 1, 1, 2",
        ],
    )
    assert network.branches.in_service.tolist() == [True, True, False]
    assert network.branches.emergency_rating_pu.tolist() == [1, 4, np.inf]
    assert network.buses.shunt_pu[1] == 0.3j
    assert noted(network, "voltage droop control")


@pytest.mark.parametrize("endless", ["1.7976931348623157E308", "Infinity", "3.4E+38"])
def test_the_largest_float_is_no_limit(endless):
    units = radial(generators=[f"1, '1', 0, 0, {endless}, -{endless}, 1.0"]).generators
    assert (units.q_min_pu[0], units.q_max_pu[0]) == (-np.inf, np.inf)


def test_a_missing_title_line_is_named():
    with pytest.raises(InputError, match="line 3: a title line is missing"):
        parse_raw(raw_text().replace("A title\n\n", "A title\n"))


@pytest.mark.parametrize(
    ("name", "grow", "lambda_max"),
    [
        ("jumper.raw", "all", 2.3454),
        ("statcom_at_limit.raw", "3", 1.1673),
        ("tcsc_mode3.raw", "all", 2.8967),
        ("bypassed_mode2.raw", "all", 2.2277),
        ("nb_open.raw", "all", 1.3005),
        ("unlimited.raw", "all", 2.165626),
    ],
)
def test_the_files_that_got_a_wrong_answer(test_data, name, grow, lambda_max):
    assert api.margin(test_data / "faults" / name, grow=grow).lambda_max == pytest.approx(
        lambda_max, abs=5e-5
    )


def test_plants_that_regulate_across_a_switch_share_equally(test_data):
    flows = api.power_flow(test_data / "faults/split.raw")
    assert [flow.generation_mvar for flow in flows[4:]] == pytest.approx([49.79] * 2, abs=0.01)
