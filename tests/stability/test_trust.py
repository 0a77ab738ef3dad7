"""Whether a margin is trusted, and whether it is then as near as stated."""

import numpy as np
import pytest

from tools.campaigns.real_sites import run_site

TEXAS = ["backbone-intact", "backbone-three-lines", "backbone-hidden", "south-two-lines"]


def judged(nosepoint, folder, *options):
    """The share of the frames after the tenth that are trusted, and their errors and uncertainties."""
    lines = nosepoint("replay", folder / "site.yaml", folder / "stream.c37", "--json", *options).lines[10:]
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[10:, 1]
    trusted = [
        (abs(line["margin_percent"] - true), line["uncertainty_percent"])
        for line, true in zip(lines, truth, strict=True)
        if line["margin_trusted"]
    ]
    assert all(line["margin_trusted"] != bool(line["distrust_reasons"]) for line in lines)
    return len(trusted) / len(lines), *np.reshape(trusted, (-1, 2)).T


@pytest.mark.parametrize("site", TEXAS)
def test_with_no_base_case_only_the_site_that_sees_its_weak_area_is_trusted(nosepoint, test_data, site):
    share, errors, stated = judged(nosepoint, test_data / "texas" / site)
    assert np.all(errors <= stated + 0.5)
    assert share >= 0.9 and stated.max() <= 3 if site.startswith("south") else share == 0


@pytest.mark.parametrize("site", TEXAS)
def test_with_its_base_case_every_site_is(nosepoint, test_data, site):
    folder = test_data / "texas" / site
    share, errors, stated = judged(nosepoint, folder, "--base-case", folder / "base_case.m")
    assert share >= 0.9
    assert errors.max() <= 1.5
    assert np.median(stated) <= 2


def test_sites_of_the_campaign_are_as_near_as_they_state():
    errors, stated, trusted = np.concatenate([run_site(number, seed=7)[-1] for number in range(0, 40, 4)]).T
    errors, stated = errors[trusted == 1], stated[trusted == 1]
    assert 0.5 < trusted.mean() < 1
    assert np.mean(errors <= stated) >= 0.8  # a site's error is constant, so these are only ten draws
    assert np.all(errors <= 2 * stated)
