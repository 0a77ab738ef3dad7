"""The serial trigger's messages, one to a line of ASCII. No I/O.

    $NP1,KIND,TIME,STAGE,STATE,MARGIN*CRC        KIND is TRIP, TEST or BEAT
    $NP1,ACK,TIME,STAGE*CRC

CRC is four hexadecimal digits: the CRC-16 of C37.118, over what lies between `$` and `*`.
"""

import re
from binascii import crc_hqx
from typing import NamedTuple

from nosepoint.protection.decision import Decision

_LONGEST_LINE = 120
_LINE = re.compile(rb"(?P<body>.*)\*(?P<crc>[0-9A-Fa-f]{4})\r?")
_BODY = re.compile(r"NP1,(TRIP|TEST|BEAT|ACK),(-?\d+\.\d{3}),(\d{1,2})(?:,([a-z]+),(-?\d+\.\d\d|))?")


class Message(NamedTuple):
    kind: str
    time: str  # Unix seconds, kept as sent: with the stage, it identifies the message
    stage: int
    state: str = ""
    margin_percent: str = ""  # empty when unknown

    @classmethod
    def about(cls, decision: Decision, kind: str, stage: int) -> "Message":
        margin = "" if decision.margin_percent is None else f"{decision.margin_percent:.2f}"
        return cls(kind, f"{decision.time_s:.3f}", stage, decision.state, margin)

    @property
    def acknowledgement(self) -> "Message":
        return Message("ACK", self.time, self.stage)

    def encode(self) -> bytes:
        status = "" if self.kind == "ACK" else f",{self.state},{self.margin_percent}"
        body = f"NP1,{self.kind},{self.time},{self.stage}{status}".encode()
        return b"$%s*%04X\r\n" % (body, crc_hqx(body, 0xFFFF))


class MessageReader:
    """Noise costs the line that it hits, and no more: each `$` starts afresh."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Message]:
        *lines, rest = (self._partial + data).split(b"\n")
        self._partial = rest[-_LONGEST_LINE:]
        return [message for line in lines if (message := _parse(line[-_LONGEST_LINE:]))]


def _parse(line: bytes) -> Message | None:
    _, start, rest = line.rpartition(b"$")
    framed = _LINE.fullmatch(rest)
    if not start or not framed or int(framed["crc"], 16) != crc_hqx(framed["body"], 0xFFFF):
        return None
    fields = _BODY.fullmatch(framed["body"].decode("ascii", "replace"))
    if not fields:
        return None
    kind, time, stage, state, margin = fields.groups("")
    return Message(kind, time, int(stage), state, margin)
