import struct

import numpy as np
import pytest

from nosepoint.pdc.quality import Quality, judge_stations
from nosepoint.sources.recordings import read_recordings

TAGS = {
    "classic": [
        "{}-PM1:ABBV",
        "{}-PA2:ABBIH",
        "{}-PM2:ABBI",
        "{}-PA1:ABBVH",
        "{}:ABBF",
        "{}:ABBDF",
        "{}:ABBS",
    ],
    "newer": [
        *("{}-BUS_V1_230:MAG", "{}-LINE-4_IA:ANG", "{}-LINE-4_IA:MAG", "{}-BUS_V1_230:ANG"),
        *("{}:FREQ", "{}:DFDT", "{}:FLAG"),
    ],
    "own": ["{}:1", "{}:2", "{}:3", "{}:4", "{}:F", "{}:DF", "{}:S"],
}
DESCRIPTIONS = [
    *("Bus + Voltage Magnitude", "Line A Current Phase Angle", "Line A Current Magnitude"),
    *("Bus + Voltage Phase Angle", "Frequency", "Frequency Delta (dF/dt)", "Status Flags"),
]
VALUES = {"EAST": [132790, 5, 410, 2, 59.98, 0.01, 0], "WEST-2": [131000, -3, 95, -1, 60.01, 0.02, 0x2000]}
MARKS = [("Pm", "Volts"), ("Pa", "Degrees"), ("Pm", "Amps"), ("Pa", "Degrees"), ("F", "Hz"), ("dF", "")]


def polar(magnitude, degrees):
    return magnitude * np.exp(1j * np.radians(degrees))


def assert_are_the_values(sample, prefix):
    assert [station.name for station in sample.layout.stations] == [prefix + name for name in VALUES]
    assert {station.phasor_kinds for station in sample.layout.stations} == {("voltage", "current")}
    expected = [polar(132790, 2), polar(410, 5), polar(131000, -1), polar(95, -3)]
    assert sample.phasors == pytest.approx(expected, rel=1e-6)
    assert [*sample.frequency_hz, *sample.rocof_hz_per_s] == pytest.approx([59.98, 60.01, 0.01, 0.02])
    assert sample.status.tolist() == [0, 0x2000]


def write_csv(path, form, values=VALUES):
    tags = [tag.format(f"CO_{name}") for name in values for tag in TAGS[form]]
    rows = [
        ["Timestamp", *(f"[{number}] {tag}" for number, tag in enumerate(tags))],
        ["", *(f"{name} {text}" for name in values for text in DESCRIPTIONS)],
        ["03/25/2024 14:05:09.000", *(str(value) for row in values.values() for value in row)],
    ]
    path.write_text("\r\n".join(map(",".join, rows)))
    return path


def write_combined(path, form, stamps=(0,), time_quality="0", stat_of=tuple(VALUES)):
    """As openHistorian streams it: no rate, and no count of samples."""
    analogs = [
        f"{tag.format(f'CO_{name}')},{phase},{name},{unit},1,0,0,-1E38,1E38,1,1,P"
        for name in VALUES
        for tag, (phase, unit) in zip(TAGS[form], MARKS, strict=False)
    ]
    digitals = [f"{name}:BIT{bit},S{bit:X},,0" for name in stat_of for bit in range(16)]
    lines = [
        *(
            "--- file type: CFG ---",
            "openHistorian,Export,2013",
            f"{12 + len(digitals)},12A,{len(digitals)}D",
        ),
        *(f"{number},{line}" for group in (analogs, digitals) for number, line in enumerate(group, 1)),
        *("60", "1", "0,9999999999", *["25/03/2024,14:05:09.000000"] * 2, "FLOAT32", "1", "0,0"),
        *(f"{time_quality},0", "--- file type: DAT BINARY: 0 ---", ""),
    ]
    values = [value for row in VALUES.values() for value in row[:6]]
    words = [VALUES[name][6] if name in VALUES else 0x8000 for name in stat_of]
    records = (struct.pack(f"<II12f{len(words)}H", *one, *values, *words) for one in enumerate(stamps))
    path.write_bytes("\r\n".join(lines).encode() + b"".join(records))
    return path


@pytest.mark.parametrize("form", TAGS)
def test_csv(tmp_path, form):
    (sample,) = read_recordings([write_csv(tmp_path / "a.csv", form)])
    assert_are_the_values(sample, "CO_")


@pytest.mark.parametrize(("flags", "status"), [(0x42000, 0x2000), (0x80000, 0x8000), (0x300200, 0x0200)])
def test_the_historian_s_own_flags_above_stat(tmp_path, flags, status):
    (sample,) = read_recordings(
        [write_csv(tmp_path / "a.csv", "classic", {"A": [*VALUES["EAST"][:6], flags]})]
    )
    assert sample.status == [status]


@pytest.mark.parametrize("form", ["classic", "newer"])
def test_comtrade(tmp_path, form):
    (sample,) = read_recordings([write_combined(tmp_path / "a.cff", form)])
    assert_are_the_values(sample, "")


def test_the_stat_of_a_pmu_whose_phasors_are_not_there_marks_no_other(tmp_path):
    (sample,) = read_recordings([write_combined(tmp_path / "a.cff", "classic", stat_of=["SOUTH"])])
    assert sample.status.tolist() == [0, 0, 0x8000]


def test_stamps_that_overflow_again_and_again_run_on(tmp_path):
    elapsed_us = [4_000_000 * k for k in range(3000)]
    path = write_combined(tmp_path / "a.cff", "classic", [count % 2**32 for count in elapsed_us])
    times_ns = np.array([sample.time_ns for sample in read_recordings([path])])
    assert (times_ns - times_ns[0]).tolist() == [1000 * count for count in elapsed_us]


@pytest.mark.parametrize(("code", "quality"), [("5", Quality.GOOD), ("F", Quality.UNSYNCHRONISED)])
def test_the_time_quality_line_is_heeded(tmp_path, code, quality):
    (sample,) = read_recordings([write_combined(tmp_path / "a.cff", "classic", time_quality=code)])
    assert (sample.time_quality, judge_stations([sample])[0]) == (int(code, 16), quality)


@pytest.mark.parametrize(
    ("name", "stations", "phasors", "status"),
    [
        ("one_pmu.cfg", ["NORTH"], None, [0]),
        ("sorted.cfg", ["NORTH"], None, [0]),
        ("two_pmus.cfg", ["NORTH", "SOUTH"], None, [0xA000, 0]),
        ("crossed.cfg", ["NORTH"], [polar(132790, 20), polar(131000, -100)], [0]),
        ("pm_pa_tags.csv", ["ACME_NORTH"], [polar(132790.5, 20.5), polar(410.2, 5.25)], [0]),
        ("blank_headings.csv", ["blank_headings"], [polar(132790, 20.5)], [0]),
    ],
)
def test_the_shared_exports(test_data, name, stations, phasors, status):
    first = next(read_recordings([test_data / "faults" / name]))
    assert ([station.name for station in first.layout.stations], first.status.tolist()) == (stations, status)
    assert phasors is None or first.phasors == pytest.approx(phasors, rel=1e-6)
