import numpy as np
import pytest

from nosepoint.measurements.frame_clock import FrameClock
from nosepoint.site.sps import BlockingSettings


def ticks(times_s):
    clock = FrameClock(BlockingSettings())
    intervals_s, _, stepped = zip(*(clock.tick(1.7e9 + time_s) for time_s in times_s), strict=True)
    return np.array(intervals_s), np.array(stepped)


@pytest.mark.parametrize("rate", [0.2, 1, 10, 30, 240])
def test_any_steady_frame_rate_is_counted_in_full(rate):
    intervals_s, stepped = ticks(np.arange(40) / rate)
    assert not stepped[2:].any()
    assert intervals_s[2:] == pytest.approx(1 / rate, abs=1e-6)


def test_times_rounded_to_milliseconds_add_up():
    intervals_s, stepped = ticks(np.round(np.arange(61) / 60, 3))
    assert not stepped.any()
    assert intervals_s.sum() == pytest.approx(1, abs=1e-6)


def test_a_few_lost_frames_neither_block_nor_count():
    intervals_s, stepped = ticks(np.r_[0:10, 13:20] / 30)
    assert not stepped.any()
    assert intervals_s.sum() == pytest.approx(16 / 30, abs=1e-5)


@pytest.mark.parametrize("step_s", [3600, 0.4, -0.1, -3600])
def test_a_step_blocks_for_the_hold_time_and_counts_for_nothing(step_s):
    times_s = np.arange(30) / 10 + step_s * (np.arange(30) >= 10)
    intervals_s, stepped = ticks(times_s)
    assert intervals_s[10] == 0
    assert stepped[10:13].all()
    assert not stepped[:10].any()
    assert not stepped[13:].any()


def test_gaps_that_keep_coming_block_only_once_and_still_count_for_nothing():
    """As when the computer cannot keep up, and drops its backlog again and again."""
    intervals_s, stepped = ticks([burst + frame / 30 for burst in range(6) for frame in range(12)])
    assert not stepped[21:].any()
    assert intervals_s.max() == pytest.approx(1 / 30, abs=1e-5)
