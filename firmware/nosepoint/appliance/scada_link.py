"""The appliance's side of SCADA. It starts the outstations' process and feeds it, without ever waiting.

A master's requests are parsed in that process, so no frame shares the GIL with them.
"""

import json
import logging
import math
import socket
import sys
import time
from contextlib import suppress
from importlib.util import find_spec

from nosepoint.appliance.child import start_child
from nosepoint.appliance.status import Status
from nosepoint.errors import InputError
from nosepoint.saved import to_plain
from nosepoint.scada.points import point_sources
from nosepoint.site.loader import LoadedSite

UPDATE_EVERY_S = 0.2  # and at once when the scheme's state, an alarm or the trust changes

_LONGEST_BACKLOG_BYTES = 2**18

log = logging.getLogger("nosepoint")


def require_scada_libraries(site: LoadedSite) -> None:
    if site.settings.scada.dnp3 and sys.version_info < (3, 11):
        raise InputError("`scada.dnp3` needs Python 3.11 or later. Install nosepoint under one.")
    for extra, package in (("dnp3", "py1815"), ("iec104", "hat")):
        if getattr(site.settings.scada, extra) and find_spec(package) is None:
            raise InputError(f"`scada.{extra}` needs a library. Install nosepoint with its [{extra}] extra.")


class ScadaLink:
    def __init__(self, site: LoadedSite) -> None:
        require_scada_libraries(site)
        self.failure: str | None = None
        self.has_ended = False  # and must be closed and started again
        self._sources = point_sources(site.settings)
        self._summary: object = None
        self._updated_s = -math.inf
        self._channel, theirs = socket.socketpair()
        try:
            with theirs:
                self.process = start_child("nosepoint.scada", [theirs.fileno()])
        except OSError as error:
            self._channel.close()
            raise InputError(f"The outstations' process cannot be started: {error}") from None
        self._channel.setblocking(False)
        self._unsent, self._received = bytearray(), b""
        points = to_plain([source.point for source in self._sources])
        settings = site.settings.scada.model_dump(mode="json", exclude_none=True)
        self._send({"settings": settings, "points": points})

    def publish(self, status: Status) -> None:
        instant, decision, now_s = status.instant, status.instant.decision, time.monotonic()
        alarms = decision.alarm, decision.n1_alarm, decision.block_alarm, decision.generation_alarm
        transfers = [transfer.alarm for transfer in instant.transfers.values()]
        trust = instant.margin_trusted, instant.margin is None
        summary = decision.state, decision.tripped_stages, alarms, transfers, trust, tuple(status.alarms)
        if summary != self._summary or now_s - self._updated_s >= UPDATE_EVERY_S:
            self._summary, self._updated_s = summary, now_s
            try:
                line = status.line(with_indices=False)
                self._send([instant.time_s, [source.read(line) for source in self._sources]])
            except Exception as error:  # a copy for the control room must never stop protection
                self._give_up(f"could not be fed ({error!r})")

    def upkeep(self) -> None:
        self._flush()
        try:
            received = self._channel.recv(4096)
        except BlockingIOError:
            return
        except OSError:
            received = b""
        if not received:
            self._give_up("ended")
        *lines, self._received = (self._received + received).split(b"\n")
        for message in map(json.loads, lines):
            self.failure = message.get("failure", self.failure)
            if "refused" in message:
                log.warning("%s", message["refused"])

    def close(self) -> None:
        self._channel.close()
        self.process.kill()  # it holds nothing that needs saving
        self.process.poll()  # `subprocess` reaps it later if it has not gone yet

    def _send(self, message: object) -> None:
        self._unsent += json.dumps(message).encode() + b"\n"
        self._flush()
        if len(self._unsent) > _LONGEST_BACKLOG_BYTES:
            self._give_up("does not respond")

    def _flush(self) -> None:
        if self._unsent:
            with suppress(OSError):
                del self._unsent[: self._channel.send(self._unsent)]

    def _give_up(self, what: str) -> None:
        self.has_ended, self.failure = True, f"the outstations' process {what}, and is started again"
