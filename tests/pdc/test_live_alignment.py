"""The aligner takes its time from the caller, so these tests run on a made-up clock."""

import random
from dataclasses import dataclass
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.pdc.live_alignment import LiveAligner
from nosepoint.site.streams import ConcentratorSettings
from tests.c37118.support import SECOND, START, make_layout, make_sample, stamp

MS = 1_000_000
A, B, C = (make_layout(n) for n in (1, 2, 3))


@dataclass
class Run:
    aligner: LiveAligner
    snapshots: list
    left_ns: list

    @property
    def streams(self):
        """By the frame's true index, which each sample carries as its magnitude."""
        return {
            round(abs(s.samples[0].phasors[0])): [sample.layout.stream_id for sample in s.samples]
            for s in self.snapshots
            if s.samples
        }

    @property
    def delays_ms(self):
        return [
            (left - s.time_ns) / MS for s, left in zip(self.snapshots, self.left_ns, strict=True) if s.samples
        ]

    def counts(self, layout):
        return self.aligner.clocks[layout.stream_id].counts


def frame(layout, index, latency_ms=10, error_s=0.0, **fields):
    true_ns = stamp(index, layout.frames_per_second)
    sample = make_sample(layout, true_ns + round(error_s * SECOND), index, **fields)
    return true_ns + round(latency_ms * MS), sample


def run(arrivals, linger_s=0.3, host_error_s=0, streams=None, **options):
    arrivals = sorted(arrivals, key=lambda arrival: arrival[0], reverse=True)
    streams = streams or len({sample.layout.stream_id for _, sample in arrivals})
    result = Run(LiveAligner(ConcentratorSettings(**options), streams, START), [], [])
    for now_ns in range(START, (arrivals[0][0] if arrivals else START) + round(linger_s * SECOND), 5 * MS):
        while arrivals and arrivals[-1][0] <= now_ns:
            arrival_ns, sample = arrivals.pop()
            result.aligner.add(sample.layout.stream_id, sample, arrival_ns)
        snapshots = result.aligner.poll(now_ns, host_error_s * SECOND)
        result.snapshots += snapshots
        result.left_ns += [now_ns] * len(snapshots)
    assert all(b.time_ns > a.time_ns or b.clock_stepped for a, b in pairwise(result.snapshots))
    return result


def test_a_complete_slot_leaves_at_once():
    result = run(frame(x, k, 10 if x is A else 40) for k in range(60) for x in (A, B))
    assert result.streams == {k: [1, 2] for k in range(60)}
    assert max(result.delays_ms) <= 45


def test_the_wait_is_bounded_and_a_late_frame_is_counted_and_left_out():
    result = run(frame(x, k, 300 if (x, k) == (B, 20) else 10) for k in range(60) for x in (A, B))
    assert result.streams == {k: [1] if k == 20 else [1, 2] for k in range(60)}
    assert 110 <= max(result.delays_ms) <= 116
    assert (result.counts(B).late, result.counts(B).lost) == (1, 0)


def test_a_stream_that_is_always_slow_holds_the_other_only_for_the_wait():
    result = run(frame(x, k, 10 if x is A else 300) for k in range(60) for x in (A, B))
    assert max(result.delays_ms) <= 116
    assert result.counts(B).late == 60


def test_a_silent_stream_is_no_longer_waited_for_and_rejoins():
    result = run(frame(x, k) for k in range(150) for x in (A, B) if x is A or not 30 <= k < 90)
    assert result.streams == {k: [1] if 30 <= k < 90 else [1, 2] for k in range(150)}
    assert max(result.delays_ms[50:]) <= 15
    assert result.counts(B).lost == 60


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.integers(0, 10**6))
def test_reordering_and_repeats_within_the_wait_lose_nothing(seed):
    rng = random.Random(seed)
    sent = [(x, k) for k in range(90) for x in (A, B, C) if k == 0 or rng.random() < 0.95]
    again = rng.sample(sent, 15)
    result = run(frame(x, k, rng.uniform(5, 90) if k else 5) for x, k in sent + again)
    assert [(n, k) for k, streams in result.streams.items() for n in streams] == [
        (x.stream_id, k) for x, k in sent
    ]
    assert sum(result.counts(x).repeated for x in (A, B, C)) == 15


def test_bunched_stamps_are_counted_as_collisions():
    result = run(frame(A, k, error_s=-(k % 2) * 0.03) for k in range(60))
    assert (len(result.snapshots), result.counts(A).collisions) == (30, 30)


def test_mixed_rates_and_a_slow_stream():
    layouts = make_layout(1, 60), make_layout(2, 30), make_layout(3, 1)
    result = run(frame(x, k) for x in layouts for k in range(3 * x.frames_per_second))
    assert result.streams == {k: [1, 2] if k % 60 else [1, 2, 3] for k in range(0, 180, 2)}
    assert max(result.delays_ms) <= 15


def test_while_all_are_silent_every_slot_is_empty_and_fresh_frames_are_then_taken():
    result = run(frame(A, k) for k in range(150) if not 30 <= k < 120)
    assert list(result.streams) == [*range(30), *range(120, 150)]
    empty = [s.time_ns for s in result.snapshots if not s.samples]
    assert empty == [stamp(k) for k in range(30, 105)]
    assert result.aligner.clock_steps == 0


