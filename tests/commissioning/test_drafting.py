import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.generate import ASSUMED_BASE_KV
from nosepoint.site.loader import load_site
from tools.campaigns.estimation_rig import Rig


@pytest.fixture
def init(bench, nosepoint):
    def run(rewire=None, case="case39"):
        path = bench.site.with_name("draft.yaml")
        finished = nosepoint("init", case, bench.record(bench.samples(rewire, frames=20)), "-o", path)
        assert finished.status == 0, finished.err
        return load_site(path)

    return run


def places(site):
    """Each channel's place in the network, whatever its name."""
    channels = site.channels
    return sorted(zip(channels.bus.tolist(), channels.kind.tolist(), channels.branch.tolist(), strict=True))


def test_standard_names_give_the_generated_site(bench, init):
    draft = init()
    assert draft.settings.pmus == load_site(bench.site).settings.pmus
    assert not any("GUESS:" in line for line in draft.path.read_text().splitlines())


def test_with_no_telling_name_the_data_decide(bench, init):
    aliases = {}

    def disguise(data):
        for letter, station in zip("ABCDEFGHIJKLMNOPQ", list(data), strict=True):
            voltage, *currents = data.pop(station).items()
            renamed = dict(zip(("IX", "IQ", "IZ", "IK", "IM", "IP"), currents[::-1], strict=False))
            data[f"SITE {letter}"] = {"V": voltage[1]} | {
                alias: value for alias, (_, value) in renamed.items()
            }
            aliases.update(
                {(f"SITE {letter}", alias): (station, name) for alias, (name, _) in renamed.items()}
            )

    draft, truth = init(disguise), load_site(bench.site)
    assert all("GUESS" in line for line in draft.path.read_text().splitlines() if "bus:" in line)

    def currents(site):
        return {
            (site.channels.stations[wire.station], wire.name): (
                site.channels.bus[row],
                wire.kind,
                wire.branch,
            )
            for row, wire in enumerate(site.wiring.wires)
            if wire.name != "V"
        }

    assert {aliases[name]: place for name, place in currents(draft).items()} == currents(truth)


def test_phases_and_line_to_line_voltages(bench, init, nosepoint):
    def rewire(data):
        bench.in_three_phases(data)
        a, b, c = (data["BUS 8"].pop(f"V {phase}") for phase in "ABC")
        data["BUS 8"] |= {"VAB": a - b, "VBC": b - c, "VCA": c - a}
        data["BUS 3"] |= {"V1": data["BUS 3"]["V A"], "V0": 3.0}

    draft = init(rewire)
    pmus = draft.settings.pmus
    assert places(draft) == places(load_site(bench.site))
    assert pmus["BUS 2"].voltage.phases == ["V A", "V B", "V C"]
    assert pmus["BUS 3"].voltage.channel == "V1"
    assert (pmus["BUS 8"].voltage.phases, pmus["BUS 8"].voltage.line_to_line) == (["VAB", "VBC", "VCA"], True)
    assert nosepoint("check", draft.path, bench.recording).status == 0


def test_lines_that_are_numbered_like_phases_stay_apart(bench, init):
    def rewire(data):
        data["BUS 10"] = dict(zip(("V", "I1", "I2", "I3"), data["BUS 10"].values(), strict=True))

    branches = init(rewire).settings.pmus["BUS 10"].branches
    assert {name: end.to for name, end in branches.items()} == {"I1": 11, "I2": 13, "I3": 32}


def test_scaled_values(init):
    def rewire(data):
        data["BUS 2"]["V"] *= np.sqrt(3)
        data["BUS 3"]["V"] /= 1000
        data["BUS 8"] = {
            name: value / (3000 if name == "V" else 400) for name, value in data["BUS 8"].items()
        }

    pmus = init(rewire).settings.pmus
    assert pmus["BUS 2"].voltage.line_to_line
    assert pmus["BUS 3"].voltage.ratio == 1000
    assert pmus["BUS 8"].voltage.ratio == 3000
    assert pmus["BUS 8"].load.ratio == pytest.approx(400, rel=0.2)


def test_a_case_with_no_base_voltages_gets_one_for_each_level(bench, nosepoint):
    case57 = load_case("case57")
    pmus = SimulatedPmus(case57, case57.buses.number.tolist(), noise=0.001)
    point = Rig(case57, [1]).truth()  # from 0.94 to 1.06 pu
    samples = [sample for frame in range(5) for sample in pmus.samples(point, pmus.time_ns(frame))]
    path = bench.site.with_name("draft.yaml")
    assert nosepoint("init", "case57", bench.record(samples), "-o", path).status == 0
    assert {pmu.base_kv for pmu in load_site(path).settings.pmus.values()} == {ASSUMED_BASE_KV}


def test_no_network(init):
    draft = init(case="none")
    assert draft.network is None
    assert draft.settings.pmus["BUS 8"].base_kv == 345


def test_odd_names_stay_names(bench, init):
    def rewire(data):
        data["a: b #\x1b[2J"] = data.pop("BUS 2") | {"*x\nsps: {": 1e6, "NO": 2e6}

    draft = init(rewire)
    assert len(draft.settings.pmus) == 17
    assert "sps" not in draft.settings.model_fields_set
    assert "\x1b" not in draft.path.read_text()


@pytest.mark.parametrize(
    "arguments", [["tcp://"], ["serial://no-such-a", "serial://no-such-b", "--id", 1], ["no.csv"]]
)
def test_unusable_sources(nosepoint, arguments):
    finished = nosepoint("init", "case39", *arguments)
    assert (finished.status, finished.out) == (2, "")


@pytest.mark.parametrize(
    "files",
    [
        ["recordings/lbnl_2019-01-21_B90.csv", "recordings/lbnl_2019-01-21_FG.csv"],
        ["recordings/alsetlab_format_a.csv"],
        ["c37118/2PMUsInSync_TCP.pcap"],
        ["c37118/1PMU_UDP.pcap"],
    ],
)
def test_real_recordings_give_a_site_that_passes(test_data, nosepoint, tmp_path, files):
    paths = [test_data / file for file in files]
    assert nosepoint("init", "none", *paths, "-o", tmp_path / "site.yaml").status == 0
    assert nosepoint("check", tmp_path / "site.yaml", *paths, "--json").json["findings"] == []
