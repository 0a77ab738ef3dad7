"""Sites with no network, on recordings that the project did not make."""

import csv

import pytest
import yaml

THREE_PHASES = {"voltage": ["L1", "L2", "L3"], "load": ["C1", "C2", "C3"]}
REAL = {
    "alsetlab": ({"Terminal 1": {"voltage": "Voltage", "load": "Current"}}, "recordings/alsetlab*"),
    "lbnl": ({f"lbnl_2019-01-21_{name}": THREE_PHASES for name in ("B90", "FG")}, "recordings/lbnl*"),
    "capture": ({"Blue PMU": {"voltage": "V1LPM"}}, "c37118/1PMU_TCP.pcap"),
}


def replay(nosepoint, folder, site, recordings):
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump(site))
    done = nosepoint("replay", path, *recordings, "--json")
    assert done.status == 0
    assert "NaN" not in done.out
    return done.lines


@pytest.mark.parametrize("reference", [None, "frequency"])
@pytest.mark.parametrize("name", REAL)
def test_real_recordings_claim_no_collapse(nosepoint, test_data, tmp_path, name, reference):
    pmus, pattern = REAL[name]
    site = {"pmus": pmus, "methods": {"angle_reference": reference}}
    lines = replay(nosepoint, tmp_path, site, sorted(test_data.glob(pattern)))
    assert len(lines) > 160
    for line in lines:
        estimate = line["indicators"]
        assert line["sps"] in ("normal", "blocked")
        assert estimate["reason"] or estimate["margin_percent"] > 100


def test_the_load_pmus_of_a_ramp_alarm_before_its_collapse(nosepoint, test_data, tmp_path):
    folder = test_data / "ramp39"
    pmus = yaml.safe_load((folder / "site.yaml").read_text())["pmus"]
    loads = {
        name: {"voltage": pmu["voltage"], "load": pmu["load"]} for name, pmu in pmus.items() if "load" in pmu
    }
    lines = replay(nosepoint, tmp_path, {"pmus": loads}, [folder / "noisy.c37"])
    with (folder / "truth.csv").open() as file:
        margins = [100 * (float(row["lambda_max"]) - 1) for row in csv.DictReader(file)]
    alarms = [margin for margin, line in zip(margins, lines, strict=True) if line["sps"] == "alarm"]
    assert 2 < max(alarms) < 15
    assert lines[-1]["sps"] == "alarm"
    assert {line["sps"] for line in lines} <= {"blocked", "normal", "alarm"}
