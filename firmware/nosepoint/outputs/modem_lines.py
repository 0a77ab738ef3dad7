"""A serial port's RTS and DTR, as a trip contact and a heartbeat.

Linux raises both lines whenever any program opens the port, unless its speed is 0. So a port with a trip
contact is held at that speed, which outlasts its closing. Root can still set another, or the lines
themselves, so both are read back on every round.
"""

import fcntl
import math
import struct
import termios

from nosepoint.site.outputs import SerialSettings

ALARM_HOLD_S = 10.0

_BITS = {None: 0, "rts": termios.TIOCM_RTS, "dtr": termios.TIOCM_DTR}
_CONTROL_FLAGS, _OUTPUT_SPEED = 2, 5  # places in the terminal's attributes


def read_lines(descriptor: int) -> int:
    """Raises OSError where there are none, as on a pseudo-terminal or an unplugged adapter."""
    return int(struct.unpack("I", fcntl.ioctl(descriptor, termios.TIOCMGET, bytes(4)))[0])


class ModemLines:
    def __init__(self, descriptor: int, settings: SerialSettings) -> None:
        self._descriptor = descriptor
        self._trip_bit, self._heartbeat_bit = _BITS[settings.trip_line], _BITS[settings.heartbeat_line]
        self._levels, self._disturbed_s = 0, -math.inf
        self._stuck = False
        self._attributes = termios.tcgetattr(descriptor)
        if self._trip_bit:
            self._attributes[_CONTROL_FLAGS] |= termios.HUPCL  # the kernel lowers both after a kill
            termios.tcsetattr(descriptor, termios.TCSANOW, self._attributes)
        self.lower()

    def set(self, trip: bool, heartbeat: bool, now_s: float) -> bool:
        """Whether the lines have followed. While they do not, the heartbeat is held low."""
        found = self._read()
        if self._trip_bit and termios.tcgetattr(self._descriptor)[_OUTPUT_SPEED] != termios.B0:
            termios.tcsetattr(self._descriptor, termios.TCSANOW, self._attributes)
            self._disturbed_s, found = now_s, self._read()
        elif found != self._levels:
            self._disturbed_s = now_s
        self._levels = self._trip_bit * trip | self._heartbeat_bit * (heartbeat and not self._stuck)
        if found != self._levels:
            self._change(termios.TIOCMBIC, found & ~self._levels)
            self._change(termios.TIOCMBIS, self._levels & ~found)
            found = self._read()
        self._stuck = found != self._levels
        return not self._stuck

    def problem(self, now_s: float) -> str | None:
        if self._stuck:
            return "RTS or DTR reads back the opposite of what it is set to, so the heartbeat is stopped"
        if now_s - self._disturbed_s < ALARM_HOLD_S:
            return "another program changed the port's speed, RTS or DTR, which have been set again"
        return None

    def lower(self) -> None:
        self._change(termios.TIOCMBIC, self._trip_bit | self._heartbeat_bit)

    def _read(self) -> int:
        return read_lines(self._descriptor) & (self._trip_bit | self._heartbeat_bit)

    def _change(self, request: int, bits: int) -> None:
        if bits:
            fcntl.ioctl(self._descriptor, request, struct.pack("I", bits))
