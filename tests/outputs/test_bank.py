import threading
from contextlib import closing

import pytest
from pydantic import ValidationError

from nosepoint.outputs import bank as bank_module
from nosepoint.outputs import output_thread
from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.delivery import UndeliveredTrip
from nosepoint.outputs.signals import DriveResult
from nosepoint.simulation.relay import Relay
from nosepoint.site.outputs import OutputSettings
from tests.outputs.support import decision, opening_failure
from tools.waiting import wait_until


class Lamp:
    def __init__(self):
        self.lit, self.closings, self.broken = frozenset(), 0, False
        self.time_s = None
        self.responsive = threading.Event()
        self.responsive.set()

    def drive(self, signals, now_s):
        self.responsive.wait(60)
        if self.broken:
            raise OSError("burnt out")
        self.lit = signals.trips
        self.time_s = signals.decision and signals.decision.time_s
        return DriveResult(asserted=signals.pulses)

    def close(self):
        self.closings += 1


@pytest.fixture
def lamps(monkeypatch):
    lamps = {"first": Lamp(), "second": Lamp()}
    openers = [(name, lambda lamp=lamp: lamp) for name, lamp in lamps.items()]
    monkeypatch.setattr(bank_module, "_openers", lambda *_: openers)
    return lamps.values()


def test_a_hung_output_delays_neither_the_decision_nor_the_others(lamps, monkeypatch):
    hung, sound = lamps
    hung.responsive.clear()
    monkeypatch.setattr(output_thread, "STUCK_S", 0.2)
    with closing(OutputBank(OutputSettings(pulse_s=60, stall_s=60), "armed")) as bank:
        bank.apply(decision(1))
        wait_until(lambda: sound.lit == {1})
        wait_until(lambda: bank.failures == {"first": "the device does not respond"})
        assert not hung.lit
        hung.responsive.set()


def test_a_trip_to_a_hung_output_is_overdue_once_its_pulse_is_over(lamps, monkeypatch):
    hung, _ = lamps
    hung.responsive.clear()
    monkeypatch.setattr(output_thread, "STUCK_S", 0.2)
    with closing(OutputBank(OutputSettings(pulse_s=0.05), "armed")) as bank:
        bank.apply(decision(1))
        wait_until(lambda: bank.wait_until_sent(0), timeout_s=30)
        assert "first" in bank.failures
        assert [trip.stage for trip in bank.undelivered] == [1]
        hung.responsive.set()


def test_outputs_fall_when_the_frames_stop(lamps):
    lamp, _ = lamps
    with closing(OutputBank(OutputSettings(pulse_s=60, stall_s=0.2), "armed")) as bank:
        wait_until(lambda: bank.apply(decision(1)) or lamp.lit)
        wait_until(lambda: not lamp.lit)


def test_a_failed_output_is_opened_again_and_gets_the_trip_that_is_still_on(lamps):
    lamp, _ = lamps
    lamp.broken = True
    with closing(OutputBank(OutputSettings(pulse_s=60, stall_s=60), "armed")) as bank:
        bank.apply(decision(1))
        wait_until(lambda: bank.failures == {"first": "burnt out"})
        assert lamp.closings
        lamp.broken = False
        assert bank.wait_until_sent(30)
        assert (lamp.lit, bank.failures) == ({1}, {})


def test_shadow_mode_opens_nothing(tmp_path):
    settings = OutputSettings(serial={"port": str(tmp_path / "ttyNone")})
    with closing(OutputBank(settings, "shadow")) as bank:
        bank.apply(decision(1))
        assert bank.failures == {}
    assert opening_failure(settings) == f"serial {tmp_path}/ttyNone: No such file or directory"


def test_a_call_that_has_dropped_out_must_last_for_the_delay_again(lamps):
    lamp, _ = lamps
    with closing(OutputBank(OutputSettings(pulse_s=60, stall_s=60), "armed")) as bank:
        bank.set_undelivered([UndeliveredTrip(3, 1.0)])
        for time_s, is_called_for in [(10, True), (10.9, True), (11, False), (11.1, True), (12, True)]:
            bank.apply(decision(time_s=time_s, trip_called_for=is_called_for), delay_s=1)
            wait_until(lambda time_s=time_s: lamp.time_s == time_s)
            assert not lamp.lit
        bank.apply(decision(time_s=12.2, trip_called_for=True), delay_s=1)
        wait_until(lambda: lamp.lit == {3} and not bank.undelivered)


def test_the_self_test_reports_each_output_that_will_not_open(tmp_path):
    ports = [{"port": str(tmp_path / name)} for name in "ab"]
    with closing(OutputBank(OutputSettings(serial=ports), "test")) as bank:
        assert list(bank.self_test().values()) == ["No such file or directory"] * 2


@pytest.mark.parametrize("answered", [True, False])
def test_the_self_test_needs_an_answer_and_trips_nothing(answered):
    results, trips = [], []
    with closing(Relay()) as relay:
        settings = OutputSettings(pulse_s=30 if answered else 0.1, stall_s=30, serial={"port": relay.device})
        with closing(OutputBank(settings, "test")) as bank:
            threading.Thread(target=lambda: results.extend(bank.self_test().values())).start()
            wait_until(lambda: (answered and trips.extend(relay.poll())) or results)
    assert trips == []
    assert results == [None] if answered else "test message is not known to have arrived" in results[0]


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"serial": {"port": "a", "messages": False}}, "carries no trip"),
        ({"serial": {"port": "a", "trip_line": "rts", "heartbeat_line": "rts"}}, "give each its own"),
        ({"gpio": {"trips": [{"line": 0}], "heartbeat_line": 0}}, "line 0 is used twice"),
        ({"gpio": {"trips": [{"line": 0, "stage": 17}]}}, "less than or equal to 16"),
    ],
)
def test_settings_that_could_not_work_are_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        OutputSettings(**settings)
