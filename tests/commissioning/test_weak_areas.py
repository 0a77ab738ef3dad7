"""What a site can protect. On case118 the weakest area is around bus 10, and the next around bus 106."""

import numpy as np
import pytest

from nosepoint.commissioning.weak_areas import weak_areas
from nosepoint.grid.cases import load_case
from nosepoint.journal.arming_checks import missing_passes
from nosepoint.simulation.pmus import SampleEncoder
from nosepoint.site.generate import generate_site, site_mapping, site_yaml
from nosepoint.site.loader import load_site
from nosepoint.stability.backends import cpu_backend
from tools.campaigns.estimation import scattered
from tools.campaigns.estimation_rig import Rig

NORTH = (5, 8, 12, 17, 30)


@pytest.fixture(scope="module")
def case118():
    return load_case("case118")


def areas_of(network, buses, has_base_case=False):
    return weak_areas(generate_site(network, buses), network, cpu_backend(), has_base_case)


def test_an_area_without_pmus_is_told_from_one_with_them_and_is_shown_where_to_put_some(case118):
    near, far, *_ = areas_of(case118, NORTH)
    assert (near.buses[0], near.seen, near.trusted, bool(near.confirmations)) == (10, True, True, True)
    assert (far.buses[0], far.seen, far.trusted, far.confirmations) == (106, False, False, ())
    helped = areas_of(case118, (*NORTH, *far.helpful_buses))[1]
    assert helped.uncertainty_percent == pytest.approx(far.uncertainty_with_them_percent, rel=0.01)
    assert helped.uncertainty_percent < far.uncertainty_percent / 3
    assert areas_of(case118, NORTH, has_base_case=True)[1].uncertainty_percent < 0.6 * far.uncertainty_percent


def test_the_uncertainty_that_it_foresees_covers_the_errors_of_a_real_run(case118):
    errors = []
    for seed in range(8):
        rig = Rig(case118, NORTH, seed=seed)
        loads = scattered(case118, 0.1, seed)
        true = rig.truth(rig.solver.margin(rig.truth(1, loads)).lambda_max / 1.03, loads)
        if 10 in rig.solver.margin(true).critical_buses:
            errors.append(rig.error(rig.see(true, 2), true))
    assert len(errors) >= 4
    assert np.median(errors) < areas_of(case118, NORTH)[0].uncertainty_percent < 2


@pytest.mark.parametrize(("shed_at", "status"), [(3, 0), (107, 1)])
def test_arming_needs_the_areas_that_the_stages_shed_in(case118, nosepoint, tmp_path, shed_at, status):
    rig, site, recording = Rig(case118, NORTH), tmp_path / "site.yaml", tmp_path / "data.c37"
    site.write_text(site_yaml(site_mapping(case118, NORTH, sps={"stages": [{"shed_mw": {shed_at: 20}}]})))
    encoder, point = SampleEncoder(rig.pmus.layouts), rig.truth()
    frames = (encoder.data(rig.pmus.samples(point, rig.pmus.time_ns(frame))) for frame in range(30))
    recording.write_bytes(encoder.configuration() + b"".join(frames))
    checked = nosepoint("check", site, recording, "--report", tmp_path / "check.html")
    assert checked.status == status
    assert ("commissioning" in missing_passes(load_site(site))) == bool(status)
    assert ("stage 1 could not act: a collapse around bus 106" in checked.out) == bool(status)
    assert "106, 104" in (tmp_path / "check.html").read_text()


def test_place_aims_at_the_weak_areas(case118, nosepoint):
    placed = nosepoint(
        "place", "case118", "--weak-areas", 2, "--installed", 30, "--forbidden", 100, "--json"
    ).json
    assert (30 in placed["buses"], 100 in placed["buses"], len(placed["buses"]) < 10) == (True, False, True)
    assert all(
        area.uncertainty_percent <= 2 and area.confirmations
        for area in areas_of(case118, placed["buses"])[:2]
    )
    assert nosepoint("place", "case118", "--weak-areas", 1, "--redundancy", 2).status == 2


@pytest.mark.parametrize(("site", "trusted"), [("backbone-hidden", False), ("south-two-lines", True)])
def test_a_pass_on_a_large_site_fits_on_a_screen(nosepoint, test_data, site, trusted):
    checked = nosepoint(
        "check", test_data / "texas" / site / "site.yaml", test_data / "texas" / site / "stream.c37"
    )
    lines = checked.out.splitlines()
    assert (checked.status, len(lines) <= 24) == (0, True)
    assert lines[1].startswith("4066")
    assert ("not trusted" not in lines[1]) == trusted
