from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.c37118.configuration import Encoding, NumberFormat, group_into_streams
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import FrameError, FrameType
from nosepoint.c37118.samples import Layout, Station
from nosepoint.c37118.splitter import FrameSplitter
from tests.c37118.support import SECOND, START, make_layout, make_sample
from tools.any_format import AnyFormatEncoder, plain_encoding

names = st.text("ABC é_1", min_size=1, max_size=8).map(str.strip)


@st.composite
def stations(draw):
    phasors = draw(st.lists(st.tuples(names, st.sampled_from(["voltage", "current"])), max_size=4))
    station = Station(
        draw(names),
        draw(st.integers(0, 65_535)),
        draw(st.sampled_from([50, 60])),
        tuple(name for name, _ in phasors),
        tuple(kind for _, kind in phasors),
        tuple(draw(st.lists(names, max_size=3))),
        ("BIT",) * 16 * draw(st.integers(0, 2)),
    )
    word = NumberFormat(draw(st.integers(0, 15)))
    return station, plain_encoding(station, word, 1.0 if NumberFormat.FLOAT_PHASORS in word else 0.05)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(stations(), min_size=1, max_size=5),
    st.sampled_from([FrameType.CFG1, FrameType.CFG2, FrameType.CFG3]),
    st.integers(1000, 16_777_215),
    st.integers(0, SECOND),
)
def test_any_mix_of_formats_comes_back_within_its_resolution(blocks, kind, time_base, fraction_ns):
    layout = Layout(3, 30, tuple(station for station, _ in blocks))
    rng = np.random.default_rng(time_base)
    sent = make_sample(layout, START + fraction_ns, time_quality=0x25)
    count = len(sent.phasors)
    phasors = rng.uniform(0, 1000, count) * np.exp(1j * rng.uniform(-3.14, 3.14, count))
    sent = replace(
        sent,
        phasors=np.where(rng.random(count) < 0.2, np.nan, phasors),
        frequency_hz=sent.frequency_hz + rng.uniform(-2, 2, len(blocks)),
        status=rng.integers(0, 1 << 16, len(blocks)),
        digital_words=rng.integers(0, 1 << 16, len(sent.digital_words)),
    )
    encoder = AnyFormatEncoder(layout, [encoding for _, encoding in blocks], time_base)
    (got,) = StreamDecoder().feed(encoder.configuration(START, kind) + encoder.data(sent))
    assert got.layout.stations == layout.stations
    assert abs(got.time_ns - sent.time_ns) <= SECOND / time_base / 2 + 1
    np.testing.assert_allclose(got.phasors, sent.phasors, atol=0.06, rtol=0)
    np.testing.assert_allclose(got.frequency_hz, sent.frequency_hz, atol=0.00051, rtol=0)
    for name in ("status", "digital_words", "analogs", "time_quality"):
        np.testing.assert_array_equal(getattr(got, name), getattr(sent, name))


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.lists(stations(), min_size=1, max_size=5), st.integers(0, SECOND))
def test_what_we_send_is_what_a_plain_writer_of_floats_would(blocks, fraction_ns):
    layout = Layout(3, 30, tuple(station for station, _ in blocks))
    plain = AnyFormatEncoder(layout, [plain_encoding(one, NumberFormat.FLOATS) for one in layout.stations])
    sample, ours = make_sample(layout, START + fraction_ns, time_quality=0x25), StreamEncoder(layout)
    assert ours.configuration(START) + ours.data(sample) == plain.configuration(START) + plain.data(sample)


@pytest.mark.parametrize("phasors", [1, 2, 7])
@pytest.mark.parametrize("word", range(4))
def test_a_frame_decodes_to_the_same_bits_alone_as_among_others(word, phasors):
    """A replay must see what the live run saw, however the frames were gathered."""
    layout = make_layout(names=[f"V{n}" for n in range(phasors)])
    encoding = Encoding(NumberFormat(word), (0.3,) * phasors, (0.7,) * phasors, (), ())
    encoder, decoder = AnyFormatEncoder(layout, [encoding]), StreamDecoder()
    frames = [encoder.data(make_sample(layout, START, 10.1 * k)) for k in range(37)]
    together = decoder.feed(encoder.configuration(kind=FrameType.CFG3) + b"".join(frames))
    alone = [sample for frame in frames for sample in decoder.feed(frame)]
    assert [s.phasors.tolist() for s in together] == [s.phasors.tolist() for s in alone]
    assert len(alone) == 37


def test_the_change_bit_of_any_station_asks_for_the_configuration():
    layout = make_layout(pmus=3)
    encoder, decoder = StreamEncoder(layout), StreamDecoder()
    decoder.feed(encoder.configuration() + encoder.data(make_sample(layout, START, status=0xFBFF)))
    assert not decoder.wants_configuration
    decoder.feed(encoder.data(replace(make_sample(layout, START), status=np.array([0, 0, 0x0400]))))
    assert decoder.wants_configuration == {1}


@pytest.mark.parametrize(("time_ns", "second"), [(START, 0), (START - 30, 0), (START + SECOND - 400, 1)])
def test_a_stamp_on_the_second_is_written_with_no_fraction(time_ns, second):
    layout = make_layout()
    frame = StreamEncoder(layout).data(make_sample(layout, time_ns))
    assert frame[6:14] == (START // SECOND + second).to_bytes(4, "big") + bytes(4)


def test_a_layout_too_large_for_cfg2_goes_as_cfg3_fragments_or_as_several_streams():
    layout = make_layout(pmus=700, names=("V", "I1", "I2", "I3"))
    encoder = StreamEncoder(layout)
    with pytest.raises(FrameError, match="several streams"):
        encoder.configuration()
    fragments = encoder.configuration(kind=FrameType.CFG3)
    assert len(FrameSplitter().feed(fragments)) == 2
    (got,) = StreamDecoder().feed(fragments + encoder.data(make_sample(layout, START)))
    assert got.layout.stations == layout.stations
    first, second = (Layout(1, 30, layout.stations[group]) for group in group_into_streams(layout.stations))
    assert first.stations + second.stations == layout.stations
    assert 65_535 - 110 < len(StreamEncoder(first).configuration()) <= 65_535


def test_cfg2_after_cfg3_does_not_shorten_the_names():
    layout = make_layout(names=("V of the northern busbar",))
    encoder = StreamEncoder(layout)
    data = encoder.data(make_sample(layout, START))
    first, second = StreamDecoder().feed(
        encoder.configuration(kind=FrameType.CFG3) + data + encoder.configuration() + data
    )
    assert second.layout is first.layout


def test_what_a_frame_cannot_carry_is_refused():
    layout = make_layout()
    with pytest.raises(FrameError, match="whole number"):
        StreamEncoder(make_layout(rate=29.97)).configuration()
    with pytest.raises(FrameError, match="1970"):
        StreamEncoder(layout).data(make_sample(layout, -SECOND))
