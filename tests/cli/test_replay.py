import csv
import select

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver


def write_ramp(folder, case, margins_percent, noise=0.0, **sections):
    """Along one direction of growth the nose stays put, so each frame's margin is known by construction."""
    network = load_case(case)
    solver, buses = MarginSolver(network, choose_backend()), network.buses.number.tolist()
    base = solver.power_flow(stored_point(network))
    loadings = solver.margin(base).lambda_max / (1 + np.asarray(margins_percent) / 100)
    pmus = SimulatedPmus(network, buses, noise=noise)
    encoder = SampleEncoder(pmus.layouts)
    points = walk(solver, base, proportional_growth(base), loadings)
    frames = [encoder.data(pmus.samples(point, pmus.time_ns(frame))) for frame, point in enumerate(points)]
    (folder / "ramp.c37").write_bytes(encoder.configuration() + b"".join(frames))
    (folder / "site.yaml").write_text(site_yaml(site_mapping(network, buses, **sections)))
    return folder / "site.yaml", folder / "ramp.c37"


@pytest.mark.parametrize(("noise", "tolerance", "share"), [(0.0, 0.01, 100), (0.001, 0.3, 99)])
def test_a_ramp_on_case118_has_its_margin_on_every_instant(nosepoint, tmp_path, noise, tolerance, share):
    truth = np.linspace(30, 1, 100)
    lines = nosepoint("replay", *write_ramp(tmp_path, "case118", truth, noise), "--json").lines
    errors = np.abs([line["margin_percent"] for line in lines] - truth)
    assert np.percentile(errors, share, method="lower") < tolerance
    assert np.mean(errors <= [line["uncertainty_percent"] + 1e-3 for line in lines]) >= 0.85
    assert {line["side"] for line in lines} == {"upper"}
    assert all(line["margin_trusted"] and not line["distrust_reasons"] for line in lines)


@pytest.mark.parametrize(("name", "tolerance", "share"), [("clean", 0.01, 100), ("noisy", 0.3, 99)])
def test_the_outside_ramp_has_its_true_margins(nosepoint, test_data, name, tolerance, share):
    folder = test_data / "ramp39"
    lines = nosepoint("replay", folder / "site.yaml", folder / f"{name}.c37", "--json").lines
    truth = list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))
    errors = [100 * abs(a["lambda_max"] - float(b["lambda_max"])) for a, b in zip(lines, truth, strict=True)]
    assert np.percentile(errors, share) < tolerance


def test_an_armed_site_is_replayed_without_an_output_or_a_file(nosepoint, tmp_path, terminal):
    sections = {
        "sps": {"mode": "armed", "delay_s": 0.1, "blocking": {"swing_degrees": 90}},  # so abrupt a ramp
        "outputs": {"serial": {"port": terminal.path}},
    }
    files = write_ramp(tmp_path, "case39", np.linspace(12, 2, 30), **sections)
    first, second = (nosepoint("replay", *files, "--json").lines for _ in range(2))
    assert list(dict.fromkeys(line["sps"] for line in first)) == ["normal", "alarm", "timing", "tripped"]
    assert first == second
    assert not select.select([terminal.descriptor], [], [], 0)[0]
    assert set(tmp_path.iterdir()) == set(files)


def test_contingencies_add_the_worst_outage_and_its_own_alarm(nosepoint, tmp_path):
    sweep = {"outages": ["branch 9", "branch 3"], "batch_frames": 2}
    files = write_ramp(tmp_path, "case9", [20] * 6, contingencies=sweep, sps={"n1_alarm_below_percent": 15})
    plain, swept = (
        nosepoint("replay", *files, "--json", *more).lines[-1] for more in ([], ["--contingencies"])
    )
    assert (plain["worst_outage"], plain["n1_alarm"]) == (None, False)
    assert (swept["worst_outage"]["branch"], swept["n1_alarm"], swept["sps"]) == (9, True, "normal")
    network = load_case("case9")
    solver = MarginSolver(network, choose_backend())
    base = solver.power_flow(stored_point(network))
    nose, nose_after = (solver.margin(point).lambda_max for point in (base, apply_outage(base, Outage((9,)))))
    assert swept["worst_outage"]["lambda_max"] == pytest.approx(1.2 * nose_after / nose, abs=1e-3)


def test_the_table_shows_each_change_and_a_summary(nosepoint, tmp_path):
    out = nosepoint("replay", *write_ramp(tmp_path, "case9", np.linspace(12.25, 8.25, 9))).out
    rows = [row for row in out.splitlines() if row.startswith("2026-01-01")]
    assert [row.split()[2] for row in rows] == ["12.25", "9.75", "8.25"]
    assert "9 instants, 9 with a margin" in out


def test_a_site_with_no_network_says_so_on_each_line(nosepoint, tmp_path):
    site, recording = write_ramp(tmp_path, "case9", [20] * 3)
    site.write_text("pmus:\n  BUS 5: {voltage: V, load: I LOAD}\n")
    lines = nosepoint("replay", site, recording, "--json").lines
    assert [(line["lambda_max"], line["reason"]) for line in lines] == [(None, "the site has no network")] * 3
    assert nosepoint("replay", site, recording).status == 0
    assert nosepoint("replay", site, recording, "--contingencies").status == 2


def test_names_that_the_recording_lacks_are_reported(nosepoint, tmp_path):
    site, recording = write_ramp(tmp_path, "case9", [20] * 3)
    site.write_text(site.read_text().replace("BUS 5:", "BUS 55:"))
    partly = nosepoint("replay", site, recording, "--json")
    assert (partly.status, partly.lines[0]["failed_pmus"]) == (0, {"BUS 55": "missing"})
    assert "Station 'BUS 55'" in partly.err
    site.write_text(site.read_text().replace("BUS ", "PMU "))
    wholly = nosepoint("replay", site, recording, "--json")
    assert (wholly.status, wholly.out) == (2, "")
    assert "no data from any of the site's stations" in wholly.err
