import pytest


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text(
        "Time,Station,VoltageMag,VoltageAng,Frequency,Status,Power\n"
        "1700000000.0,North,100,350,50.01,0,5\n"
        "1700000000.0,South\x1b[2J,,0,,32768,\n"
        "1700000000.1,North,101,-11,50.02,0,6\n"
    )
    return path


def test_json_has_a_line_per_pmu_and_instant_flagged_or_not(nosepoint, recording):
    north, south, later = nosepoint("decode", recording, "--json").lines
    assert (north["time"], north["station"], north["frequency"]) == (1700000000, "North", 50.01)
    assert (north["phasors"], north["analogs"]) == ({"Voltage": pytest.approx([100, -10])}, {"Power": 5})
    assert (south["status"], south["frequency"], south["phasors"]) == (32768, None, {"Voltage": [None, None]})
    assert later["time"] == 1700000000.1


def test_the_table_shows_names_as_plain_text(nosepoint, recording):
    out = nosepoint("decode", recording).out
    first_row = " ".join(out.splitlines()[1].split())
    assert first_row == "2023-11-14 22:13:20.000 North 50.010 0000 Voltage 100.000 at -10.000"
    assert "Voltage unknown" in out
    assert "\x1b" not in out


def test_a_station_and_a_limit_narrow_the_output(nosepoint, recording):
    assert len(nosepoint("decode", recording, "--json", "--station", "North").lines) == 2
    assert len(nosepoint("decode", recording, "--json", "--limit", 1).lines) == 1
    wrong = nosepoint("decode", recording, "--station", "West")
    assert wrong.status == 2
    assert "'North'" in wrong.err


def test_a_missing_file_gets_one_message(nosepoint, tmp_path):
    finished = nosepoint("decode", tmp_path / "absent.csv", "--json")
    assert (finished.status, finished.out, finished.err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(
    ("name", "count", "time", "station", "channel", "phasor"),
    [
        ("1PMU_TCP", 252, 1217606730.12, "Blue PMU", "V1LPM", [100044.349, -89.929]),
        ("1PMU_UDP", 356, 1217607491.58, "PMU1", "VA", [100.078, -89.802]),
        ("2PMUsInSync_TCP", 3002, 1217606479.24, "Blue PMU", "V1LPM", [100043.219, -89.929]),
    ],
)
def test_real_captures(nosepoint, test_data, name, count, time, station, channel, phasor):
    lines = nosepoint("decode", test_data / "c37118" / f"{name}.pcap", "--json").lines
    first = next(line for line in lines if line["station"] == station)
    assert len(lines) == count
    assert first["time"] == pytest.approx(time, abs=1e-6, rel=0)
    assert first["phasors"][channel] == pytest.approx(phasor, abs=1e-3)
