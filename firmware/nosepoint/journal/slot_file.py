"""A small file that is rewritten in place, so that it needs no free space and survives a crash.

It has two slots of fixed size, written in turn, each with a sequence number and a checksum. A write that is
cut short leaves the slot before it in force.
"""

import os
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

from nosepoint.writing import replacing

_HEADER = struct.Struct(">8sIQI")  # magic, CRC-32 of the rest, sequence, length


@dataclass(frozen=True)
class SlotFormat:
    magic: bytes
    slot_bytes: int

    @property
    def capacity_bytes(self) -> int:
        return self.slot_bytes - _HEADER.size

    def create(self, path: Path, body: bytes) -> None:
        with replacing(path) as file:
            for sequence in (0, 1):
                slot = self._encode(sequence, body)
                file.write(slot + os.urandom(self.slot_bytes - len(slot)))  # zeros may be given no room

    def read(self, path: Path) -> tuple[int, bytes] | None:
        """The newest slot's sequence number and body. None if neither is sound."""
        content = path.read_bytes().ljust(2 * self.slot_bytes, b"\0")
        slots = []
        for offset in (0, self.slot_bytes):
            magic, checksum, sequence, length = _HEADER.unpack_from(content, offset)
            body = content[offset + _HEADER.size :][:length]
            if magic == self.magic and checksum == _checksum(sequence, body):
                slots.append((sequence, body))
        return max(slots, default=None)

    def write(self, descriptor: int, sequence: int, body: bytes) -> None:
        assert len(body) <= self.capacity_bytes
        slot = self._encode(sequence, body)
        if os.pwrite(descriptor, slot, sequence % 2 * self.slot_bytes) < len(slot):
            raise OSError("it was written only in part")

    def _encode(self, sequence: int, body: bytes) -> bytes:
        return _HEADER.pack(self.magic, _checksum(sequence, body), sequence, len(body)) + body


def _checksum(sequence: int, body: bytes) -> int:
    return zlib.crc32(sequence.to_bytes(8, "big") + body)
