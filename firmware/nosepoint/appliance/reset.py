"""Clearing the latch, whether or not the appliance is running."""

import time
from contextlib import closing
from pathlib import Path

from nosepoint.appliance.control import JournalBusyError, JournalControl, request_reset
from nosepoint.errors import InputError
from nosepoint.journal.events import Event, commit_events, read_events, reserve_events
from nosepoint.journal.latch import Latch, Latched, read_latch, write_clear_latch

_ANSWER_S = 10.0
_LEAST_STEP_S = 0.001


def reset_event(through_s: float | None, by_peer: bool = False) -> Event:
    """`through_s` is the frames' time up to which armed trips are now reset. A pair goes by it."""
    message = f"The latch was reset{' at the peer' * by_peer}, and the scheme may trip again."
    return Event(time.time(), "reset", "warning", message, {"through_time": through_s})


def last_reset_through_s(directory: Path) -> float:
    try:
        resets = read_events(directory, kinds=["reset"])
    except OSError:
        return 0.0
    return max((event.details.get("through_time") or 0.0 for event in resets), default=0.0)


def next_reset_through_s(latched: Latched | None, last_s: float, frame_time_s: float = 0) -> float | None:
    """Always later than the last, even if the frames' time has stepped back."""
    if latched is None or latched.mode != "armed":
        return None
    return max(frame_time_s, latched.time_s, last_s + _LEAST_STEP_S)


def reset_latch(directory: Path, max_events: int) -> bool:
    """Whether anything was latched."""
    try:
        latched, damaged = read_latch(directory), False
    except InputError:
        latched, damaged = None, True
    if latched is None and not damaged:
        return False
    try:
        control = JournalControl(directory)
    except JournalBusyError:
        if damaged:
            raise
        _ask_running_appliance(directory, latched.time_s if latched else 0.0)
        return True
    with closing(control):
        if damaged:
            write_clear_latch(directory)
        else:
            with closing(Latch(directory)) as latch:  # in place, which works on a full disk
                latch.write(None)
                latch.sync()
        try:
            _record_reset(directory, latched, max_events)
        except OSError as error:
            raise OSError(f"The latch is reset, but the event could not be recorded: {error}") from None
    return True


def _record_reset(directory: Path, latched: Latched | None, max_events: int) -> None:
    event = reset_event(next_reset_through_s(latched, last_reset_through_s(directory)))
    try:
        commit_events(directory, [event], max_events)
    except OSError:
        reserve_events(directory, [event])


def _ask_running_appliance(directory: Path, trip_time_s: float) -> None:
    request_reset(directory)
    deadline_s = time.monotonic() + _ANSWER_S
    # With the margin still low, a new trip can follow before the cleared latch is ever seen.
    while (latched := read_latch(directory)) and latched.time_s == trip_time_s:
        if time.monotonic() > deadline_s:
            raise InputError(
                f"The appliance that uses {directory} has not answered in {_ANSWER_S:.0f} s. "
                "It will reset when it does; or stop it, and reset again."
            )
        time.sleep(0.02)
