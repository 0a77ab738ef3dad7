import itertools
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.pdc.alignment import align
from nosepoint.pdc.slots import FrameCounts, common_rate
from tests.c37118.support import SECOND, START, make_layout, make_sample, stamp

A, B, C = (make_layout(n) for n in (1, 2, 3))


def outline(samples, **options):
    return [(s.time_ns, [sample.layout.stream_id for sample in s.samples]) for s in align(samples, **options)]


def interleaved(layouts, frames, shift_ns=lambda layout, index: 0):
    return [make_sample(x, stamp(k) + shift_ns(x, k)) for k in range(frames) for x in layouts]


def test_stamps_round_to_the_nearest_slot():
    samples = [make_sample(A, stamp(k) - 30) for k in range(3)] + [make_sample(B, START + 33_000_000)]
    assert outline(samples) == [(stamp(0), [1]), (stamp(1), [1, 2]), (stamp(2), [1])]


def test_stamps_bunched_into_part_of_each_second_are_counted_as_collisions(caplog):
    counts = FrameCounts()
    samples = [make_sample(A, START + s * SECOND + k * 1_000_000) for s in range(2) for k in range(30)]
    assert [time_ns for time_ns, _ in outline(samples, counts=counts)] == [stamp(k) for k in (0, 1, 30, 31)]
    assert (counts.collisions, counts.repeated) == (56, 0)
    assert caplog.messages == ["of 60 frames, these were left out: 56 in a slot that was taken (collisions)"]


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.integers(0, 10**6), st.integers(0, 40))
def test_reordered_repeated_and_lost_frames(seed, spread):
    rng, counts = random.Random(seed), FrameCounts()
    kept = [(k, layout) for k in range(300) for layout in (A, B, C) if rng.random() < 0.9]
    arrivals = sorted(kept + rng.sample(kept, 20), key=lambda item: item[0] + rng.uniform(0, spread))
    expected = [
        (stamp(k), [layout.stream_id for _, layout in group])
        for k, group in itertools.groupby(kept, key=lambda item: item[0])
    ]
    assert outline([make_sample(layout, stamp(k)) for k, layout in arrivals], counts=counts) == expected
    assert counts == FrameCounts(received=len(arrivals), repeated=20)


@pytest.mark.parametrize(
    ("rates", "expected"), [((60, 30), 30), ((50, 60), 10), ((25, 50), 25), ((60, 1), 60), ((0.5, 2), 2)]
)
def test_the_common_rate(rates, expected):
    assert common_rate(rates) == expected


@pytest.mark.parametrize(("fast", "slow", "shared"), [(60, 30, 30), (60, 50, 10), (120, 25, 5)])
def test_mixed_rates_meet_on_the_instants_that_they_share(fast, slow, shared):
    layouts = make_layout(1, fast), make_layout(2, slow, nominal_hz=50)
    samples = [
        make_sample(x, stamp(k, r)) for x, r in zip(layouts, (fast, slow), strict=True) for k in range(7 * r)
    ]
    samples.sort(key=lambda sample: sample.time_ns)
    assert outline(samples) == [(stamp(k, shared), [1, 2]) for k in range(7 * shared)]
    assert len(outline(samples, frames_per_second=fast)) == 7 * fast


def test_a_lone_stream_keeps_every_frame_when_its_rate_changes():
    faster = make_layout(1, 60)
    samples = [make_sample(A, stamp(k)) for k in range(90)]
    samples += [make_sample(faster, stamp(k, 60)) for k in range(180, 400)]
    assert [time_ns for time_ns, _ in outline(samples)] == [sample.time_ns for sample in samples]


def test_two_devices_on_one_idcode_stay_apart():
    twin = make_layout(1, names=("V2",))
    assert outline(interleaved([A, twin], 2)) == [(stamp(0), [1, 1]), (stamp(1), [1, 1])]


