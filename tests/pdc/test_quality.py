from dataclasses import replace

import numpy as np
import pytest

from nosepoint.pdc.quality import Quality, judge_stations
from tests.c37118.support import START, make_layout, make_sample

GOOD, MISSING, INVALID, UNSYNCHRONISED = Quality


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (0x0000, GOOD),
        (0x080F, GOOD),  # triggered
        (0x0600, GOOD),  # modified, and about to change its configuration
        (0x00F0, GOOD),  # unlocked, but within 10 µs
        (0x0030, UNSYNCHRONISED),
        (0x0100, UNSYNCHRONISED),
        (0x01C0, UNSYNCHRONISED),
        (0x1000, UNSYNCHRONISED),
        (0x2000, UNSYNCHRONISED),
        (0x4000, INVALID),
        (0x8000, INVALID),
        (0xE000, INVALID),
    ],
)
def test_stat(status, expected):
    assert judge_stations([make_sample(make_layout(), START, status=status)]) == [expected]


@pytest.mark.parametrize(
    ("names", "phasors", "frequency_hz", "expected"),
    [
        (("V", "I"), [0, 0], 65.536, INVALID),
        (("V", "I"), [0, 0], 60, INVALID),
        (("V", "I"), [0, 5], 60, INVALID),
        (("V", "I"), [100, 5], float(np.float32(65.536)), INVALID),
        (("V", "I"), [100, 0], 60, GOOD),  # an open line
        (("V", "V0"), [100, 0], 60, GOOD),  # a balanced system
        (("I", "I2"), [0, 0], 60, GOOD),
        (("I", "I2"), [0, 0], 0, INVALID),
        (("V", "I"), [np.nan, np.nan], np.nan, MISSING),
        (("V", "I"), [100, np.nan], 60, GOOD),
    ],
)
def test_values_under_a_good_stat(names, phasors, frequency_hz, expected):
    sample = make_sample(make_layout(names=names), START)
    sample = replace(sample, phasors=np.array(phasors, complex), frequency_hz=np.array([frequency_hz]))
    healthy = make_sample(make_layout(2, pmus=2), START)
    assert judge_stations([healthy, sample, healthy]).tolist() == [GOOD, GOOD, expected, GOOD, GOOD]


def test_a_frame_s_clock_fault_counts_for_a_pmu_and_not_for_a_concentrator():
    samples = [make_sample(make_layout(pmus=pmus), START, time_quality=0x0F) for pmus in (2, 1)]
    leap = make_sample(make_layout(), START, time_quality=0x30)
    assert judge_stations([*samples, leap]).tolist() == [GOOD, GOOD, UNSYNCHRONISED, GOOD]
