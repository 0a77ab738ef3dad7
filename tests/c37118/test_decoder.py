"""Frames here are packed by hand, so that the decoder is not judged by our own encoder."""

import math
import struct

import numpy as np
import pytest

from nosepoint.c37118 import decoder as decoder_module
from nosepoint.c37118.data_frames import decode_frames
from nosepoint.c37118.decoder import StreamDecoder
from tests.c37118.support import SECOND, START, pack_cfg2, pack_data, pack_frame

FLOATS, INTEGER_POLAR, INTEGER_RECTANGULAR = 0b1110, 0b0001, 0b0000
CFG = pack_cfg2(FLOATS)


def data(value=100.0, **frame):
    return pack_data("H4f", 0, value, 0, 60, 0, **frame)


def decode_one(*frames):
    (sample,) = StreamDecoder().feed(b"".join(frames))
    return sample


def values(samples):
    return [sample.phasors[0].real for sample in samples]


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_frames_in_one_segment_or_a_byte_at_a_time(step):
    stream, decoder = CFG + data(1) + data(2), StreamDecoder()
    samples = [s for start in range(0, len(stream), step) for s in decoder.feed(stream[start : start + step])]
    assert values(samples) == [1, 2]
    assert (decoder.bad_checksums, decoder.problem) == (0, None)


def test_float_frequency_is_in_hertz_and_integer_frequency_is_a_deviation():
    assert decode_one(CFG, data()).frequency_hz == [60.0]
    sample = decode_one(pack_cfg2(INTEGER_POLAR), pack_data("HHhhh", 0, 1, 0, 25, -150))
    assert (sample.frequency_hz[0], sample.rocof_hz_per_s[0]) == pytest.approx((60.025, -1.5))
    sample = decode_one(pack_cfg2(INTEGER_POLAR, fnom=1), pack_data("HHhhh", 0, 1, 0, -25, 0))
    assert sample.frequency_hz[0] == pytest.approx(49.975)


def test_the_quality_byte_is_no_part_of_the_fraction():
    sample = decode_one(pack_cfg2(FLOATS, time_base=16_777_215), data(fracsec=0x0FC00000))
    assert (sample.time_ns - START) / SECOND == pytest.approx(0.75, abs=1e-7)
    assert sample.time_quality == 0x0F


def test_the_flags_of_time_base_are_no_part_of_it():
    sample = decode_one(pack_cfg2(FLOATS, time_base=0x80000064), data(fracsec=50))
    assert sample.time_ns == START + SECOND // 2


def test_a_frame_on_the_second_has_no_fraction():
    assert decode_one(pack_cfg2(FLOATS, time_base=16_777_215), data()).time_ns == START


def test_integer_polar_angle_and_unsigned_magnitude():
    sample = decode_one(pack_cfg2(INTEGER_POLAR, phunit=200_000), pack_data("HHhhh", 0, 32768, 15708, 0, 0))
    assert (abs(sample.phasors[0]), np.angle(sample.phasors[0])) == pytest.approx((65536, 1.5708))


