"""Clearing the latch, whether or not the appliance is running."""

import time
from contextlib import closing
from pathlib import Path

from nosepoint.appliance.control import Control, JournalBusyError, request_reset
from nosepoint.appliance.event_recorder import reset_event
from nosepoint.errors import InputError
from nosepoint.journal.events import commit_events, reserve_events
from nosepoint.journal.latch import Latch, read_latch, write_clear_latch

_ANSWER_S = 10.0


def reset_latch(directory: Path, max_events: int) -> bool:
    """Whether anything was latched."""
    try:
        latched, damaged = read_latch(directory), False
    except InputError:
        latched, damaged = None, True
    if latched is None and not damaged:
        return False
    try:
        control = Control(directory)
    except JournalBusyError:
        if damaged:
            raise
        _ask_running_appliance(directory, latched.time_s if latched else 0.0)
        return True
    with closing(control):
        _clear(directory, damaged)
        try:
            _record_reset(directory, max_events)
        except OSError as error:
            raise OSError(f"The latch is reset, but the event could not be recorded: {error}") from None
    return True


def _record_reset(directory: Path, max_events: int) -> None:
    try:
        commit_events(directory, [reset_event()], max_events)
    except OSError:
        reserve_events(directory, [reset_event()])


def _clear(directory: Path, damaged: bool) -> None:
    if damaged:
        write_clear_latch(directory)
        return
    with closing(Latch(directory)) as latch:  # in place, which works on a full disk
        latch.write(None)
        latch.sync()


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
