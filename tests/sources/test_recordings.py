import gzip
from pathlib import Path

import pytest

from nosepoint.errors import InputError
from nosepoint.pdc.alignment import align
from nosepoint.sources.comtrade.writer import write_comtrade
from nosepoint.sources.recordings import read_recordings
from tests.c37118.support import make_layout, pack_frame
from tests.pdc.support import configuration, data


def open_files():
    return len(list(Path("/dev/fd").iterdir()))


def table(path, frames):
    path.write_text("Time,VoltageMag,VoltageAng\n" + "".join(f"{k / 10:.1f},{k},0\n" for k in frames))
    return path


def test_files_merge_by_time_whatever_their_order_and_format(tmp_path):
    late, early = table(tmp_path / "b.csv", [2, 3, 4]), table(tmp_path / "a.csv", [0, 1, 2, 3])
    (written,) = write_comtrade(read_recordings([late]), tmp_path / "c.cfg")
    samples = list(read_recordings([written, written.with_suffix(".dat"), early, early]))
    merged = [f"{sample.layout.stations[0].name}{sample.time_ns // 10**8}" for sample in samples]
    assert merged == ["a0", "a1", "b2", "a2", "b3", "a3", "b4"]
    assert [len(snapshot.samples) for snapshot in align(samples)] == [1, 1, 2, 2, 1]


def test_files_that_follow_one_another_are_one_stream_and_open_one_at_a_time(tmp_path):
    paths = [table(tmp_path / f"north_20240325_1405{second:02}.csv", [0, 1]) for second in range(30)]
    open_before, streams = open_files(), []
    for sample in read_recordings(reversed(paths)):
        assert open_files() < open_before + 10
        streams.append(sample.layout.stream_id)
    assert (len(streams), len(set(streams))) == (60, 1)


def test_the_content_decides_the_format_and_not_the_name(test_data, tmp_path):
    for source in ("ramp39/clean.c37", "c37118/1PMU_TCP.pcap"):
        copy = tmp_path / "recording.txt"
        copy.write_bytes((test_data / source).read_bytes())
        times = [sample.time_ns for sample in read_recordings([copy])]
        assert len(times) > 250
        assert times == [sample.time_ns for sample in read_recordings([test_data / source])]


@pytest.mark.parametrize("start", [pack_frame(1, b"A long header. " * 400), b"cut"], ids=["header", "junk"])
def test_frames_are_recognised_behind_text(tmp_path, start):
    (tmp_path / "a.bin").write_bytes(start + configuration(make_layout()) + data(make_layout(), 7))
    (sample,) = read_recordings([tmp_path / "a.bin"])
    assert abs(sample.phasors[0]) == pytest.approx(7)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.xlsx", b"PK\x03\x04rest", "Save it as CSV"),
        ("a.gz", gzip.compress(b"Time", mtime=0), "Unpack it"),
        ("a.dat", b"1,0,5,5\n", "needs its COMTRADE configuration, a.cfg"),
        ("a.cfg", b"North,7,2013\n", "needs its samples, a.dat"),
        ("a.bin", bytes(range(256)), "a.bin"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_recordings([tmp_path / name]))
