"""The far end of the serial trigger: a relay that acknowledges every message and acts once on each trip."""

import os
import select
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.outputs.serial_message import Message, MessageReader
from nosepoint.outputs.serial_port import open_port
from nosepoint.protection.decision import Trip
from nosepoint.simulation.terminal import PseudoTerminal

BAUD = 115200


class Relay:
    """Listens on a serial port, or else on a new pseudo-terminal, which `link` may name."""

    def __init__(self, device: str | None = None, link: Path | None = None) -> None:
        self._close: Callable[[], None]
        if device is None:
            terminal = PseudoTerminal(link)
            self.device, self._line, self._close = terminal.path, terminal.descriptor, terminal.close
        else:
            try:
                port = open_port(device, BAUD)
            except OSError as error:
                raise InputError(f"Cannot listen for trips on {device}: {error}.") from None
            self.device, self._line, self._close = device, port.fileno(), port.close
        os.set_blocking(self._line, False)
        self._reader = MessageReader()
        self._obeyed: deque[Message] = deque(maxlen=256)  # by time and stage alone

    def poll(self, timeout_s: float = 0) -> list[Trip]:
        """The trips that are new. A repeat is acknowledged again, and a test operates nothing."""
        trips = []
        if select.select([self._line], [], [], timeout_s)[0]:
            for message in self._reader.feed(os.read(self._line, 65536)):
                if message.kind != "ACK":
                    self._acknowledge(message)
                if message.kind == "TRIP" and message.acknowledgement not in self._obeyed:
                    self._obeyed.append(message.acknowledgement)
                    trips.append(Trip(message.stage))
        return trips

    def close(self) -> None:
        self._close()

    def _acknowledge(self, message: Message) -> None:
        with suppress(BlockingIOError):  # nobody is reading the answers
            os.write(self._line, message.acknowledgement.encode())
