import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.c37118.samples import Layout, Sample, Station
from nosepoint.errors import InputError
from nosepoint.sources.comtrade.writer import write_comtrade
from nosepoint.sources.recordings import read_recordings
from tests.sources.damage import read_damaged

START_NS = 1_711_375_509_100_000_000  # 2024-03-25 14:05:09.1 UTC
CONFIGURATION = """North,7,2013
6,5A,1D
1,VA Mag,A,,kV,0.01,100,0,-32767,32767,1,1,P
2,VA Ang,A,,deg,0.01,0,0,-32767,32767,1,1,P
3,IA,A,,A,0.001,0,0,-32767,32767,600,5,S
4,phase of IA,A,,rad,0.0001,0,0,-32767,32767,600,5,S
5,Frequency,,,Hz,0.001,50,0,-32767,32767,600,5,S
1,Breaker,,,0
50
1
50,2
25/03/2024,14:05:09.100000
25/03/2024,14:05:09.100000
ASCII
1
0,0
0,0
"""
ROWS = "1,0,3279,-3000,2500,5000,-20,1\n2,20000,,-3000,2500,5000,-20,0\n"


@pytest.fixture
def read(tmp_path):
    def written_and_read(configuration=CONFIGURATION, data=ROWS):
        (tmp_path / "a.cfg").write_text(configuration)
        (tmp_path / "a.DAT").write_bytes(data.encode() if isinstance(data, str) else data)
        return list(read_recordings([tmp_path / "a.cfg"]))

    return written_and_read


def binary_rows(code, missing):
    rows = ((1, 0, 3279, -3000, 2500, 5000, -20, 1), (2, 20000, missing, -3000, 2500, 5000, -20, 0))
    return b"".join(struct.pack(f"<II5{code}H", *row) for row in rows)


def assert_is_north(samples):
    first, second = samples
    station = first.layout.stations[0]
    assert (station.name, station.digital_names[0], station.nominal_hz) == ("North", "Breaker", 50)
    assert (station.phasor_names, station.phasor_kinds) == (("VA", "IA"), ("voltage", "current"))
    assert (first.time_ns, second.time_ns) == (START_NS, START_NS + 20_000_000)
    assert first.layout.frames_per_second == 50
    assert first.phasors == pytest.approx([132790 * np.exp(-1j * np.pi / 6), 300 * np.exp(0.5j)])
    assert first.frequency_hz == pytest.approx([49.98])
    assert (first.digital_words, second.digital_words) == ([1], [0])
    assert np.isnan(second.phasors).tolist() == [True, False]


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("ascii", ROWS.replace("\n", "\r\n") + "\x1a"),
        ("BINARY", binary_rows("h", -(2**15))),
        ("BINARY32", binary_rows("i", -(2**31))),
        ("FLOAT32", binary_rows("f", -3.4028234663852886e38)),
    ],
    ids=lambda value: value if len(value) < 9 else "",
)
def test_every_data_format_as_a_pair_and_combined(read, tmp_path, kind, data):
    configuration = CONFIGURATION.replace("ASCII", kind)
    assert_is_north(read(configuration, data))
    head = f"--- file type: CFG ---\n{configuration}--- file type: HDR ---\n--- file type: DAT {kind} ---\r\n"
    (tmp_path / "b.cff").write_bytes(head.encode() + (tmp_path / "a.DAT").read_bytes())
    assert_is_north(list(read_recordings([tmp_path / "b.cff"])))


@pytest.mark.parametrize(
    "changes",
    [
        {"1\n50,2": "0\n0,2"},
        {"1\n50,2": "0\n0,2", "ASCII\n1": "ASCII\n1000", ".100000": ".100000000"},
        {"14:05": "19:35", "1\n0,0": "1\n+5h30,+5h30"},
        {"14:05": "10:05", "1\n0,0": "1\n-4,-4"},
        {"\n": "\r\n\r\n", ",": " , "},
    ],
)
def test_other_ways_to_tell_the_time(read, changes):
    configuration = CONFIGURATION
    for old, new in changes.items():
        configuration = configuration.replace(old, new)
    assert_is_north(read(configuration))


@pytest.mark.parametrize("phase", ["AN", "an", "An", "CA", "ca", "Ca", "F"])
def test_the_name_of_an_electrical_phase_is_not_taken_for_a_mark(read, phase):
    assert_is_north(read(CONFIGURATION.replace(",A,,", f",{phase},,")))


@pytest.mark.parametrize(
    ("stamp_of", "is_believed"),
    [
        (lambda frame: 20_000 * frame, True),
        (lambda frame: 20_000 * (frame - 1500) % 2**32, True),  # a counter that wraps
        (lambda frame: 0, False),
        (lambda frame: "", False),
        (lambda frame: 20_000_000 * frame, False),  # in the wrong unit
    ],
)
def test_stamps_that_keep_to_the_rate_show_the_gaps_that_the_numbers_hide(read, stamp_of, is_believed):
    frames = [*range(10), *range(13, 1027), *range(1100, 2000)]  # the second gap is between two blocks
    rows = "".join(f"{n},{stamp_of(frame)},1,1,1,1,1,0\n" for n, frame in enumerate(frames, 1))
    expected = frames if is_believed else range(len(frames))
    assert [s.time_ns for s in read(data=rows)] == [START_NS + 20_000_000 * frame for frame in expected]


