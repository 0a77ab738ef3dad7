"""What all frames share: SYNC, FRAMESIZE, IDCODE, SOC, FRACSEC, a body and a checksum."""

import struct
from binascii import crc_hqx
from enum import IntEnum

from nosepoint.errors import InputError

SECOND_NS = 1_000_000_000
END_OF_TIME_NS = 2**32 * SECOND_NS  # where SOC runs out, in 2106
TIME_BASE = 1_000_000  # of the frames that we send
PREFIX = struct.Struct(">BBHHII")  # 0xAA, type and version, FRAMESIZE, IDCODE, SOC, FRACSEC
OVERHEAD_BYTES = PREFIX.size + 2
MAX_FRAME_BYTES = 65_535
MAX_BODY_BYTES = MAX_FRAME_BYTES - OVERHEAD_BYTES


class FrameError(InputError):
    """Bytes that cannot be read as C37.118, or values that it cannot carry."""


class LimitError(FrameError):
    """Well-formed frames that ask for more than we hold."""


class FrameType(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_HEADER = 3
    SEND_CFG1 = 4
    SEND_CFG2 = 5
    SEND_CFG3 = 6


def frame_type(frame: bytes) -> int:
    return frame[1] >> 4


def stream_id_of(frame: bytes) -> int:
    return frame[4] << 8 | frame[5]


def body_of(frame: bytes) -> bytes:
    return frame[PREFIX.size : -2]


def with_checksum(unchecked: bytes) -> bytes:
    return unchecked + crc_hqx(unchecked, 0xFFFF).to_bytes(2, "big")


def build_frame(
    kind: FrameType, stream_id: int, body: bytes, time_ns: int = 0, time_quality: int = 0, version: int = 2
) -> bytes:
    if len(body) > MAX_BODY_BYTES:
        raise FrameError(
            f"stream {stream_id} needs a {kind.name} frame of {len(body) + OVERHEAD_BYTES:,} bytes, and "
            f"C37.118 allows {MAX_FRAME_BYTES:,}; spread its PMUs over several streams"
        )
    # Rounding before the split lets a fraction that rounds up carry into the second.
    second, fraction = divmod((time_ns * TIME_BASE + SECOND_NS // 2) // SECOND_NS, TIME_BASE)
    if not 0 <= second < 1 << 32:
        raise FrameError(f"C37.118 carries times from 1970 to 2106, and Unix time {second} is outside them")
    size = len(body) + OVERHEAD_BYTES
    prefix = PREFIX.pack(0xAA, kind << 4 | version, size, stream_id, second, time_quality << 24 | fraction)
    return with_checksum(prefix + body)


def command_frame(stream_id: int, command: Command, time_ns: int = 0) -> bytes:
    # Devices of both editions take version 1, except for the command that 2011 added.
    version = 2 if command is Command.SEND_CFG3 else 1
    return build_frame(FrameType.COMMAND, stream_id, command.to_bytes(2, "big"), time_ns, version=version)


def command_of(frame: bytes) -> Command | None:
    """None for any other type of frame, and for extended and user-defined commands."""
    code = int.from_bytes(body_of(frame)[:2], "big")
    known = frame_type(frame) == FrameType.COMMAND and Command.STOP <= code <= Command.SEND_CFG3
    return Command(code) if known else None
