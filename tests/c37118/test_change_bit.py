"""Two stations change places, and the frames keep their size."""

from contextlib import closing
from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest

from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import Command
from nosepoint.c37118.samples import Layout
from nosepoint.cli import _sampling
from nosepoint.pdc.alignment import align
from nosepoint.pdc.live import LiveInput
from nosepoint.site.streams import ConcentratorSettings, StreamSettings
from nosepoint.sources.last_frames import LastFrames
from nosepoint.sources.recordings import read_recordings
from nosepoint.sources.subscription import Subscription
from tests.c37118.support import SECOND, ethernet, make_layout, make_sample, stamp, udp, write_capture
from tests.pdc.support import configuration, data, free_udp_port, send_until, take

OLD = make_layout(pmus=2, names=("V",))
NEW = Layout(1, 30, OLD.stations[::-1])
VOLTS = {"PMU 1.0": 132_000, "PMU 1.1": 131_000 * np.exp(-0.2j)}
BIT = 0x0400
SPONTANEOUS = StreamSettings(url="udp://0.0.0.0:4713", id=1)


def frame(layout, index, status=0, turn=1):
    phasors = turn * np.array([VOLTS[station.name] for station in layout.stations])
    sample = make_sample(layout, stamp(index), status=status)
    return StreamEncoder(layout).data(replace(sample, phasors=phasors))


def frames(script):
    """O and N are configurations. o and n are data, and a star after one is the change bit."""
    layouts = {"o": OLD, "n": NEW}
    return [
        configuration(layouts[word.lower()])
        if word.isupper()
        else frame(layouts[word[0]], k, BIT * len(word[1:]))
        for k, word in enumerate(script.split())
    ]


def right_indices(samples):
    for sample in samples:
        names = [station.name for station in sample.layout.stations]
        assert sample.phasors == pytest.approx([VOLTS[name] for name in names], rel=1e-6)
    return [round((sample.time_ns - stamp(0)) * 30 / SECOND) for sample in samples]


@pytest.mark.parametrize(
    ("script", "decoded"),
    [
        ("O o n* n*", [1]),
        ("O o n* n* N n* n n", [1, 2, 3, 5, 6, 7]),  # openPDC
        ("O o n* n N n", [1, 3, 5]),  # the same, and a CFG-2 was lost
        ("O o o* O o* n n", [1, 2, 4]),
        ("O o o* O o* n N n", [1, 2, 4, 5, 7]),  # the 2011 edition
        ("O o o* o* N n", [1, 5]),
        ("O o* O n", [1]),
        ("O o o* O o* o O o", [1, 2, 4, 5, 7]),  # nothing changed after all
        ("O o N n* n* n", [1, 3, 4, 5]),  # our own output stream
        ("O o n* N n* o* o*", [1, 2, 4]),  # changed again within the minute
        ("O o n* N n* n o* o*", [1, 2, 4, 5]),
    ],
)
def test_a_value_never_goes_to_another_station(script, decoded):
    assert right_indices(StreamDecoder().feed(b"".join(frames(script)))) == decoded


def test_a_bit_that_one_station_holds_up_does_not_hide_a_change():
    stuck = np.array([BIT, 0])
    stream = configuration(OLD) + frame(OLD, 0, stuck) + frame(OLD, 1, stuck) + frame(NEW, 2, BIT)
    assert right_indices(StreamDecoder().feed(stream)) == [0, 1]


@pytest.mark.parametrize("suffix", [".c37", ".pcap"])
def test_in_a_file_frames_that_waited_are_aligned_with_the_other_streams(tmp_path, suffix):
    other = make_layout(2)
    content = [configuration(OLD), configuration(other)]
    for k in range(700):
        content += [configuration(NEW)] * (k == 600)
        content += [frame(NEW, k, BIT) if k >= 10 else frame(OLD, k), data(other, k)]
    path = tmp_path / f"a{suffix}"
    if suffix == ".c37":
        path.write_bytes(b"".join(content))
    else:
        write_capture(path, [ethernet(udp(one), source=one[5]) for one in content])
    snapshots = list(align(read_recordings([path])))
    assert right_indices([snapshot.samples[0] for snapshot in snapshots]) == list(range(700))
    assert {len(snapshot.samples) for snapshot in snapshots} == {2}


def test_a_commanded_device_that_is_slow_to_answer_is_waited_for():
    stream = Subscription(StreamSettings(url="tcp://192.0.2.1", id=1))
    stream.begin(0)
    assert [len(stream.take(one, None, k * SECOND)) for k, one in enumerate(frames("O o n* n*"))] == [
        0,
        1,
        0,
        0,
    ]
    assert stream.commands(3 * SECOND) == [Command.SEND_CFG2]


def test_after_a_minute_of_silence_a_change_may_have_gone_unseen():
    stream = Subscription(SPONTANEOUS)
    arrivals = zip(frames("O o o n N n"), [0, 0, 50, 111, 112, 112], strict=True)
    assert [len(stream.take(one, "192.0.2.1", s * SECOND)) for one, s in arrivals] == [0, 1, 1, 0, 0, 2]


def test_two_senders_on_one_idcode_are_each_read_by_their_own_configuration(caplog):
    stream = Subscription(SPONTANEOUS)
    arrivals = zip(frames("O o N o n n"), "aababb", [0, 0, 0, 0, 0, 1], strict=True)
    taken = [data for one, sender, s in arrivals for data in stream.take(one, sender, s * SECOND)]
    assert [codec.configuration.layout.stations for codec, _ in taken] == [OLD.stations] * 2 + [NEW.stations]
    assert "frames also come from b" in caplog.text


@pytest.mark.parametrize(
    ("first", "is_trusted"),
    [
        (frame(OLD, 900, turn=1.01j), True),
        (frame(OLD, 1900), False),
        (frame(OLD, 900, BIT), False),
        (frame(NEW, 900), False),
        (frame(OLD, -5), False),
        (data(make_layout(pmus=3), 900), False),
    ],
    ids=["soon", "a minute on", "announced", "reordered unannounced", "earlier", "longer"],
)
def test_a_remembered_configuration_is_used_only_where_it_must_still_hold(first, is_trusted):
    assert LastFrames(configuration(OLD), frame(OLD, 0)).is_continued_by(first) is is_trusted


def test_a_restart_does_not_wait_for_the_next_configuration(tmp_path):
    port = free_udp_port()
    streams = [StreamSettings(url=f"udp://127.0.0.1:{port}", id=1, mode="spontaneous")]
    for index, sent in ((0, configuration(OLD) + frame(OLD, 0)), (300, frame(OLD, 300))):
        with closing(LiveInput(streams, ConcentratorSettings(), tmp_path)) as live:
            send_until(port, repeat(sent), lambda: live.health().streams[0].frames.received)
            assert right_indices(take(live, 1)[0].samples) == [index]


def test_init_and_check_wait_for_the_minute(monkeypatch):
    class Sender(_sampling.Receiver):
        """A second passes in each turn."""

        now_s = 0

        def receive(self, timeout_s):
            (stream,), Sender.now_s = self.subscriptions, Sender.now_s + 1
            sent = [configuration(OLD)] * (Sender.now_s == 59) + [frame(OLD, Sender.now_s)]
            return 0, [(stream, data, 0) for one in sent for data in stream.take(one, "a", 0)]

    monkeypatch.setattr(_sampling, "Receiver", Sender)
    monkeypatch.setattr(_sampling, "time", type("Clock", (), {"monotonic": lambda: Sender.now_s}))
    with closing(_sampling.listen([SPONTANEOUS], 2)) as samples:
        assert len(list(samples)) == 30 + 3
