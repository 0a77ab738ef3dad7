import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nosepoint.grid.operating_point import stored_point
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.board import Board
from nosepoint.site.loader import load_site
from nosepoint.site.settings_file import SettingsFile
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver

HW_CONFIG = Path(__file__).parents[2] / "hw_config"


@pytest.mark.parametrize("name", ["orin-nano", "orin-nx", "agx-orin", "x86"])
def test_each_profile_loads_and_names_each_pin_once(name):
    board = SettingsFile.read(HW_CONFIG / "boards" / f"{name}.yaml").validate(Board)
    lines = list(board.gpio.lines.values()) if board.gpio else []
    assert len(lines) == len(set(lines))
    assert board.serial
    assert board.frame_cores


@pytest.mark.parametrize("name", ["bench", "substation", "control-centre"])
def test_each_example_site_sees_its_whole_network_and_drives_nothing(name):
    site, backend = load_site(HW_CONFIG / "sites" / f"{name}.yaml"), choose_backend()
    solver = MarginSolver(site.network, backend)
    point = solver.power_flow(stored_point(site.network))
    pmus = SimulatedPmus(site.network, [pmu.bus for pmu in site.settings.pmus.values()])
    line = Pipeline(site, backend).step(pmus.snapshot(point, pmus.time_ns(0))).line()
    assert line["lambda_max"] == pytest.approx(solver.margin(point).lambda_max, abs=1e-4)
    assert (line["unobserved_buses"], site.settings.sps.mode) == ([], "shadow")


@pytest.fixture
def analyse(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    unit = tmp_path / "nosepoint.service"
    text = (HW_CONFIG / unit.name).read_text()
    unit.write_text(text.replace("/opt/nosepoint/bin/nosepoint", sys.executable))
    return lambda *words: subprocess.run(["systemd-analyze", *words, unit], capture_output=True, text=True)


def test_systemd_understands_every_line_of_the_unit(analyse):
    verified = analyse("verify", "--man=no")
    assert "nosepoint.service" not in verified.stderr  # an unknown key is only a warning
    assert verified.returncode == 0, verified.stderr


def test_the_unit_stays_hardened(analyse):
    rated = analyse("security", "--offline=true", "--threshold=25")
    if "unrecognized option" in rated.stderr:
        pytest.skip("needs systemd 250 or later")
    assert rated.returncode == 0, rated.stdout