@pytest.mark.parametrize("place", [5, 1023])  # the second ends a block
@pytest.mark.parametrize("frames_ahead", [500, 200_000])  # the way back from the second is like a wrap
def test_one_wild_stamp_moves_no_other_sample(read, place, frames_ahead):
    frames = [k + frames_ahead * (k == place) for k in range(1100)]
    rows = "".join(f"{n},{20_000 * frame},1,1,1,1,1,0\n" for n, frame in enumerate(frames, 1))
    assert [(sample.time_ns - START_NS) / 20e6 for sample in read(data=rows)] == frames


def with_digitals(lines):
    numbered = "".join(f"{n},{line},,0\n" for n, line in enumerate(lines, 1))
    counts = f"{5 + len(lines)},5A,{len(lines)}D"
    return (
        CONFIGURATION.replace("6,5A,1D", counts).replace("1,Breaker,,,0\n", numbered).replace("50,2", "50,1")
    )


@pytest.mark.parametrize("lowest", [0, 1])
def test_time_quality_counted_from_either_end_and_bits_that_share_their_word_s_name(read, lowest):
    lines = [f"TQ{bit},T{lowest + bit}" for bit in range(16)] + [f"Word,B{bit:X}" for bit in range(16)]
    bits = ",".join(str(0x0400_0025 >> bit & 1) for bit in range(32))
    (sample,) = read(with_digitals(lines), f"1,0,1,1,1,1,1,{bits}\n")
    assert (sample.time_quality, sample.digital_words.tolist()) == (0x25, [0x0400])
    assert sample.layout.stations[0].digital_names[10] == "Word 10"


def test_two_stat_words_that_belong_to_no_station_are_asked_about(read):
    with pytest.raises(InputError, match="whose STAT word is 'East:DTVLD'"):
        read(with_digitals(["West:DTVLD,SF", "East:DTVLD,SF"]), "1,0,1,1,1,1,1,1,0\n")


@pytest.mark.parametrize("units", [("kV", "kV", "deg", "deg"), ("deg", "kV", "deg", "kV")])
def test_a_magnitude_is_never_given_its_neighbour_s_angle(read, units):
    lines = CONFIGURATION.splitlines()
    lines[2:6] = [f"{n},Channel {n},,,{unit},1,0,0,-32767,32767,1,1,P" for n, unit in enumerate(units, 1)]
    with pytest.raises(InputError, match="which magnitude does 'Channel 3' belong to"):
        read("\n".join(lines))


def test_older_editions(read):
    rows = ROWS.replace(",,", ",99999,")
    assert_is_north(read(CONFIGURATION.replace("2013", "1999").removesuffix("0,0\n0,0\n"), rows))
    oldest = CONFIGURATION.replace(",2013", "").replace("25/03/2024", "03/25/24")
    oldest = oldest.replace("Breaker,,", "Breaker")
    assert_is_north(read(oldest.partition("ASCII")[0] + "ASCII", rows))


