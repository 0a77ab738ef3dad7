"""A trip over a serial port: as a message that is repeated until acknowledged, or on RTS or DTR."""

import errno
import fcntl
import math
import os
import termios
from collections import deque
from contextlib import ExitStack, suppress

import serial

from nosepoint.errors import InputError
from nosepoint.outputs.modem_lines import ModemLines, read_lines
from nosepoint.outputs.serial_message import Message, MessageReader
from nosepoint.outputs.signals import LINK_CHECK, DriveResult, Heartbeat, Pulse, Signals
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
        if error.errno in (errno.EWOULDBLOCK, errno.EBUSY):
            raise OSError("another program is using it") from None
        raise OSError(os.strerror(error.errno) if error.errno else "it is not a serial port") from None
    except (termios.error, ValueError):
        raise OSError(f"it cannot be set to {baud} baud") from None
    return port


def require_safe_contact(settings: SerialSettings) -> None:
    """Not a rule of the site file, so that a site or a bundle with such a port can still be replayed."""
    if settings.trip_line and settings.messages:
        raise InputError(
            f"{settings.port} cannot carry both messages and a trip_line: at any speed but 0, a program that "
            "merely opens the port raises the line. Set `messages: false`, or remove trip_line."
        )
    if settings.trip_line and not settings.heartbeat_line:
        raise InputError(
            f"{settings.port} has a trip_line, which Linux raises for a moment when the port is first "
            "opened. Set heartbeat_line, and wire the contact behind a watchdog relay that it picks up."
        )


class SerialOutput:
    def __init__(self, settings: SerialSettings, armed: bool) -> None:
        self._settings = settings
        self._port: serial.Serial | None = None
        self._lines: ModemLines | None = None
        self._opened = ExitStack()
        self._reader = MessageReader()
        self._beats, self._square_wave = Heartbeat(BEAT_S), Heartbeat()
        self._sent_s: dict[Pulse, float] = {}
        self._awaited: deque[Message] = deque(maxlen=256)
        self._acknowledged: set[Pulse] = set()
        self._unanswered_since_s = math.inf
        if armed or not settings.trip_line:
            self._open()
        elif not os.access(settings.port, os.R_OK | os.W_OK):  # opening it could raise the contact
            raise OSError("it does not exist, or may not be written")

    def _open(self) -> None:
        settings = self._settings
        with ExitStack() as opened:
            self._port = open_port(settings.port, 0 if settings.trip_line else settings.baud)
            opened.callback(self._port.close)
            descriptor = self._port.fileno()
            with suppress(OSError):
                read_lines(descriptor)  # a pseudo-terminal has none, and would stay exclusive after a kill
                fcntl.ioctl(descriptor, termios.TIOCEXCL)
                opened.callback(fcntl.ioctl, descriptor, termios.TIOCNXCL)
            if settings.heartbeat_line or settings.trip_line:
                try:
                    self._lines = ModemLines(descriptor, settings)
                except (OSError, termios.error):
                    raise OSError("it has no RTS and DTR lines") from None
                opened.callback(self._lines.lower)
            self._opened = opened.pop_all()

    def drive(self, signals: Signals, now_s: float) -> DriveResult:
        if self._port is None:
            return DriveResult(asserted=signals.pulses)
        followed, problem = True, None
        if self._lines:
            followed = self._lines.set(bool(signals.trips), self._square_wave.level(signals, now_s), now_s)
            problem = self._lines.problem(now_s)
        if not self._settings.messages:
            return DriveResult(asserted=signals.pulses if followed else (), problem=problem)
        if all(pulse in self._sent_s for pulse in signals.pulses):  # a new trip does not wait for this
            self._read_acknowledgements(self._port)
        acknowledged = frozenset(self._acknowledged)
        try:
            self._send(self._port, signals, now_s)
        except BlockingIOError:
            self._port.reset_output_buffer()  # a trip must not come out of the buffer late
            return DriveResult(acknowledged, problem="the port takes no more data")
        if now_s - self._unanswered_since_s > UNANSWERED_LIMIT * self._settings.acknowledge_s:
            problem = "no acknowledgement from the receiver"
        return DriveResult(acknowledged, problem=problem)

    def close(self) -> None:
        self._opened.close()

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


def _answer_to(pulse: Pulse) -> Message:
    return Message.about(pulse.decision, "TRIP", pulse.stage).acknowledgement
