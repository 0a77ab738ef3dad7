import pytest
import yaml

from nosepoint.errors import NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.protection.thresholds import propose_thresholds
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.site.loader import load_site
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
    proposal = propose_thresholds(1.3, results, hysteresis_percent=1)
    assert (proposal.trip_below_percent, proposal.shed_mw) == (trip, pytest.approx(shed_mw, abs=1e-3))
    assert proposal.tripping_outages == ((Outage((2,)),) if shed_mw else ())
    assert proposal.unsolved_outages == (Outage((1,)),)


def test_with_no_solved_outage_there_is_no_proposal():
    with pytest.raises(NoSolutionError):
        propose_thresholds(1.3, [Contingency(Outage((1,)), None, "stalled")], 1)
