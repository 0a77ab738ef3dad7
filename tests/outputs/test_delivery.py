import pytest
from hypothesis import given
from hypothesis import strategies as st

from nosepoint.outputs.delivery import Delivery
from nosepoint.outputs.signals import DriveResult, Heartbeat, Pulse, Signals
from tests.outputs.support import decision, signals


def post(delivery, now_s, *stages, called_for=False):
    decided = decision(*stages)
    delivery.post(decided, [Pulse(stage, decided) for stage in stages], called_for, now_s)


def contact_times(delivery, times_s, works=lambda _: True, called_for=lambda _: True):
    """When a contact is closed, after a trip at the first time."""
    closed = []
    for now_s in times_s:
        post(delivery, now_s, *[1] * (now_s == times_s[0]), called_for=called_for(now_s))
        shown = delivery.signals(now_s)
        delivery.confirm(shown, DriveResult(asserted=shown.pulses if works(now_s) else ()), now_s)
        closed += [now_s] * bool(shown.trips and works(now_s))
    return closed


EIGHTHS = [step / 8 for step in range(80)]


@pytest.mark.parametrize("back_s", [0, 1.875, 5])
def test_a_contact_gets_one_whole_pulse_whenever_it_returns(back_s):
    delivery = Delivery(armed=True, pulse_s=2, stall_s=1)
    closed = contact_times(delivery, EIGHTHS, works=lambda now_s: now_s >= back_s)
    assert closed == [back_s + step / 8 for step in range(16)]
    assert not delivery.undelivered


def test_a_missed_trip_waits_while_it_is_not_called_for():
    delivery = Delivery(armed=True, pulse_s=2, stall_s=1)
    closed = contact_times(delivery, EIGHTHS, lambda now_s: now_s >= 3, lambda now_s: not 2.5 < now_s < 6)
    assert (closed[0], len(closed)) == (6, 16)


def test_a_stall_ends_a_trip_that_has_arrived_for_good():
    delivery = Delivery(armed=True, pulse_s=60, stall_s=1)
    assert contact_times(delivery, [10, 10.5, 12, 12.5]) == [10, 10.5]
    assert delivery.signals(13.51) == Signals(armed=True, frames=4)


def test_a_pulse_that_a_stall_cut_too_short_to_operate_anything_is_sent_again():
    delivery = Delivery(armed=True, pulse_s=2, stall_s=1)
    assert contact_times(delivery, [10, 12, 12.5, 13, 13.5, 14]) == [10, 12, 12.5, 13, 13.5]


@given(st.lists(st.tuples(st.floats(0, 3), st.lists(st.integers(0, 16), max_size=3)), max_size=20))
def test_nothing_operates_unless_armed(steps):
    delivery, heartbeat, now_s = Delivery(armed=False, pulse_s=2, stall_s=1), Heartbeat(), 0
    for step_s, stages in steps:
        now_s += step_s
        post(delivery, now_s, *stages, called_for=True)
        shown = delivery.signals(now_s)
        assert not shown.trips
        assert not heartbeat.level(shown, now_s)
        assert shown.test_trips >= set(stages) - {0}


def test_the_heartbeat_moves_only_when_a_frame_has_been_decided():
    heartbeat = Heartbeat(period_s=0.1)
    running = [heartbeat.level(signals(frames=frame), frame / 16) for frame in range(1, 10)]
    assert running == [True, True, False, False, True, True, False, False, True]
    assert [heartbeat.level(signals(frames=9), now_s) for now_s in (1, 2, 3)] == [True] * 3
    assert not heartbeat.level(Signals(armed=True, frames=9), 4)
