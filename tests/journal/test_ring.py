import io
import os
import sys

from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.journal.bundle import trim_bundles
from nosepoint.journal.recorder import Recorder
from nosepoint.journal.ring import Ring
from nosepoint.journal.segments import Entry, RecordedDecision, SegmentEncoder, read_segment
from nosepoint.journal.setup import Setup
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.site.journal import JournalSettings

SETUP, OTHER_SETUP = Setup({"a": 1}, b""), Setup({"a": 2}, b"")


def entries(case, count):
    network = load_case(case)
    pmus = SimulatedPmus(network, network.buses.number.tolist(), noise=0.001, pmus_per_stream=60)
    encoder, decoder, point = SampleEncoder(pmus.layouts), StreamDecoder(), stored_point(network)
    decoder.feed(encoder.configuration())
    for frame in range(count):
        samples = decoder.feed(encoder.data(pmus.samples(point, pmus.time_ns(frame))))
        yield Entry(
            Snapshot(pmus.time_ns(frame), tuple(samples), frame == 1),
            RecordedDecision("normal", [], 9.5),
            ("a",),
        )


def outline(entry):
    frames = [(sample.frame, sample.phasors.tobytes()) for sample in entry.snapshot.samples]
    return entry.snapshot.time_ns, entry.snapshot.clock_stepped, frames, entry.outcome, entry.missed


def test_a_segment_that_is_cut_anywhere_gives_its_whole_entries_and_no_others():
    written, encoder = list(entries("case118", 3)), SegmentEncoder()
    content = encoder.start({"x": 1}) + b"".join(map(encoder.entry, written))
    counts = set()
    for cut in [*range(0, len(content), 2999), len(content)]:
        read = [outline(entry) for entry in list(read_segment(io.BytesIO(content[:cut] + bytes(64))))[1:]]
        assert read == list(map(outline, written))[: len(read)]
        counts.add(len(read))
    assert counts == {0, 1, 2, 3}


def test_the_ring_stays_within_its_size_and_keeps_the_newest_frames(tmp_path):
    recorder = Recorder(tmp_path, JournalSettings(ring_megabytes=1))
    for entry in entries("case118", 400):
        if recorder.checkpoint_due(entry.snapshot.time_ns):
            recorder.checkpoint(entry.snapshot.time_ns, {}, SETUP)
        recorder.frame(entry)
    recorder.close(60)
    segments = Ring(tmp_path / "ring").segments()
    assert 0.5e6 < sum(path.stat().st_size for path in (tmp_path / "ring").iterdir()) <= 1e6
    assert segments[0].number > 1
    assert outline(list(read_segment(io.BytesIO(segments[-1].read())))[-1]) == outline(entry)


def test_a_bundle_takes_segments_of_one_setup_and_one_run_of_the_clock(tmp_path):
    ring = Ring(tmp_path)
    for start_s, setup in [
        (900, SETUP),
        (10, SETUP),
        (20, SETUP),
        (30, SETUP),
        (40, SETUP),
        (50, OTHER_SETUP),
    ]:
        ring.start_segment(start_s * 10**9, {}, setup, 1e6)
    ring.close()

    def starts_s(*window):
        return [segment.start_ns // 10**9 for segment in ring.around(*window)]

    assert starts_s(35, 10, 1) == [20, 30]
    assert starts_s(35, 100, 100) == [10, 20, 30, 40]
    assert starts_s(55, 100, 0) == [50]
    assert starts_s(5, 10, 10) == []
    assert starts_s(905, 10, 10) == [900]


def test_no_segments_name_is_interned_since_python_3_12_would_keep_it(tmp_path, monkeypatch):
    interned, ring = [], Ring(tmp_path)
    monkeypatch.setattr(sys, "intern", lambda text: interned.append(text) or text)
    for start_s in range(10, 100, 10):
        ring.start_segment(start_s * 10**9, {}, SETUP, 200)
    ring.give_up_oldest(0)
    ring.close()
    assert [len(segment.read()) > 0 for segment in ring.around(95, 10, 0)] == [True, True]
    assert ring.segments()[0].number > 2
    assert [text for text in interned if text.endswith(".segment")] == []


def test_alarms_never_push_out_the_bundle_of_a_trip(tmp_path):
    for age, name in enumerate(["4-alarm", "3-alarm", "2-alarm", "1-trip"]):
        (tmp_path / f"{name}.zip").write_bytes(bytes(100))
        os.utime(tmp_path / f"{name}.zip", (0, 100 - age))
    trim_bundles(tmp_path / "4-alarm.zip", 300)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["1-trip", "3-alarm", "4-alarm"]
