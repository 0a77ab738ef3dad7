"""An IEC 61850-8-1 GOOSE message as an Ethernet frame. No I/O."""

import struct
from dataclasses import dataclass

from nosepoint.site.outputs import GooseSettings

_VLAN_TAG, _GOOSE = 0x8100, 0x88B8
_QUALITY_INVALID, _QUALITY_TEST = 0x4000, 0x0010  # of 13 bits, left-aligned in 16
_TIME_ACCURACY_BITS = 10  # a millisecond


@dataclass(frozen=True)
class GooseState:
    """The data set is each value followed by its quality."""

    values: tuple[bool, ...]
    valid: bool
    test: bool


@dataclass(frozen=True)
class GooseHeader:
    changed_at_s: float  # Unix time
    state_number: int
    sequence_number: int
    time_to_live_ms: int


def goose_frame(settings: GooseSettings, source: bytes, header: GooseHeader, state: GooseState) -> bytes:
    quality = _QUALITY_INVALID * (not state.valid) | _QUALITY_TEST * state.test
    data = b"".join(
        _element(0x83, bytes([value])) + _element(0x84, struct.pack(">BH", 3, quality))
        for value in state.values
    )
    fields = [
        settings.control_block.encode(),
        _unsigned(header.time_to_live_ms),
        settings.data_set.encode(),
        settings.goose_id.encode(),
        (round(header.changed_at_s * 2**24) % 2**56).to_bytes(7, "big") + bytes([_TIME_ACCURACY_BITS]),
        _unsigned(header.state_number),
        _unsigned(header.sequence_number),
        bytes([False]),  # simulation: that flag is a test set's, whose stream takes the real one's place
        _unsigned(settings.revision),
        bytes([False]),  # needs commissioning
        _unsigned(2 * len(state.values)),
    ]
    tagged = b"".join(_element(0x80 + tag, field) for tag, field in enumerate(fields))
    pdu = _element(0x61, tagged + _element(0xAB, data))
    destination = bytes.fromhex(settings.destination.replace(":", "").replace("-", ""))
    link = struct.pack(">HHH", _VLAN_TAG, settings.priority << 13 | settings.vlan, _GOOSE)
    opening = struct.pack(">4H", settings.app_id, 8 + len(pdu), 0, 0)
    return destination + source + link + opening + pdu


def _unsigned(value: int) -> bytes:
    """BER integers are signed, so a top bit that is set needs a zero byte before it."""
    return value.to_bytes(value.bit_length() // 8 + 1, "big")


def _element(tag: int, content: bytes) -> bytes:
    size = len(content)
    length = [size] if size < 0x80 else [0x81, size] if size < 0x100 else [0x82, *divmod(size, 0x100)]
    return bytes([tag, *length]) + content