@pytest.mark.parametrize(
    ("configuration", "data", "message"),
    [
        (CONFIGURATION.replace("6,5A", "7,5A"), ROWS, "line 2: expected channel counts"),
        (CONFIGURATION.replace("6,5A", "5,4A"), ROWS, "line 7: expected a digital channel"),
        (CONFIGURATION.replace("0.01,100", "0,01,100"), ROWS, "line 3: expected an analog channel"),
        (CONFIGURATION.replace("0.01,100", "x,100"), ROWS, "line 3: the multiplier"),
        (CONFIGURATION.replace("600,5", "600,0"), ROWS, "line 5: secondary values"),
        (CONFIGURATION.replace("deg", "grad"), ROWS, "line 4: the unit of 'VA Ang'"),
        (CONFIGURATION.replace("25/03", "03/25"), ROWS, "line 12: .*dd/mm/yyyy"),
        (CONFIGURATION.replace("ASCII", "XML"), ROWS, "line 14: the data format"),
        (CONFIGURATION.replace("50,2", "4800,2"), ROWS, "4800 frames a second"),
        (CONFIGURATION.replace("deg", "V").replace("rad", "A"), ROWS, "holds no phasors"),
        (CONFIGURATION.partition("50\n")[0], ROWS, "ends before the line frequency"),
        (CONFIGURATION, ROWS.replace("-20,0", "-20"), "line 2: 7 fields"),
        (CONFIGURATION, ROWS.replace("3279", "32x9"), "line 1: every field must be a number"),
        (CONFIGURATION, ROWS.replace("-20,1", "-20,"), "line 1: a digital channel"),
        (CONFIGURATION, ROWS.partition("\n")[0], "ends after 1 samples"),
        (
            CONFIGURATION.replace("1\n50,2", "0\n0,2"),
            ROWS.replace("20000", ""),
            "sample 2: its time is missing",
        ),
        (CONFIGURATION.replace("ASCII", "BINARY"), binary_rows("h", 0)[:-3], "not a whole number of 20-byte"),
        (CONFIGURATION.replace("ASCII", "BINARY"), binary_rows("i", 0), "numbers do not count up"),
        (CONFIGURATION, ROWS.replace("2,20000", "1,0"), "numbers do not count up"),
        (CONFIGURATION, ROWS.replace("2,20000", ","), "sample 2: its time is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_broken_recording_is_refused_at_its_line(read, configuration, data, message):
    with pytest.raises(InputError, match=message):
        read(configuration, data)


def samples_of(layout, frames, seed=0):
    random, stations = np.random.default_rng(seed), layout.stations
    phasors, analogs, bits = (
        sum(len(getattr(station, names)) for station in stations)
        for names in ("phasor_names", "analog_names", "digital_names")
    )
    return [
        Sample(
            layout=layout,
            time_ns=START_NS + round(frame * 1e9 / layout.frames_per_second),
            phasors=np.where(
                random.random(phasors) < 0.2, np.nan, random.normal(size=(phasors, 2)) @ [1e5, 1e5j]
            ),
            frequency_hz=random.normal(60, 0.1, len(stations)),
            rocof_hz_per_s=random.normal(size=len(stations)),
            status=random.integers(2**16, size=len(stations)),
            analogs=random.normal(size=analogs),
            digital_words=random.integers(2**16, size=bits // 16),
            time_quality=int(random.integers(256)),
        )
        for frame in frames
    ]


NAMES = st.sampled_from(["V", "I LOAD", "I A", "V_a", "VA:Angle", "Real Power", "F", "Status", "Å", "V MAG"])
STATION_SHAPES = st.tuples(
    st.lists(NAMES, min_size=1, max_size=3, unique=True), st.lists(NAMES, max_size=2), st.integers(0, 2)
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(STATION_SHAPES, min_size=1, max_size=3), st.sampled_from([0.2, 30, 50, 240]))
def test_what_is_written_reads_back(tmp_path_factory, shapes, rate):
    stations = tuple(
        Station(
            name=f"BUS:{index}",
            idcode=0,
            nominal_hz=60,
            phasor_names=tuple(phasors),
            phasor_kinds=("voltage", "current", "current")[: len(phasors)],
            analog_names=tuple(analogs),
            digital_names=tuple(f"bit {bit}" for bit in range(16 * words)),
        )
        for index, (phasors, analogs, words) in enumerate(shapes)
    )
    written = samples_of(Layout(7, rate, stations), [0, 1, 2, 900_000])
    back = list(read_recordings(write_comtrade(written, tmp_path_factory.mktemp("comtrade") / "event.cfg")))
    assert (back[0].layout.stations, back[0].layout.frames_per_second) == (stations, rate)
    for theirs, ours in zip(back, written, strict=True):
        assert abs(theirs.time_ns - ours.time_ns) <= 1
        for name in ("phasors", "frequency_hz", "rocof_hz_per_s", "analogs"):
            np.testing.assert_allclose(getattr(theirs, name), getattr(ours, name), rtol=1e-6)
        for name in ("status", "digital_words", "time_quality"):
            np.testing.assert_array_equal(getattr(theirs, name), getattr(ours, name))


def test_a_word_with_fewer_than_sixteen_names_is_written_whole(tmp_path):
    stations = tuple(Station(name, 0, 60, ("V",), ("voltage",), (), ("CB1", "CB2")) for name in "AB")
    (sample,) = samples_of(Layout(1, 30, stations), [0])
    sample = replace(sample, digital_words=np.array([1, 2]))
    (back,) = read_recordings(write_comtrade([sample], tmp_path / "event.cfg"))
    assert (back.digital_words.tolist(), back.status.tolist()) == ([1, 2], sample.status.tolist())


def test_each_stream_and_configuration_gets_its_own_files_and_names_stay_in_their_field(tmp_path):
    station = Station("=A,B\nC", 0, 60, ("V",), ("voltage",))
    renamed = replace(station, phasor_names=("V2",))
    samples = [
        *samples_of(Layout(1, 30, (station,)), [0, 1]),
        *samples_of(Layout(2, 30, (station,)), [0, 1]),
        *samples_of(Layout(1, 30, (renamed,)), [2]),
    ]
    paths = write_comtrade(samples, tmp_path / "event.cfg")
    assert [path.name for path in paths] == ["event.cfg", "event-2.cfg", "event-3.cfg"]
    stations = [sample.layout.stations[0] for sample in read_recordings(paths)]
    assert [(each.name, *each.phasor_names) for each in stations] == [("A_B_C", "V")] * 4 + [("A_B_C", "V2")]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_recording_is_read_or_refused(read):
    for samples in read_damaged(CONFIGURATION, read) + read_damaged(ROWS, lambda rows: read(data=rows)):
        assert not np.isinf([sample.phasors for sample in samples]).any()
