import socket
from contextlib import closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.frames import Command, command_frame
from nosepoint.c37118.samples import Layout
from nosepoint.grid.outage import Outage
from nosepoint.outputs.stream import OutputStream
from nosepoint.pdc.quality import Quality, judge_stations
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.streams import OutputStreamSettings
from tests.c37118.support import dissect_frames, make_layout, make_sample, stamp
from tests.pdc.support import PATIENCE_S

A, B = make_layout(1, names=("V", "I1", "I2")), make_layout(2, pmus=2)


def instant(**fields):
    known = {
        "margin": SimpleNamespace(margin_percent=12.5, margin_mw=780.0, lambda_max=1.125),
        "assessment": SimpleNamespace(uncertainty_percent=0.25),
        "decision": SimpleNamespace(state="alarm", n1_alarm=False),
    }
    return SimpleNamespace(**known | {"worst_outage": None, "transfers": {}} | fields)


MARGINS = instant()


def snapshot(index, *layouts, **fields):
    return Snapshot(
        stamp(index), tuple(make_sample(x, stamp(index), 100 * x.stream_id, **fields) for x in layouts)
    )


@contextmanager
def served(first, stream_id=40, **settings):
    """Yields a function that publishes a snapshot, and returns what a client decodes of it."""
    with closing(OutputStream(OutputStreamSettings(url="tcp://127.0.0.1:0", id=40, **settings))) as output:
        output.publish(first, MARGINS)
        with socket.create_connection(("127.0.0.1", output.port), PATIENCE_S) as client:
            decoder = StreamDecoder()
            client.sendall(
                command_frame(stream_id, Command.START) + command_frame(stream_id, Command.SEND_CFG2)
            )
            while not decoder.layout(stream_id):
                decoder.feed(client.recv(1 << 16))

            def publish(snapshot, margins=MARGINS):
                output.publish(snapshot, margins)
                while not (samples := decoder.feed(client.recv(1 << 16))):
                    pass
                return samples[0]

            yield publish


def by_name(sample):
    names = [(station.name, name) for station in sample.layout.stations for name in station.phasor_names]
    return dict(zip(names, np.abs(sample.phasors).round(3), strict=True))


def test_tshark_reads_the_aligned_data_and_the_margins(tmp_path):
    with served(snapshot(0, A, B)) as publish:
        sample = publish(snapshot(1, A, B))
    described, shown = dissect_frames([sample.layout.configuration, sample.frame], tmp_path)
    assert described.integers("rate_of_transmission") == [30]
    assert np.abs(shown.phasors) == pytest.approx([100, 101, 102, 200, 201, 202, 203], abs=0.002)
    analogs = [line.split('"')[1:] for line in shown.lines["analog_value"]]
    assert {name.strip(): float(value.strip(", ")) for name, value in analogs[:4]} == {
        "MARGIN PERCENT": 12.5,
        "MARGIN MW": 780,
        "LAMBDA MAX": 1.125,
        "UNCERTAINTY": 0.25,
    }
    bits = sample.layout.stations[0].digital_names
    word = shown.integers("digital_status_word")[0]
    assert [name for n, name in enumerate(bits) if word >> n & 1] == ["SPS ALARM", "MARGIN KNOWN"]


def test_transfers_are_further_channels_and_their_alarms_run_into_a_second_word():
    alike = {"secure_import_mw": 150, "headroom_mw": None, "limiting_outage": Outage(generators=(3,))}
    transfers = {n: SimpleNamespace(import_mw=100 + n, alarm=n == 9, **alike) for n in range(10)}
    with served(snapshot(0, A)) as publish:
        sample = publish(snapshot(1, A), instant(transfers=transfers))
    own = sample.layout.stations[0]
    analogs = dict(zip(own.analog_names, sample.analogs, strict=False))
    found = [analogs[f"T10 {name}"] for name in ("FLOW MW", "LIMIT MW", "HEADROOM MW", "OUTAGE")]
    assert found == pytest.approx([109, 150, np.nan, -3], nan_ok=True)
    assert (own.digital_names[16], sample.digital_words[1]) == ("T10 ALARM", 1)


def test_names_match_in_any_letter_case_and_the_rest_are_reported():
    pmus = {"pmu  1.0": ["i2", "I9"], "PMU 7": None}
    with served(snapshot(0, A, B), pmus=pmus) as publish:
        assert by_name(publish(snapshot(1, A, B))) == {("PMU 1.0", "I2"): 102}
    with closing(OutputStream(OutputStreamSettings(url="tcp://127.0.0.1:0", pmus=pmus))) as output:
        output.publish(snapshot(0, A, B), MARGINS)
        assert output.unmatched == ["phasor 'I9' at 'pmu  1.0'", "station 'PMU 7'"]


def test_names_and_values_stay_together_when_phasors_are_left_out():
    with served(snapshot(0, A, B), pmus={"PMU 1.0": ["I2", "V"], "PMU 2.1": None}) as publish:
        assert by_name(publish(snapshot(1, A, B))) == {
            ("PMU 1.0", "V"): 100,
            ("PMU 1.0", "I2"): 102,
            ("PMU 2.1", "V"): 202,
            ("PMU 2.1", "I"): 203,
        }


def test_what_is_missing_unknown_or_filler_never_goes_out_as_good_zeros():
    with served(snapshot(0, A, B)) as publish:
        sample = publish(snapshot(1, B), instant(margin=None, assessment=None))
        assert sample.status.tolist() == [0, 0x8000, 0, 0]
        assert np.isnan(sample.phasors[:3]).all()
        assert np.isnan(sample.analogs).all()
        filler = replace(make_sample(A, stamp(2)), phasors=np.zeros(3, complex))
        assert publish(Snapshot(stamp(2), (filler,))).status[1] == 0x8000
        assert judge_stations([publish(snapshot(3, A, time_quality=15))])[1] == Quality.UNSYNCHRONISED
        assert publish(snapshot(4)).layout is sample.layout


def test_a_changed_input_changes_the_configuration_and_a_reconnected_one_does_not():
    with served(snapshot(0, A, B)) as publish:
        first = publish(snapshot(1, A, B))
        assert publish(snapshot(2, Layout(1, 30, A.stations), B)).layout is first.layout
        changed = publish(snapshot(3, make_layout(1, names=("I9", "V")), B))
    assert list(by_name(changed).items())[:3] == [
        (("PMU 1.0", "I9"), 100),
        (("PMU 1.0", "V"), 101),
        (("PMU 2.0", "V"), 200),
    ]
    assert (changed.status & 0x0400).all()


def test_what_one_configuration_frame_cannot_hold_goes_on_under_the_next_idcode():
    large = [make_layout(n, pmus=300, names=("V", "I1", "I2", "I3", "I4")) for n in (1, 2)]
    with served(snapshot(0, *large), stream_id=41) as publish:
        assert by_name(publish(snapshot(1, *large)))["PMU 2.299", "I4"] == 200 + 1499
