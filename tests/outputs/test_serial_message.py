from hypothesis import given
from hypothesis import strategies as st

from nosepoint.outputs.serial_message import Message, MessageReader
from tests.outputs.support import decision

TRIP = Message.about(decision(2), "TRIP", 2)


def crc_bit_by_bit(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 * (crc >> 15)) & 0xFFFF
    return crc


def test_the_messages_are_as_documented():
    assert crc_bit_by_bit(b"123456789") == 0x29B1
    unknown = Message.about(decision(state="blocked", margin_percent=None), "BEAT", 0)
    for message, body in [
        (TRIP, b"NP1,TRIP,1767225612.500,2,tripped,3.52"),
        (TRIP.acknowledgement, b"NP1,ACK,1767225612.500,2"),
        (unknown, b"NP1,BEAT,1767225612.500,0,blocked,"),
    ]:
        assert message.encode() == b"$%s*%04X\r\n" % (body, crc_bit_by_bit(body))
        assert MessageReader().feed(message.encode()) == [message]


def test_no_flipped_bit_makes_another_message():
    line = TRIP.encode()
    for place in range(len(line)):
        for bit in range(8):
            damaged = line[:place] + bytes([line[place] ^ 1 << bit]) + line[place + 1 :]
            assert MessageReader().feed(damaged) in ([], [TRIP])  # the checksum's letters may change case


@given(st.binary(max_size=400), st.integers(1, 50))
def test_a_message_is_found_after_any_noise_in_any_pieces(noise, size):
    reader, data = MessageReader(), noise + TRIP.encode()
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert [found for piece in pieces for found in reader.feed(piece)] == [TRIP]


def test_the_manuals_example_is_valid(pytestconfig):
    example = (pytestconfig.rootpath / "docs/outputs.md").read_bytes().split(b"```text")[1].split(b"```")[0]
    assert MessageReader().feed(example)[2:] == [TRIP, TRIP.acknowledgement]
