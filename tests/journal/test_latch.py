from contextlib import closing

from nosepoint.journal.latch import Latch, Latched, read_latch
from nosepoint.outputs.delivery import UndeliveredTrip


def test_a_write_that_is_cut_short_anywhere_leaves_the_old_latch_or_the_new(tmp_path):
    first, second, path = Latched(1.5, "armed", [1]), Latched(9.25, "armed", [1, 2]), tmp_path / "latch"
    with closing(Latch(tmp_path)) as latch:
        latch.write(first)
        before = path.read_bytes()
        latch.write(second)
    after, seen = path.read_bytes(), []
    assert len(after) == len(before)
    for cut in range(4096, 4096 + 200):
        path.write_bytes(after[:cut] + before[cut:])
        seen.append(read_latch(tmp_path))
    assert seen == [first] * seen.index(second) + [second] * seen.count(second)
    assert seen[0] == first


def test_the_sequence_carries_on_across_restarts(tmp_path):
    for latched in [
        Latched(1.0, "armed", [1]),
        None,
        Latched(2.0, "armed", [2], (UndeliveredTrip(2, 2.0),)),
        None,
    ]:
        with closing(Latch(tmp_path)) as latch:
            latch.write(latched)
        assert read_latch(tmp_path) == latched


def test_every_stage_fits_however_many_outputs_have_confirmed(tmp_path):
    names = tuple(f"serial /dev/serial/by-id/usb-FTDI_FT232R_{number}" for number in range(30))
    undelivered = tuple(UndeliveredTrip(stage, 1767225612.4667, -3.1 / 7, names) for stage in range(1, 17))
    with closing(Latch(tmp_path)) as latch:
        latch.write(Latched(1.0, "armed", list(range(1, 17)), undelivered))
    assert [trip.stage for trip in read_latch(tmp_path).undelivered] == list(range(1, 17))
