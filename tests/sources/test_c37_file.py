import random

import pytest

from nosepoint.errors import InputError
from nosepoint.pdc.alignment import align
from nosepoint.sources.c37_file import read_c37
from tests.c37118.support import count_and_peak_bytes, make_layout, pack_cfg2, pack_frame, stamp
from tests.pdc.support import configuration, data

A, B = make_layout(1), make_layout(2)


@pytest.fixture
def saved(tmp_path):
    def save(*frames):
        (tmp_path / "site.c37").write_bytes(b"".join(frames))
        return tmp_path / "site.c37"

    return save


def test_the_ramp(test_data):
    snapshots = list(align(read_c37(test_data / "ramp39" / "clean.c37")))
    assert len(snapshots) == 300
    assert snapshots[0].samples[0].frequency_hz == pytest.approx([59.98] * 14)


def test_recordings_joined_end_to_end_are_merged_by_time(saved):
    path = saved(*(frame for x in (A, B) for frame in [configuration(x), *(data(x, k) for k in range(400))]))
    assert [(s.time_ns, len(s.samples)) for s in align(read_c37(path))] == [(stamp(k), 2) for k in range(400)]


def test_damage_costs_its_own_frames_and_gets_one_warning(saved, caplog):
    bad = data(A, 1)[:20] + b"\xff" + data(A, 1)[21:]
    path = saved(configuration(A), data(A, 0), bad, data(A, 2), data(B, 0), data(B, 1), data(A, 3)[:-5])
    assert [sample.time_ns for sample in read_c37(path)] == pytest.approx([stamp(0), stamp(2)], abs=1000)
    assert caplog.messages == [
        f"{path}: left out 1 frame with a bad checksum"
        " and 2 frames that no configuration frame is known to fit"
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no C37.118 data frame"),
        (random.Random(0).randbytes(100_000), "no C37.118 data frame"),
        (configuration(A), "no C37.118 data frame"),
        (data(A, 0) * 3, "no configuration frame fits its 3 data frames"),
        (pack_frame(0, bytes(20), version=3), "C37.118.2-2024"),
        (configuration(A) + data(A, 0) + pack_cfg2(0, rate=2000), "the limit is 1000"),
        (b"\xaa\x01\xff\xfc" * 100_000, "a long stretch"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_used_gets_one_message(saved, content, cause):
    with pytest.raises(InputError, match=rf"site\.c37: .*{cause}"):
        list(read_c37(saved(content)))


def test_memory_does_not_grow_with_the_file(saved):
    layout = make_layout(names=[f"V{n}" for n in range(1000)])
    path = saved(configuration(layout), data(layout, 0) * 1500)
    count, peak = count_and_peak_bytes(read_c37(path))
    assert count == 1500
    assert peak < path.stat().st_size / 10
