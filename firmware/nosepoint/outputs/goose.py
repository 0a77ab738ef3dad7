"""A GOOSE publisher. It repeats only while the pipeline runs, so subscribers time out when that stops."""

import errno
import fcntl
import hashlib
import math
import socket
import struct
import sys
import time
from contextlib import ExitStack

from nosepoint.outputs.goose_frame import GooseHeader, GooseState, goose_frame
from nosepoint.outputs.signals import DriveResult, Signals
from nosepoint.site.outputs import GooseSettings
from nosepoint.site.sps import MAX_STAGES

FIRST_REPEAT_S, STEADY_REPEAT_S = 0.004, 0.5
LEAST_TIME_TO_LIVE_S = 0.1  # twice the first repeats would be less than Python's scheduling can promise
_SIOCGIFFLAGS, _IFF_RUNNING = 0x8913, 0x40


class GooseOutput:
    def __init__(self, settings: GooseSettings) -> None:
        if sys.platform != "linux":
            raise OSError("GOOSE is sent from Linux only")
        self._settings = settings
        with ExitStack() as opened:
            self._socket = opened.enter_context(_raw_socket())
            self._socket.setblocking(False)
            self._socket.bind((settings.interface, 0))
            _claim(opened.enter_context(socket.socket(socket.AF_UNIX)), settings)
            self._opened = opened.pop_all()
        self._source: bytes = self._socket.getsockname()[4]
        self._state: GooseState | None = None
        self._changed_at_s = 0.0
        self._state_number = self._sequence_number = 0
        self._repeat_s, self._due_s = FIRST_REPEAT_S, math.inf

    def drive(self, signals: Signals, now_s: float) -> DriveResult:
        if not self._has_link():
            return DriveResult(problem="the interface has no link")
        state = self._state_of(signals)
        if state != self._state and (state.valid or self._state):
            self._change(state, signals.decision.time_s if signals.decision else time.time(), now_s)
        elif state.valid and now_s >= self._due_s:
            self._send(state, now_s)
        due_in_s = max(self._due_s - now_s, 0) if state.valid else math.inf
        return DriveResult(asserted=signals.pulses, again_s=min(due_in_s, DriveResult.again_s))

    def close(self) -> None:
        with self._opened:
            if self._state and self._state.valid:
                self._change(self._state_of(Signals(armed=not self._state.test)), time.time(), 0)

    def _state_of(self, signals: Signals) -> GooseState:
        """A test never sets a trip value, because some subscribers ignore the quality's test bit."""
        trips = [stage in signals.trips for stage in range(1, MAX_STAGES + 1)]
        values = (*trips, signals.armed and signals.alarm, not signals.armed and bool(signals.pulses))
        return GooseState(values, valid=signals.decision is not None, test=not signals.armed)

    def _change(self, state: GooseState, time_s: float, now_s: float) -> None:
        self._state, self._changed_at_s = state, time_s
        self._state_number, self._sequence_number = _next_number(self._state_number), 0
        self._repeat_s = FIRST_REPEAT_S
        self._send(state, now_s)

    def _send(self, state: GooseState, now_s: float) -> None:
        time_to_live_ms = round(1000 * max(2 * self._repeat_s, LEAST_TIME_TO_LIVE_S))
        header = GooseHeader(self._changed_at_s, self._state_number, self._sequence_number, time_to_live_ms)
        self._socket.send(goose_frame(self._settings, self._source, header, state))
        self._sequence_number = _next_number(self._sequence_number)
        self._due_s = now_s + self._repeat_s
        self._repeat_s = min(2 * self._repeat_s, STEADY_REPEAT_S)

    def _has_link(self) -> bool:
        """With the cable out, `send` still succeeds."""
        request = struct.pack("16s24x", self._settings.interface.encode())
        (flags,) = struct.unpack_from("H", fcntl.ioctl(self._socket, _SIOCGIFFLAGS, request), 16)
        return bool(flags & _IFF_RUNNING)


def _raw_socket() -> socket.socket:
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)  # protocol 0 receives nothing
    except PermissionError:
        raise OSError("sending GOOSE needs the capability CAP_NET_RAW") from None


def _claim(lock: socket.socket, settings: GooseSettings) -> None:
    """A second publisher, such as a self-test, would spoil the first one's counters at every subscriber.

    An abstract socket's name belongs to the interface's network namespace, and is freed with its process.
    """
    digest = hashlib.sha256(f"{settings.interface} {settings.control_block}".encode()).hexdigest()
    try:
        lock.bind(f"\0nosepoint-goose-{digest}")
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        raise OSError(f"{settings.control_block} is being published there already") from None


def _next_number(number: int) -> int:
    """Both counters wrap round to 1: a sequence number of 0 means a new state."""
    return number % (2**32 - 1) + 1
