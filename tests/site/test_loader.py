from dataclasses import replace

import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.site.channels import ChannelKind
from nosepoint.site.generate import generate_site, inline, site_mapping, site_yaml
from nosepoint.site.loader import load_site, site_from_mapping
from nosepoint.site.yaml_tree import parse_yaml

EXAMPLE = """\
network: case39
streams:
  - url: tcp://127.0.0.1:4712
    id: 7
pmus:
  BUS 39:
    bus: 39
    voltage: V
    load: I LOAD
    generator: I GEN
    branches:
      I BR2: 1
      I BR17: {to: 9, circuit: 1}
sps:
  mode: shadow
  alarm_below_percent: 10
  trip_below_percent: 4
  delay_s: 1.0
"""


@pytest.fixture
def load(tmp_path):
    def load_text(text):
        (tmp_path / "site.yaml").write_text(text, encoding="utf-8")
        return load_site(tmp_path / "site.yaml")

    return load_text


def test_the_smallest_useful_site(load):
    site = load(EXAMPLE)
    assert site.channels.name == ("V", "I LOAD", "I GEN", "I BR2", "I BR17")
    assert site.channels.kind.tolist() == [0, ChannelKind.LOAD, ChannelKind.GENERATOR, 1, 1]
    assert site.channels.branch.tolist() == [-1, -1, -1, 1, 16]
    assert site.channels.bus.tolist() == [38] * 5
    assert site.settings.sps.trip_below_percent == 4


def test_true_and_false_stand_where_they_mean_something(load):
    text = EXAMPLE.replace("    load:", "    breakers: {CB: {to: 1, closed_when: false}}\n    load:")
    site = load(text + "margin: {q_limits: false}")
    assert (site.settings.margin.q_limits, site.wiring.contacts[0].closed_when) == (False, 0)


def test_a_generated_site_is_the_ramps_site(test_data):
    given = load_site(test_data / "ramp39/site.yaml")
    made = generate_site(given.network, [pmu.bus for pmu in given.settings.pmus.values()])
    assert made.settings.pmus == given.settings.pmus


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("case39", "case93", "line 1, network: .*Did you mean 'case"),
        ("case39", "north.raw", "line 1, network: .*north.raw does not exist"),
        ("bus: 39", "bus: 40", "line 7, pmus.BUS 39.bus: case39 has no bus 40"),
        ("    bus: 39\n", "", "line 6, pmus.BUS 39: the key 'bus' is missing"),
        ("voltage:", "voltge:", "line 8, pmus.BUS 39.voltge: unknown key. Did you mean 'voltage'"),
        ("I BR2: 1", "I BR2: 2", "line 12, .*no branch joins buses 39 and 2.*joined to 1, 9"),
        ("I BR2: 1", "I BR2:", "line 12, .*the far bus is missing"),
        ("I BR2: 1", "I BR2: one", "line 12, .*should be a whole number"),
        ("circuit: 1", "circuit: 2", "line 13, .*no circuit 2"),
        ("circuit: 1", "id: A", "line 13, .*Only RAW files"),
        ("circuit: 1", "ratio: 0", "line 13, .*ratio: should be greater"),
        ("circuit: 1", "ratio: '5:0'", "line 13, .*2000:5"),
        ("load: I LOAD", "load: i gen", "line 10, .*'I GEN' is already used as pmus.BUS 39.load"),
        ("voltage: V", "voltage: [VA, VB]", "line 8, .*three different channels"),
        ("voltage: V", "voltage: {ratio: 3}", "line 8, .*add 'channel: NAME'"),
        ("load: I LOAD", "load:", "line 9, pmus.BUS 39.load: has no value"),
        ("network:", "```yaml\nnetwork:", "line 1: this is the fence"),
        ("delay_s", "delay", "line 18, sps.delay: unknown key. Did you mean 'delay_s'"),
        ("sps:", "impedances: {47: {x_pu: 1}}\nsps:", "line 14, impedances.47: .*rows 1 to 46"),
        ("delay_s: 1.0", "delay_s: false", "line 18, sps.delay_s: true and false are not numbers"),
        ("delay_s: 1.0", "n1_alarm_below_percent: true", "line 18, .*not numbers"),
        ("delay_s: 1.0", "confirmation: {voltage_below_pu: true}", "line 18, .*not numbers"),
        ("delay_s: 1.0", "stages: [{shed_mw: {8: true}}]", "line 18, .*not numbers"),
        ("I BR2: 1", "I BR2: true", "line 12, .*not numbers"),
        ("sps:", "margin: {q_limits: [true]}\nsps:", "line 14, .*not numbers"),
        ("sps:", "margin: {grow: [7, 99]}\nsps:", "line 14, margin.grow: case39 has no bus 99"),
        ("sps:", "margin: {grow: {areas: {9: 1}}}\nsps:", "line 14, margin.grow: case39 has no area 9"),
        ("sps:", "margin: {grow: []}\nsps:", "line 14, margin.grow: no load would grow"),
        ("sps:", "margin: {grow: {buses: {7: 0}}}\nsps:", "line 14, margin.grow: no load would grow"),
        ("sps:", "margin: {q_limits: [30, 4]}\nsps:", "line 14, margin.q_limits: .*no generator at bus 4"),
        ("sps:", "contingencies: {outages: [branch 3, line 4]}\nsps:", r"line 14, .*\[1\]: 'line 4' is not"),
        ("sps:", "contingencies:\n  outages:\n  - branch 47\nsps:", "line 16, .*no branch row 47"),
        ("sps:", "  B: {station: bus 39, id: 5, bus: 1, voltage: V}\nsps:", "line 14, .*'V' is already used"),
        ("case39", "case14", "case14 has no bus 39"),
    ],
)
def test_mistakes_are_named_with_their_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(EXAMPLE.replace(old, new))