@pytest.mark.parametrize("error_s", [-(10**9), -3600, -18, 37, 3600])
@pytest.mark.parametrize("since", [0, 100])
def test_one_clock_far_off_does_not_drag_the_others(error_s, since):
    counts = FrameCounts()
    samples = interleaved([A, B, C], 400, lambda x, k: error_s * SECOND * (x is A and k >= since))
    assert outline(samples, counts=counts) == [
        (stamp(k), [2, 3] if k >= since else [1, 2, 3]) for k in range(400)
    ]
    assert counts.wrong_clock == 400 - since


@pytest.mark.parametrize("error_s", range(-9, 10, 2))
@pytest.mark.parametrize("since", [0, 100])
def test_a_clock_a_few_seconds_off_costs_the_others_nothing(error_s, since):
    samples = interleaved([A, B, C], 500, lambda x, k: error_s * SECOND * (x is A and k >= since))
    with_both = [time_ns for time_ns, ids in outline(samples) if ids[-2:] == [2, 3]]
    assert with_both == [stamp(k) for k in range(500)]


@pytest.mark.parametrize("error_s", [-3600, 3600])
def test_of_two_pmus_the_one_that_kept_its_clock_is_followed(error_s):
    samples = interleaved([A, B], 500, lambda x, k: error_s * SECOND * (x is A and k >= 200))
    assert [time_ns for time_ns, _ in outline(samples)] == [stamp(k) for k in range(500)]


@pytest.mark.parametrize("position", [1, 59, 60, 61, 119, 120, 250])
@pytest.mark.parametrize("error_s", [-3600, 3600])
def test_one_wild_stamp_costs_one_frame(position, error_s):
    samples = interleaved([A], 300, lambda _, k: error_s * SECOND * (k == position))
    assert outline(samples) == [(stamp(k), [1]) for k in range(300) if k != position]


@pytest.mark.parametrize("step_s", [-3600, -10, -7, -4, -1, 3, 25, 3600])
@pytest.mark.parametrize("position", [5, 120, 200, 398])
def test_a_gap_or_a_clock_step_of_all_loses_nothing(step_s, position):
    snapshots = list(align(interleaved([A, B], 400, lambda _, k: step_s * SECOND * (k >= position))))
    assert [s.time_ns for s in snapshots] == [
        stamp(k) + step_s * SECOND * (k >= position) for k in range(400)
    ]
    assert {len(s.samples) for s in snapshots} == {2}
    assert [k for k, s in enumerate(snapshots) if s.clock_stepped] == ([position] if step_s < 0 else [])


def test_a_leap_second_loses_nothing_when_the_streams_meet_it_at_different_places_in_the_file():
    frames = sorted(((k, x) for k in range(300) for x in (A, B)), key=lambda one: one[0] + 5 * (one[1] is B))
    samples = [make_sample(x, stamp(k) - SECOND * (k >= 150)) for k, x in frames]
    assert outline(samples) == [(stamp(k) - SECOND * (k >= 150), [1, 2]) for k in range(300)]


def test_a_second_of_frames_that_comes_late_is_no_clock_step():
    order = [*range(100), *range(130, 160), *range(100, 130), *range(160, 300)]
    assert outline(make_sample(A, stamp(k)) for k in order) == [(stamp(k), [1]) for k in range(300)]


def test_sparse_and_irregular_stamps_all_get_a_snapshot():
    rng = random.Random(1)
    indices = list(itertools.accumulate(rng.choice([1, 1, 2, 70, 5000]) for _ in range(400)))
    assert outline(make_sample(A, stamp(k)) for k in indices) == [(stamp(k), [1]) for k in indices]


def test_it_reads_only_a_few_seconds_ahead_even_beside_a_wrong_clock():
    read = itertools.count()
    endless = (make_sample(x, stamp(k) + (x is A) * 3600 * SECOND) for k in read for x in (A, B, C))
    assert len(list(itertools.islice(align(endless), 1000))) == 1000
    assert next(read) < 1000 + 8 * 30
