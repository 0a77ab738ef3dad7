import pytest
import yaml

from nosepoint.errors import NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.protection.thresholds import propose_thresholds
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.site.loader import load_site
from nosepoint.site.sps import SpsSettings
from nosepoint.stability.results import Contingency


@pytest.fixture
def site(tmp_path):
    def write(**sections):
        path = tmp_path / "site.yaml"
        path.write_text(site_yaml(site_mapping(load_case("case_ieee30"), [2, 6], **sections)))
        return path

    return write


def test_the_alarm_comes_where_the_worst_outage_would_leave_just_the_trip_threshold(nosepoint, site):
    path = site(margin={"q_limits": False}, contingencies={"outages": ["branch 36", "branch 1"]})
    proposal = nosepoint("thresholds", path, "--json").json
    # MATPOWER's loadabilities are 2.958815 intact and 1.257737 without line 1-2.
    assert proposal["worst_outage"] == "branch 1"
    assert proposal["margin_percent"] == pytest.approx(195.88, abs=0.01)
    worst = 1 + proposal["worst_margin_percent"] / 100
    assert worst == pytest.approx(1.257737, abs=1e-5)
    assert proposal["alarm_below_percent"] == pytest.approx(100 * (2.9588 * 1.04 / worst - 1), abs=0.11)
    assert (proposal["trip_below_percent"], proposal["shed_mw"], proposal["tripping_outages"]) == (4, 0, [])


def test_the_text_can_be_pasted_into_the_site_file(nosepoint, site):
    path = site(contingencies={"outages": ["branch 1", "generator 2"]})
    text, proposal = nosepoint("thresholds", path).out, nosepoint("thresholds", path, "--json").json
    assert "the stages must shed" in text
    path.write_text(path.read_text() + text)
    assert load_site(path).settings.sps.alarm_percent == proposal["alarm_below_percent"]


@pytest.mark.parametrize(("horizon_s", "tripping"), [(60, []), (None, ["branch 1"])])
def test_a_small_steady_margin_trips_only_without_a_horizon(nosepoint, tmp_path, horizon_s, tripping):
    """One line of 0.4 pu carries 125 MW, which is 1.6 % more than the load."""
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 123 0 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 123 0 999 -999 1 100 1 999 0];\n"
        "mpc.branch = [1 2 0 0.4 0 0 0 0 0 0 1 -360 360; 1 2 0 0.4 0 0 0 0 0 0 1 -360 360];\n"
    )
    site = {"network": "case.m", "pmus": {"A": {"bus": 2, "voltage": "V"}}, "sps": {"horizon_s": horizon_s}}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site | {"contingencies": {"outages": ["branch 1"]}}))
    proposal = nosepoint("thresholds", tmp_path / "site.yaml", "--json").json
    assert proposal["tripping_outages"] == tripping
    assert proposal["shed_mw"] == pytest.approx(123 - 125 / 1.05 if tripping else 0, abs=1e-3)


def test_it_goes_by_the_long_term_margins(nosepoint, test_data, tmp_path):
    """In simulation, point B survives the loss of g14, and settles at 0.754 pu without g6."""
    stem = test_data / "nordic/cases/nordic_B"
    site = {key: f"{stem}_{key}.csv" for key in ("machines", "tap_changers")} | {"network": f"{stem}.m"}
    site |= {
        "pmus": {"A": {"bus": 1041, "voltage": "V"}},
        "contingencies": {"outages": ["unit at 106", "unit at 114"]},
    }
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(site))
    proposal = nosepoint("thresholds", tmp_path / "site.yaml", "--json").json
    assert (proposal["worst_outage"], proposal["tripping_outages"]) == ("generator 14", [])
    assert proposal["worst_long_term_margin_percent"] == pytest.approx(0.84, abs=0.25)
    assert proposal["low_voltage_outages"] == ["generator 6"]


def test_a_wrong_outage_is_named_with_its_line(nosepoint, site):
    finished = nosepoint("thresholds", site(contingencies={"outages": ["branch 99"]}))
    assert (finished.status, "line 4, contingencies.outages[0]: " in finished.err) == (2, True)


def test_a_site_with_no_network_is_refused(nosepoint, tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(yaml.safe_dump({"pmus": {"A": {"voltage": "V", "load": "I"}}}))
    finished = nosepoint("thresholds", path)
    assert finished.status == 2
    assert "has no network" in finished.err


@pytest.mark.parametrize(
    ("after", "trip", "shed_mw"), [(1.2, 4, 0), (1.035, 2.5, 0), (1.029, 4, 20), (0.84, 4, 200)]
)
def test_an_outage_that_the_grid_survives_trips_nothing_if_a_usable_threshold_allows(after, trip, shed_mw):
    results = [
        Contingency(Outage((1,)), None, "stalled"),
        Contingency(Outage((2,)), after + 1e-9, growing_load_mw=1000),
        Contingency(Outage((3,)), 1.25),
    ]
    proposal = propose_thresholds(1.3, results, SpsSettings(hysteresis_percent=1, horizon_s=None))
    assert (proposal.trip_below_percent, proposal.shed_mw) == (trip, pytest.approx(shed_mw, abs=1e-3))
    assert proposal.tripping_outages == ((Outage((2,)),) if shed_mw else ())
    assert proposal.unsolved_outages == (Outage((1,)),)


def test_with_no_solved_outage_there_is_no_proposal():
    with pytest.raises(NoSolutionError):
        propose_thresholds(1.3, [Contingency(Outage((1,)), None, "stalled")], SpsSettings())
