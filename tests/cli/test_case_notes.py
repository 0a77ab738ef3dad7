"""What a reader ignored reaches every command, and no megawatt is promised that no unit can give."""

import pytest

import nosepoint as api
from tests.stability.cases import LOAD, SLACK, changed, network_of
from tools.cases import matpower_path

NOTE = "Ignored: mpc.gencost."


@pytest.fixture
def recorded(nosepoint, tmp_path):
    (tmp_path / "scenario.yaml").write_text(f"network: {matpower_path('case9')}\nduration_s: 1\n")
    assert nosepoint("simulate", tmp_path / "scenario.yaml", "--record", tmp_path / "out").status == 0
    return tmp_path / "out/site.yaml", tmp_path / "out/recording.c37"


def test_notes_reach_the_commands_of_a_site(nosepoint, recorded):
    site, recording = recorded
    for arguments in (
        ["init", matpower_path("case9"), recording],
        ["check", site, recording],
        ["replay", site, recording],
        ["selftest", site],
        ["estimates", site, recording],
        ["place", matpower_path("case9")],
    ):
        assert NOTE in nosepoint(*arguments).err, arguments[0]
    for function in (api.replay, api.check):
        with pytest.warns(UserWarning, match=NOTE) as caught:
            function(site, recording)
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match=NOTE):
        api.place_pmus(matpower_path("case9"))


def test_margin_leads_with_whichever_ends_first(nosepoint):
    assert nosepoint("margin", "case39", "--json").json["headroom_mw"] == pytest.approx(1101, abs=0.1)
    assert "generation runs out first: the running units have 1,101.0 MW" in nosepoint("margin", "case39").out
    assert "the load can rise by 201.5 MW" in nosepoint("margin", "case14").out


def test_headroom_counts_what_the_slack_really_gives_and_is_unknown_without_pmax():
    network = network_of([(1, SLACK, 0, 0), (2, LOAD, 80, 0)], [(1, 60, 0, 0, 1)], [(1, 2, 0, 0.2)])
    assert api.margin(network).headroom_mw == pytest.approx(121 - 80)
    unlimited = changed(network, "generators", p_max_pu=0 * network.generators.p_max_pu)
    assert api.margin(unlimited).headroom_mw is None