def test_a_frozen_stamp_is_silence():
    result = run(frame(A, k, error_s=-max(k - 30, 0) / 30) for k in range(0, 150, 3))
    assert max(result.streams) == 30
    assert result.snapshots[-1].time_ns > stamp(130)


def test_silence_is_reported_even_if_nothing_ever_came():
    result = run([], linger_s=3, streams=1)
    assert 9 <= len(result.snapshots) <= 11
    assert not result.streams


def test_the_first_data_after_a_silent_start_is_taken_whatever_its_date():
    assert list(run(frame(A, k, error_s=-(10**8)) for k in range(90, 120)).streams) == list(range(90, 120))


def test_a_backlog_after_a_partition_is_not_mistaken_for_the_present():
    def latency_ms(k):
        return max(10, (180 - k) * 25) if k >= 30 else 10  # drains at four times real time

    result = run(frame(A, k, latency_ms(k)) for k in range(240))
    assert result.aligner.clock_steps == 0
    assert max(result.delays_ms) <= 620
    assert set(range(180, 240)) <= result.streams.keys()


@pytest.mark.parametrize("layouts", [(A,), (A, B)])
def test_recordings_sent_all_at_once_are_taken_whole(layouts):
    result = run((START + 20 * MS * x.stream_id + k, frame(x, k)[1]) for x in layouts for k in range(300))
    assert result.streams == {k: [x.stream_id for x in layouts] for k in range(300)}


@pytest.mark.parametrize("error_s", [-(10**9), -18, -1, 1, 37, 3600])
@pytest.mark.parametrize("layouts", [(A, B), (A, B, C)])
def test_one_clock_that_jumps_does_not_drag_the_others(error_s, layouts):
    result = run(
        (frame(x, k, error_s=error_s * (x is A and 30 <= k < 120)) for k in range(150) for x in layouts),
        host_error_s=10**6,
    )
    everyone = [x.stream_id for x in layouts]
    assert result.streams == {k: everyone[30 <= k < 120 :] for k in range(150)}
    assert [s.time_ns for s in result.snapshots] == [stamp(k) for k in range(150)]
    assert result.counts(A).wrong_clock == 90


@pytest.mark.parametrize("layouts", [(A, B), (A, B, C)])
def test_a_clock_a_little_ahead_does_not_make_the_others_late(layouts):
    result = run(frame(x, k, error_s=0.3 * (x is A)) for k in range(90) for x in layouts)
    assert result.counts(B).late == 0


@pytest.mark.parametrize("error_s", [-3600, 3600])
@pytest.mark.parametrize(
    ("layouts", "host_error_s", "status"), [((A, B, C), 10**6, 0), ((A, B), 0, 0), ((A, B), 10**6, 0x2000)]
)
def test_a_wrong_clock_that_connects_first_is_outvoted(error_s, layouts, host_error_s, status):
    wrong = [frame(A, k, error_s=error_s, status=status) for k in range(120)]
    result = run(
        wrong + [frame(x, k) for k in range(15, 120) for x in layouts[1:]], host_error_s=host_error_s
    )
    assert [s.time_ns for s in result.snapshots[-105:]] == [stamp(k) for k in range(15, 120)]
    assert result.aligner.clock_steps == 1


def test_an_outvoted_clock_does_not_take_over_when_the_others_fall_silent():
    wrong = [frame(A, k, 20, error_s=3600) for k in range(200)]
    result = run(wrong + [frame(x, k) for k in range(200) for x in (B, C) if not 60 <= k < 150])
    assert result.streams == {k: [2, 3] for k in range(200) if not 60 <= k < 150}
    assert result.aligner.clock_steps == 0


@pytest.mark.parametrize("step_s", [-3600, -2, 2, 3600])
def test_a_clock_step_of_all_is_followed_with_nothing_lost(step_s):
    result = run(frame(x, k, error_s=step_s * (k >= 45)) for k in range(120) for x in (A, B))
    assert result.streams == {k: [1, 2] for k in range(120)}
    assert [s.time_ns for s in result.snapshots if s.clock_stepped] == [stamp(45) + step_s * SECOND]
    assert (result.counts(A).wrong_clock, result.counts(A).lost) == (0, 0)


def test_a_clock_step_is_followed_even_if_the_larger_stream_died_before_it():
    large = make_layout(2, pmus=10)
    result = run(
        [frame(A, k, error_s=60 * (k >= 60)) for k in range(120)] + [frame(large, k) for k in range(20)]
    )
    assert list(result.streams) == list(range(120))


@pytest.mark.parametrize("step_s", [-1, 1])
def test_a_leap_second_is_followed_at_once(step_s):
    result = run(
        frame(x, k, 10 + 3 * x.stream_id, step_s * (k >= 60), time_quality=0x20 if k >= 60 else 0x10)
        for k in range(120)
        for x in (A, B, C)
    )
    assert result.streams == {k: [1, 2, 3] for k in range(120)}
    assert len(result.snapshots) == 120
    assert max(left - stamp(k) for k, left in enumerate(result.left_ns)) < 80 * MS


@pytest.mark.parametrize("error_s", [-3600, 0.4, 3600])
def test_one_wild_stamp_costs_one_frame(error_s):
    result = run(frame(A, k, error_s=error_s * (k == 30)) for k in range(90))
    assert [s.time_ns for s in result.snapshots] == [stamp(k) for k in range(90) if k != 30]
