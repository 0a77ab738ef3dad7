import csv
import json
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.outputs.bank import OutputBank
from nosepoint.pdc.live import LiveInput
from nosepoint.site.loader import load_site
from tests.outputs.support import decision

RAMP = """
network: case14
duration_s: 1
pmus: {frames_per_second: 25, noise_percent: 0, per_stream: 5, frequency_hz: 59.9}
loads:
  zip: {impedance: 0.1, current: 0.1}
events:
  - load: {percent: 200, over_s: 1}
"""
QUIET = """
network: case9
duration_s: 600
pmus: {per_stream: 5}
on_trip:
  2: {buses: [5], shed_percent: 50}
"""


@pytest.fixture
def ramp(tmp_path):
    (tmp_path / "ramp.yaml").write_text(RAMP)
    return tmp_path / "ramp.yaml"


def test_a_recording_replays_to_its_true_margins(nosepoint, ramp, tmp_path):
    folder = tmp_path / "new" / "folder"
    summary = nosepoint("simulate", ramp, "--record", folder, "--json").json
    truth = list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))
    assert summary["collapsed"]
    assert summary["frames"] == len(truth) == round(summary["collapsed_at_s"] * 25) > 3
    lines = nosepoint("replay", folder / "site.yaml", folder / "recording.c37", "--json").lines
    assert [line["time"] for line in lines] == [float(row["time"]) for row in truth]
    assert lines[0]["lambda_max"] == pytest.approx(float(truth[0]["lambda_max"]), abs=1e-4)
    true_noses = [float(row["lambda_max"]) for row in truth]
    assert [line["lambda_max"] for line in lines] == pytest.approx(true_noses, abs=1e-3)


def test_nothing_is_overwritten_unasked(nosepoint, ramp, tmp_path):
    (tmp_path / "truth.csv").write_text("mine")
    refused = nosepoint("simulate", ramp, "--record", tmp_path)
    assert (refused.status, (tmp_path / "truth.csv").read_text()) == (2, "mine")
    assert "--force" in refused.err
    assert not (tmp_path / "site.yaml").exists()
    assert "The grid collapsed at" in nosepoint("simulate", ramp, "--record", tmp_path, "--force").out


def test_the_site_file_cannot_take_the_recordings_place(nosepoint, ramp, tmp_path):
    done = nosepoint("simulate", ramp, "--record", tmp_path / "out", "--site", tmp_path / "out/truth.csv")
    assert (done.status, (tmp_path / "out").exists()) == (2, False)


def test_it_serves_its_streams_obeys_a_trip_and_tidies_up(tmp_path):
    (tmp_path / "quiet.yaml").write_text(QUIET)
    arguments = ["simulate", "quiet.yaml", "--port=0", "--site=site.yaml", "--trip-link=tty", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with subprocess.Popen([sys.executable, "-m", "nosepoint", *arguments], **pipes) as simulator:
        try:
            assert any("Waiting for a client" in line for line in simulator.stderr)
            site = load_site(tmp_path / "site.yaml")
            assert len(site.settings.sps.stages) == len(site.settings.streams) == 2
            outputs = site.settings.outputs.model_copy(update={"pulse_s": 60, "stall_s": 60})
            live = LiveInput(site.settings.streams, site.settings.concentrator)
            with closing(live), closing(OutputBank(outputs, "armed")) as bank:
                wait_for_load(live, site, 0.9)
                bank.apply(decision(2))
                assert bank.wait_until_sent(60)
                wait_for_load(live, site, 0.45)
        finally:
            simulator.send_signal(signal.SIGTERM)
        summary = json.loads(simulator.stdout.read())
    assert ([trip["stage"] for trip in summary["trips"]], summary["shed_mw"]) == ([2], pytest.approx(45))
    assert simulator.returncode == 0
    assert not (tmp_path / "tty").is_symlink()


def wait_for_load(live, site, expected_pu):
    channels, channel_map = site.channels, ChannelMap(site.wiring)
    names = [
        (channels.stations[station], name)
        for station, name in zip(channels.station, channels.name, strict=True)
    ]
    for _ in range(2000):
        phasors = channel_map.measure(live.get(60)).phasor_pu
        power = phasors[names.index(("BUS 5", "V"))] * phasors[names.index(("BUS 5", "I LOAD"))].conjugate()
        if power.real == pytest.approx(expected_pu, rel=0.02):
            return
    pytest.fail(f"the load at bus 5 never read {expected_pu} pu")