@pytest.mark.parametrize(
    ("format_word", "pattern", "parts", "expected"),
    [
        (INTEGER_RECTANGULAR, "hh", (-32768, -32768), None),
        (INTEGER_RECTANGULAR, "hh", (-32768, 3), -32768 + 3j),
        (INTEGER_RECTANGULAR, "hh", (3, -32768), 3 - 32768j),
        (INTEGER_POLAR, "Hh", (5, -32768), None),
        (0b0010, "ff", (math.nan, 1), None),
        (0b0010, "ff", (1, math.inf), None),
        (0b0011, "ff", (1, math.inf), None),
        (0b0011, "If", (0x7F800001, 0), None),  # a signalling NaN
        (0b0010, "ff", (0, 0), 0),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_missing_phasor_is_nan_and_never_zero(format_word, pattern, parts, expected):
    (phasor,) = decode_one(pack_cfg2(format_word), pack_data(f"H{pattern}hh", 0, *parts, 0, 0)).phasors
    assert np.isnan([phasor.real, phasor.imag]).all() if expected is None else phasor == expected


def test_a_scale_of_zero_gives_an_unknown_phasor_and_not_an_open_line():
    sample = decode_one(pack_cfg2(INTEGER_POLAR, phunit=1 << 24), pack_data("HHhhh", 0, 500, 0, 0, 0))
    assert np.isnan(sample.phasors).all()
    assert np.isnan(decode_one(*cfg3_frames(cfg3_body(scale=0)), CFG3_DATA).phasors).all()


def test_a_missing_integer_frequency_is_nan():
    assert np.isnan(decode_one(pack_cfg2(INTEGER_POLAR), pack_data("HHhhh", 0, 1, 0, -32768, 0)).frequency_hz)


def test_a_negative_rate_is_seconds_per_frame():
    assert decode_one(pack_cfg2(FLOATS, rate=-5), data()).layout.frames_per_second == 0.2


def test_names_lose_their_padding_and_keep_their_accents():
    sample = decode_one(pack_cfg2(FLOATS, names=["Tensión\0\0junk"]), data())
    assert sample.layout.stations[0].phasor_names == ("Tensión",)


def test_data_before_its_configuration_is_not_lost():
    decoder = StreamDecoder()
    assert decoder.feed(data(1)) == []
    assert decoder.wants_configuration == {1}
    assert values(decoder.feed(CFG + data(2))) == [1, 2]
    assert (decoder.wants_configuration, decoder.undecoded_frames) == (set(), 0)


def test_only_so_much_data_waits_for_a_configuration():
    decoder = StreamDecoder(max_held_frames=2)
    assert values(decoder.feed(data(1) + data(2) + data(3) + CFG)) == [2, 3]
    assert decoder.undecoded_frames == 1


def test_a_repeated_configuration_keeps_the_layout_and_the_data():
    first, second = StreamDecoder().feed(CFG + data(1) + pack_cfg2(FLOATS, second=5) + data(2))
    assert first.layout is second.layout


def test_a_new_configuration_applies_from_where_it_stands_even_if_its_data_came_first():
    wider = pack_data("H6f", 0, 7, 0, 8, 0, 60, 0)
    old, early, new = StreamDecoder().feed(CFG + data() + wider + pack_cfg2(FLOATS, ["I", "V2"]) + wider)
    assert old.layout.stations[0].phasor_names == ("V",)
    assert early.layout is new.layout
    assert dict(zip(new.layout.stations[0].phasor_names, new.phasors, strict=True)) == {"I": 7, "V2": 8}


def test_cfg1_never_replaces_cfg2():
    capability = pack_cfg2(FLOATS, ["COULD"], kind=2)
    first, second = StreamDecoder().feed(capability + data() + CFG + capability + data())
    assert [sample.layout.stations[0].phasor_names for sample in (first, second)] == [("COULD",), ("V",)]


def test_each_idcode_has_its_own_configuration():
    other = pack_cfg2(INTEGER_RECTANGULAR, stream_id=2), pack_data("Hhhhh", 0, 9, 0, 0, 0, stream_id=2)
    samples = StreamDecoder().feed(CFG + other[0] + data(1) + other[1])
    assert [sample.layout.stream_id for sample in samples] == [1, 2]
    assert values(samples) == pytest.approx([1, 9])


def test_streams_decoded_together_keep_their_own_names_scales_times_and_gaps():
    settings = [{}, {"names": ["I"], "time_base": 100}, {"phunit": 200_000}, {"fnom": 1}, {}]
    gathered = []
    for n, own in enumerate(settings):
        decoder, angle = StreamDecoder(), -32768 if n == 4 else 0
        decoder.accept(pack_cfg2(INTEGER_POLAR, **own))
        gathered += decoder.accept(pack_data("HHhhh", n, 10 + n, angle, n, 0, fracsec=50))
    samples = decode_frames(gathered)
    assert values(samples) == pytest.approx([10, 11, 24, 13, math.nan], nan_ok=True)
    assert [s.frequency_hz[0] for s in samples] == pytest.approx([60, 60.001, 60.002, 50.003, 60.004])
    assert [s.status[0] for s in samples] == [0, 1, 2, 3, 4]
    assert [s.layout.stations[0].phasor_names[0] for s in samples] == list("VIVVV")
    assert [s.time_ns - START for s in samples[:2]] == [50_000, SECOND // 2]


def test_a_sample_can_be_rebuilt_from_its_raw_frames():
    sample = decode_one(CFG, data(3, fracsec=17))
    again = decode_one(sample.layout.configuration, sample.frame)
    assert (again.time_ns, again.phasors) == (sample.time_ns, 3)
    assert again.layout.stations == sample.layout.stations


def cfg3_body(name="Ünterwerk with a long name", scale=2.0):
    def counted(text):
        return bytes([len(text.encode())]) + text.encode()

    station = counted(name) + struct.pack(">H16x4H", 5, 0b1011, 1, 1, 0) + counted("I") + counted("MW")
    station += struct.pack(">HBBff", 0, 0b1001, 0, scale, 0.25) + struct.pack(">ff", 10, 1)
    station += struct.pack(">fffcii", 0, 0, 0, b"P", 0, 0) + struct.pack(">HH", 1, 0)
    return struct.pack(">IH", 1000, 1) + station + struct.pack(">h", 25)


def cfg3_frames(body, cuts=()):
    parts = [body[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    indices = [*range(1, len(parts)), 0xFFFF] if cuts else [0]
    return [
        pack_frame(5, struct.pack(">H", n) + part, version=2) for n, part in zip(indices, parts, strict=True)
    ]


CFG3_DATA = pack_data("H4fh", 0, 100, 1, 50, 0, 7)


@pytest.mark.parametrize("cuts", [(), (9,), (3, 20, 61)])
def test_cfg3_whole_or_in_fragments(cuts):
    sample = decode_one(*cfg3_frames(cfg3_body(), cuts), CFG3_DATA)
    (station,) = sample.layout.stations
    assert (station.name, station.nominal_hz) == ("Ünterwerk with a long name", 50)
    assert station.phasor_kinds == ("current",)
    assert (sample.phasors[0], sample.analogs[0]) == pytest.approx((200 * np.exp(0.75j), 71))
    assert decode_one(sample.layout.configuration, sample.frame).phasors == sample.phasors


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_fragment_is_named_and_the_next_whole_configuration_is_taken(lost):
    frames, decoder = cfg3_frames(cfg3_body(), (3, 20, 61)), StreamDecoder()
    assert decoder.feed(b"".join(frames[:lost] + frames[lost + 1 :]) + CFG3_DATA) == []
    assert "stream 1" in decoder.problem
    assert len(decoder.feed(b"".join(frames))) == 1


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pack_cfg2(FLOATS, time_base=0), "TIME_BASE of 0"),
        (pack_cfg2(FLOATS, rate=0), "DATA_RATE of 0"),
        (pack_cfg2(FLOATS, rate=1001), "the limit is 1000"),
        (pack_frame(3, struct.pack(">IHh", 1000, 0, 30)), "NUM_PMU of 0"),
        (pack_frame(3, struct.pack(">IH", 1000, 65535)), "ends before"),
        (pack_frame(3, CFG[14:-2] + b"\0\0"), "2 bytes longer"),
        (cfg3_frames(cfg3_body(scale=math.nan))[0], "not a number"),
    ],
)
def test_a_broken_configuration_is_named_and_the_old_one_is_not_used(frame, cause):
    decoder = StreamDecoder()
    assert values(decoder.feed(CFG + data(1) + frame + data(2))) == [1]
    assert cause in decoder.problem


def test_the_2024_edition_is_refused_by_name():
    decoder = StreamDecoder()
    assert decoder.feed(pack_frame(12, bytes(40), version=3)) == []
    assert "C37.118.2-2024" in decoder.problem


@pytest.mark.parametrize(
    ("limit", "most"), [("MAX_STREAMS", 3), ("MAX_STATIONS", 3), ("MAX_CONFIGURATION_BYTES", 200)]
)
def test_limits_hold_over_all_streams_and_changes_do_not_use_them_up(monkeypatch, limit, most):
    monkeypatch.setattr(decoder_module, limit, most)
    decoder = StreamDecoder()
    decoder.feed(b"".join(pack_cfg2(FLOATS, [f"V{n}"]) for n in range(10)))
    assert not decoder.is_over_limit
    five_streams = b"".join(pack_cfg2(FLOATS, stream_id=n) + data(stream_id=n) for n in range(1, 6))
    assert len(decoder.feed(five_streams)) == 3
    assert decoder.is_over_limit
    assert "limit" in decoder.problem
