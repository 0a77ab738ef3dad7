from dataclasses import replace

import numpy as np
import pytest

from nosepoint.c37118.configuration import Encoding, NumberFormat
from nosepoint.c37118.configuration_reader import read_configuration
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import Command, FrameType, build_frame, command_frame
from nosepoint.c37118.samples import Layout, Station
from nosepoint.sources.capture import read_capture
from tests.c37118.support import SECOND, START, dissect, dissect_frames, make_layout, make_sample
from tools.any_format import AnyFormatEncoder, plain_encoding

PRINTED = 0.0008  # tshark rounds each part of a phasor to three decimals


def assert_agrees(sample, shown, time_base):
    assert sample.layout.stream_id == shown.integers("idcode_stream_source")[0]
    fraction_ns = shown.integers("fracsec_raw")[0] * SECOND / time_base
    assert sample.time_ns - shown.second * SECOND == pytest.approx(fraction_ns, abs=0.5)
    names = [name for station in sample.layout.stations for name in station.phasor_names]
    assert names == [name.strip() for name in shown.values["phasor"]]
    assert np.abs(sample.phasors - shown.phasors).max() <= PRINTED
    assert np.abs(sample.frequency_hz - shown.frequencies_hz).max() < 1e-4
    rocof = np.ravel(shown.numbers("rate_change_frequency", r": ([-+.\de]+)"))
    assert np.abs(sample.rocof_hz_per_s - rocof).max() < 1e-4
    assert sample.status.tolist() == shown.integers("data.status")
    assert sample.digital_words.tolist() == shown.integers("digital_status_word")


@pytest.mark.parametrize(
    ("name", "count", "first_s", "station", "first_volts", "first_degrees"),
    [
        ("1PMU_TCP", 252, 1217606730.12, "Blue PMU", 100044.349, -89.929),
        ("1PMU_UDP", 356, 1217607491.58, "PMU1", 100.078, -89.802),
        ("2PMUsInSync_TCP", 3002, 1217606479.24, "Blue PMU", 100043.219, -89.929),
    ],
)
def test_every_frame_of_a_real_capture(test_data, name, count, first_s, station, first_volts, first_degrees):
    path = test_data / "c37118" / f"{name}.pcap"
    samples, frames = list(read_capture(path)), dissect(path)
    time_bases = {
        frame.integers("idcode_stream_source")[0]: frame.integers("conf.timebase")[0]
        for frame in frames
        if "conf.timebase" in frame.values
    }
    data = [frame for frame in frames if frame.integers("frtype") == [0]]
    assert len(samples) == len(data) == count
    for sample, shown in zip(samples, data, strict=True):
        assert_agrees(sample, shown, time_bases[sample.layout.stream_id])
    assert samples[0].time_ns / SECOND == pytest.approx(first_s, abs=1e-6)
    assert samples[0].layout.stations[0].name == station
    assert abs(samples[0].phasors[0]) == pytest.approx(first_volts, abs=1e-3)
    assert np.angle(samples[0].phasors[0], deg=True) == pytest.approx(first_degrees, abs=1e-3)


STATION = Station("NORTH", 9, 50, ("V", "I"), ("voltage", "current"), ("MW",), ("BREAKER",) + ("",) * 15)
LAYOUT = Layout(77, 50, (STATION, replace(STATION, name="SOUTH", idcode=10)))
SAMPLE = replace(
    make_sample(LAYOUT, START + 740_000_000, value=1234.5, status=0x0800),
    frequency_hz=np.array([50.025, 49.5]),
    rocof_hz_per_s=np.array([-0.25, 1.5]),
)


@pytest.mark.parametrize("kind", [FrameType.CFG2, FrameType.CFG3])
def test_tshark_reads_what_we_write_and_every_other_number_format_as_we_do(tmp_path, kind):
    frames = [StreamEncoder(LAYOUT).configuration(START, kind), StreamEncoder(LAYOUT).data(SAMPLE)]
    for word in range(16):
        scale = 1.0 if word & NumberFormat.FLOAT_PHASORS else 0.125
        encoder = AnyFormatEncoder(LAYOUT, [plain_encoding(STATION, NumberFormat(word), scale)] * 2)
        frames += [encoder.configuration(START, kind), encoder.data(SAMPLE)]
    shown_frames = dissect_frames(frames, tmp_path)[1::2]
    for ours, shown in zip(StreamDecoder().feed(b"".join(frames)), shown_frames, strict=True):
        assert_agrees(ours, shown, 1_000_000)
        assert np.abs(shown.phasors - SAMPLE.phasors).max() < 0.125
        assert shown.frequencies_hz == pytest.approx([50.025, 49.5])
        assert [float(line.split(", ")[1].split()[0]) for line in shown.lines["analog_value"]] == [0, 1]


def test_tshark_applies_cfg3_scales_and_angles_as_we_do(tmp_path):
    frames = []
    for word in range(2):  # on floats, tshark 4.0 leaves out the scale that the standard asks for
        encoding = Encoding(NumberFormat(word), (0.25, 0.5), (0.5, -0.125), (2.0,), (-4.0,))
        encoder = AnyFormatEncoder(LAYOUT, [encoding] * 2)
        frames += [encoder.configuration(START, FrameType.CFG3), encoder.data(SAMPLE)]
    shown_frames = dissect_frames(frames, tmp_path)[1::2]
    for ours, shown in zip(StreamDecoder().feed(b"".join(frames)), shown_frames, strict=True):
        polar = np.array(shown.numbers("phasor", r",\s*(\S+?)[VA] ∠\s*(\S+)°"))
        assert np.abs(ours.phasors) == pytest.approx(polar[:, 0], abs=1e-3)
        assert np.angle(ours.phasors, deg=True) == pytest.approx(polar[:, 1], abs=1e-3)


def test_tshark_accepts_our_commands_header_and_cfg1(tmp_path):
    encoder = StreamEncoder(LAYOUT)
    frames = [command_frame(77, command, START) for command in Command]
    frames += [
        build_frame(FrameType.HEADER, 77, b"Nosepoint", START),
        encoder.configuration(START, FrameType.CFG1),
    ]
    *commands, header, cfg1 = dissect_frames(frames, tmp_path)
    assert [frame.integers("command")[0] for frame in commands] == [1, 2, 3, 4, 5, 6]
    assert header.integers("frtype") == [1]
    assert (cfg1.integers("frtype"), cfg1.integers("conf.numpmu")) == ([2], [2])


def test_cfg3_says_which_phase_or_sequence_each_phasor_is(tmp_path):
    names = {
        "VA": 4,
        "VBLPM": 5,
        "I Phase C": 6,
        "Voltage Bus A": 1,
        "IL1": 4,
        "IL2": 5,
        "IL3": 6,
        "V": 1,
        "V0": 0,
        "V1": 1,
        "V2": 2,
        "I1": 1,
        "I2": 1,
        "I3": 1,
        "I2WPM": 2,
        "V BUS 1 BPV": 5,
        "VAB": 3,
    }
    frame = StreamEncoder(make_layout(names=list(names))).configuration(kind=FrameType.CFG3)
    (dissected,) = dissect_frames([frame], tmp_path)
    assert dissected.integers("conf.phasor_component") == list(names.values())
    assert read_configuration([frame]).layout.stations[0].phasor_components == tuple(names.values())