def test_breaker_bits_alone_make_no_site(load):
    with pytest.raises(InputError, match="line 2, pmus: no PMU has a phasor"):
        load("network: case39\npmus:\n  A: {bus: 2, breakers: {CB: 1}}")


def test_circuits_count_over_both_directions_and_open_rows():
    case = load_case("case118")
    first, second = np.flatnonzero((case.branches.from_bus == 41) & (case.branches.to_bus == 48))
    start, end = case.branches.from_bus.copy(), case.branches.to_bus.copy()
    closed = case.branches.in_service.copy()
    start[second], end[second], closed[first] = 48, 41, False
    labels = tuple("B " if row == second else "1" for row in range(len(start)))
    branches = replace(case.branches, from_bus=start, to_bus=end, in_service=closed, label=labels)

    def branch(target):
        pmus = {"A": {"bus": 42, "branches": {"I": target}}}
        return site_from_mapping({"pmus": pmus}, replace(case, branches=branches)).channels.branch[0]

    assert branch({"to": 49, "circuit": 1}) == first
    assert branch({"to": 49, "circuit": 2}) == branch({"to": 49, "id": "b"}) == second
    with pytest.raises(InputError, match="2 branches between buses 42 and 49"):
        branch(49)


def test_a_case_without_base_voltages_needs_them(load):
    text = "network: case14\npmus:\n  A: {bus: 1, voltage: V}\n  B: {bus: 6, voltage: V, base_kv: 13.8}\n"
    with pytest.raises(InputError, match=r"line 3, pmus\.A: case14 gives no base voltage for bus 1"):
        load(text)
    assert load(text + "base_kv: 69").wiring.base_kv.tolist() == [69, 13.8]


def test_the_network_path_starts_at_the_site_file(load, tmp_path):
    (tmp_path / "cases").mkdir()
    (tmp_path / "cases/two.m").write_text(
        "mpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;\n20 1 50 10 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 50 0 99 -99 1 100 1 99 0];\nmpc.branch = [1 20 0.01 0.1 0 0 0 0 0 0 1 -360 360];\n"
    )
    for path in ("cases/two.m", "cases\\two.m"):
        assert load(f"network: {path}\npmus:\n  A: {{bus: 20, voltage: V}}").channels.bus.tolist() == [1]


def test_impedances_correct_the_case(load):
    branches = load(EXAMPLE + "impedances:\n  2: {x_pu: 0.03}").network.branches
    assert branches.impedance_pu[:2] == pytest.approx([0.0035 + 0.0411j, 0.001 + 0.03j])


def test_a_site_without_a_network_cannot_be_armed(load):
    text = "pmus:\n  A:\n    voltage: V\n    branches: {I1: , I2: 5}\nsps:\n  mode: "
    site = load(text + "shadow")
    assert site.network is None
    assert site.channels.bus.tolist() == site.channels.branch.tolist() == [-1] * 3
    with pytest.raises(InputError, match=r"line 6, sps\.mode: .*no network"):
        load(text + "armed")


def test_a_corridor_without_a_network_needs_a_base(load):
    text = "pmus:\n  A: {voltage: V, load: I}\n  B: {voltage: V, load: I}\n"
    text += "corridors: {north: {sending: {A: [I]}, receiving: {B: [I]}}}\n"
    with pytest.raises(InputError, match=r"line 4, corridors.*base_kv"):
        load(text)
    assert load(text + "base_kv: 345").wiring.base_kv.tolist() == [345, 345]


def test_settings_survive_a_dump(load):
    site = load(EXAMPLE.replace("voltage: V", "voltage: {phases: [A, B, C], ratio: 3000:1}"))
    again = site_from_mapping(site.settings.model_dump(mode="json", by_alias=True), site.network)
    assert again.settings == site.settings


@pytest.mark.parametrize("case", ["case14", "case118"])
def test_a_generated_file_loads_as_its_mapping(load, case):
    network = load_case(case)
    mapping = site_mapping(network, network.buses.number)
    site = load(site_yaml(mapping))
    assert site.settings == site_from_mapping(mapping).settings
    assert np.count_nonzero(site.channels.kind == ChannelKind.BRANCH) == 2 * len(network.branches)


@pytest.mark.parametrize(
    "name", ["A: B", "#1", "007", "true", "V ", "a\nb: c", "[x]", "Süd", "*", "\x1b[2J", "x, y"]
)
def test_any_name_can_be_written_inline(name):
    assert parse_yaml(inline({name: [name, 1e-7, 2.0]}), "a").value == {name: [name, 1e-7, 2]}
