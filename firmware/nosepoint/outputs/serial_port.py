"""A trip over a serial port: as a message that is repeated until acknowledged, and on RTS or DTR."""

import errno
import math
import os
import termios
from collections import deque

import serial

from nosepoint.outputs.serial_message import Message, MessageReader
from nosepoint.outputs.signals import LINK_CHECK, Heartbeat, Outcome, Pulse, Signals
from nosepoint.site.outputs import SerialSettings

BEAT_S = 0.25
UNANSWERED_LIMIT = 5  # in spans of `acknowledge_s`


def open_port(name: str, baud: int) -> serial.Serial:
    """8N1, never waiting, and with RTS and DTR lowered where pyserial would raise them."""
    port = serial.Serial(baudrate=baud, timeout=0, exclusive=True)
    port.port, port.rts, port.dtr = name, False, False
    try:
        port.open()
    except serial.SerialException as error:
        if error.errno == errno.EWOULDBLOCK:
            raise OSError("another program is using it") from None
        raise OSError(os.strerror(error.errno) if error.errno else "it is not a serial port") from None
    except (termios.error, ValueError):
        raise OSError(f"it cannot be set to {baud} baud") from None
    return port


class SerialOutput:
    def __init__(self, settings: SerialSettings, armed: bool) -> None:
        self._settings = settings
        lines = (settings.trip_line, settings.heartbeat_line)
        self._lines: dict[str, bool] = {line: False for line in lines if line}
        self._port: serial.Serial | None = None
        self._reader = MessageReader()
        self._beats, self._square_wave = Heartbeat(BEAT_S), Heartbeat()
        self._sent_s: dict[Pulse, float] = {}
        self._awaited: deque[Message] = deque(maxlen=256)
        self._acknowledged: set[Pulse] = set()
        self._unanswered_since_s = math.inf
        if self._lines and not armed:
            # The kernel raises RTS and DTR for a moment whenever a port is opened, which a test must not do.
            if not os.access(settings.port, os.R_OK | os.W_OK):
                raise OSError("it does not exist, or may not be written")
            return
        self._port = open_port(settings.port, settings.baud)
        try:
            self._lower_lines(self._port)  # `open` hides that a port has no such lines
        except OSError:
            self._port.close()
            raise OSError("it has no RTS and DTR lines") from None

    def drive(self, signals: Signals, now_s: float) -> Outcome:
        if self._port is None:
            return Outcome(signals.pulses)
        self._set_line(self._port, self._settings.trip_line, bool(signals.trips))
        self._set_line(self._port, self._settings.heartbeat_line, self._square_wave.level(signals, now_s))
        if not self._settings.messages:
            self._port.cts  # noqa: B018 (raises once the adapter is unplugged)
            return Outcome(signals.pulses)
        if all(pulse in self._sent_s for pulse in signals.pulses):  # a new trip does not wait for this
            self._read_acknowledgements(self._port)
        delivered = frozenset(self._acknowledged)
        try:
            self._send(self._port, signals, now_s)
        except BlockingIOError:
            self._port.reset_output_buffer()  # a trip must not come out of the buffer late
            return Outcome(delivered, "the port takes no more data")
        silent = now_s - self._unanswered_since_s > UNANSWERED_LIMIT * self._settings.acknowledge_s
        return Outcome(delivered, "no acknowledgement from the receiver" if silent else None)

    def close(self) -> None:
        if self._port is not None:
            try:
                self._lower_lines(self._port)
            finally:
                self._port.close()

    def _send(self, port: serial.Serial, signals: Signals, now_s: float) -> None:
        self._sent_s = {pulse: self._sent_s.get(pulse, -math.inf) for pulse in signals.pulses}
        self._acknowledged.intersection_update(signals.pulses)
        for pulse, sent_s in self._sent_s.items():
            if now_s - sent_s >= self._settings.acknowledge_s and pulse not in self._acknowledged:
                kind = "TRIP" if pulse.stage in signals.trips else "TEST"
                self._write(port, Message.about(pulse.decision, kind, pulse.stage), now_s)
                self._sent_s[pulse] = now_s
        if signals.decision and self._beats.beat(signals, now_s):
            kind = "BEAT" if signals.armed else "TEST"
            self._write(port, Message.about(signals.decision, kind, LINK_CHECK), now_s)

    def _write(self, port: serial.Serial, message: Message, now_s: float) -> None:
        self._unanswered_since_s = min(self._unanswered_since_s, now_s)
        self._awaited.append(message.acknowledgement)
        # Not `port.write`: after any pause of this thread it reports a timeout, though all was written.
        line = message.encode()
        if os.write(port.fileno(), line) < len(line):
            raise BlockingIOError

    def _read_acknowledgements(self, port: serial.Serial) -> None:
        # Not `port.read`, whose `select` takes no descriptor above 1023. `in_waiting` raises once unplugged.
        for message in self._reader.feed(os.read(port.fileno(), port.in_waiting)):
            if message in self._awaited:
                self._unanswered_since_s = math.inf
                self._acknowledged.update(pulse for pulse in self._sent_s if message == _answer_to(pulse))

    def _set_line(self, port: serial.Serial, line: str | None, level: bool) -> None:
        if line and self._lines[line] != level:
            setattr(port, line, level)
            self._lines[line] = level

    def _lower_lines(self, port: serial.Serial) -> None:
        for line in self._lines:
            setattr(port, line, False)


def _answer_to(pulse: Pulse) -> Message:
    return Message.about(pulse.decision, "TRIP", pulse.stage).acknowledgement
