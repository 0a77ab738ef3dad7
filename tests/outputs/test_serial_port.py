"""Messages go over a real pseudo-terminal. It has no RTS or DTR, so a double answers for those.

`tools/checks/serial_lines` runs the lines on real drivers.
"""

import fcntl
import os
import resource
import select
import struct
import termios
import time
from contextlib import ExitStack, closing

import pytest

from nosepoint.errors import InputError
from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.serial_message import Message, MessageReader
from nosepoint.outputs.serial_port import SerialOutput
from nosepoint.outputs.signals import Signals
from nosepoint.simulation.terminal import PseudoTerminal
from nosepoint.site.outputs import OutputSettings, SerialSettings
from tests.outputs.support import decision, opening_failure, signals
from tools.waiting import wait_until

CONTACT = {"messages": False, "trip_line": "rts", "heartbeat_line": "dtr"}
TIOCGEXCL = 0x80045440


class Peer(PseudoTerminal):
    def __init__(self):
        super().__init__()
        self.reader, self.heard = MessageReader(), []

    def listen(self, timeout_s=0.01):
        while select.select([self.descriptor], [], [], timeout_s)[0]:
            self.heard += self.reader.feed(os.read(self.descriptor, 4096))
        return self.heard

    def trips(self, kind="TRIP"):
        return [message for message in self.listen() if message.kind == kind and message.stage]

    def answer(self, message):
        os.write(self.descriptor, message.acknowledgement.encode())


@pytest.fixture
def peer():
    with closing(Peer()) as peer:
        yield peer


@pytest.fixture
def open_bank(peer):
    banks = []

    def start(mode, pulse_s=60, **serial):
        settings = OutputSettings(pulse_s=pulse_s, stall_s=60, serial={"port": peer.path, **serial})
        banks.append(OutputBank(settings, mode))
        return banks[-1]

    yield start
    for bank in banks:
        bank.close()


class Lines:
    def __init__(self):
        self.levels = self.stuck_high = self.writes = 0

    def __getitem__(self, name):
        return bool((self.levels | self.stuck_high) & getattr(termios, f"TIOCM_{name.upper()}"))


@pytest.fixture
def lines(monkeypatch):
    lines, ioctl = Lines(), fcntl.ioctl

    def modem_control(descriptor, request, *rest):
        if request == termios.TIOCMGET:
            return struct.pack("I", lines.levels | lines.stuck_high)
        if request not in (termios.TIOCMBIS, termios.TIOCMBIC):
            return ioctl(descriptor, request, *rest)
        (bits,) = struct.unpack("I", rest[0])
        lines.levels = lines.levels | bits if request == termios.TIOCMBIS else lines.levels & ~bits
        lines.writes += 1
        return 0

    monkeypatch.setattr(fcntl, "ioctl", modem_control)
    return lines


@pytest.fixture
def contact(peer, lines):
    with closing(SerialOutput(SerialSettings(port=peer.path, **CONTACT), armed=True)) as output:
        yield output


def test_a_trip_is_repeated_until_it_is_acknowledged(peer, open_bank):
    bank = open_bank("armed", acknowledge_s=0.02)
    bank.apply(decision(2))
    wait_until(lambda: bank.failures == {f"serial {peer.path}": "no acknowledgement from the receiver"})
    wait_until(lambda: len(peer.trips()) >= 2)
    assert set(peer.trips()) == {Message("TRIP", "1767225612.500", 2, "tripped", "3.52")}
    peer.answer(Message("TRIP", "1767225612.500", 3))
    assert not bank.wait_until_sent(0.1)
    peer.answer(peer.trips()[0])
    assert bank.wait_until_sent(30)
    assert bank.failures == {}


def test_an_acknowledged_trip_is_not_sent_again(peer):
    output, tripping = SerialOutput(SerialSettings(port=peer.path), armed=True), signals(1)
    output.drive(tripping, 0)
    peer.answer(wait_until(peer.trips)[0])
    wait_until(lambda: output.drive(tripping, 0.1).acknowledged)
    output.drive(tripping, 5)
    output.drive(signals(frames=2, time_s=99.0), 6)
    wait_until(lambda: peer.listen()[-1].time == "99.000")
    assert len(peer.trips()) == 1
    output.close()


def test_a_trip_that_nobody_acknowledged_stays_a_failure(peer, open_bank):
    bank = open_bank("armed", pulse_s=0.05)
    bank.apply(decision(2))
    assert bank.wait_until_sent(30)
    assert "the trip of stage 2 is not known to have arrived" in bank.failures[f"serial {peer.path}"]


def test_a_latch_or_a_decision_that_was_not_armed_sends_no_trip(peer, open_bank):
    bank = open_bank("armed")
    bank.apply(decision(1, mode="shadow"))
    bank.apply(decision(state="tripped", tripped_stages=(1,), time_s=99.0))
    wait_until(lambda: any(message.time == "99.000" for message in peer.listen()))
    assert {message.kind for message in peer.heard} == {"BEAT"}


def test_test_mode_sends_nothing_but_tests(peer, open_bank):
    open_bank("test").apply(decision(2))
    wait_until(lambda: peer.trips("TEST"))
    assert {message.kind for message in peer.heard} == {"TEST"}


def test_a_trip_just_before_closing_still_goes_out(peer, open_bank):
    bank = open_bank("armed")
    bank.apply(decision(1))
    bank.close()
    assert wait_until(peer.trips)[0].stage == 1


def test_an_unplugged_port_is_reported(peer, open_bank):
    bank = open_bank("armed", acknowledge_s=60)
    peer.close()
    assert list(wait_until(lambda: bank.failures)) == [f"serial {peer.path}"]


def test_a_port_that_takes_no_data_is_reported_and_holds_no_old_trip(peer):
    output = SerialOutput(SerialSettings(port=peer.path), armed=True)
    termios.tcflow(peer.far_descriptor, termios.TCOOFF)
    assert output.drive(signals(1), 0).problem == "the port takes no more data"
    termios.tcflow(peer.far_descriptor, termios.TCOON)
    output.drive(signals(frames=2), 1)
    assert [message.kind for message in wait_until(peer.listen)] == ["BEAT"]
    output.close()


def failure_to_open(peer, **serial):
    return opening_failure(OutputSettings(serial={"port": peer.path, **serial}))


def is_exclusive(peer):
    return fcntl.ioctl(peer.far_descriptor, TIOCGEXCL, bytes(4)) != bytes(4)


def speed(peer):
    return termios.tcgetattr(peer.far_descriptor)[5]


def test_two_appliances_cannot_share_a_port(peer, open_bank):
    open_bank("armed")
    assert "another program is using it" in failure_to_open(peer)
    assert not is_exclusive(peer)  # or, after a kill, only root could open this pseudo-terminal again


def test_a_port_without_control_lines_cannot_be_a_contact(peer):
    assert "no RTS and DTR lines" in failure_to_open(peer, **CONTACT)


@pytest.mark.parametrize("mode", ["test", "armed"])
@pytest.mark.parametrize(
    ("change", "advice"), [({"messages": True}, "messages: false"), ({"heartbeat_line": None}, "watchdog")]
)
def test_a_contact_that_an_open_could_operate_is_refused(open_bank, mode, change, advice):
    with pytest.raises(InputError, match=advice):
        open_bank(mode, **CONTACT | change)


def test_the_contact_closes_only_for_a_trip(peer, lines, contact):
    assert (lines.levels, speed(peer), is_exclusive(peer)) == (0, termios.B0, True)
    levels = []
    shown = [signals(), signals(4, frames=2), signals(4, frames=3), Signals(armed=True)]
    for now_s, each in enumerate(shown):
        result = contact.drive(each, now_s)
        assert (result.asserted, result.problem) == (each.pulses, None)
        levels.append((lines["rts"], lines["dtr"]))
    assert levels == [(False, True), (True, False), (True, True), (False, False)]
    contact.drive(signals(1, frames=4), 5)
    contact.close()
    assert (lines.levels, speed(peer), is_exclusive(peer)) == (0, termios.B0, False)


def test_a_line_that_another_program_raises_is_lowered_with_an_alarm(lines, contact):
    lines.levels = termios.TIOCM_RTS | termios.TIOCM_DTR
    assert "another program changed" in contact.drive(signals(), 0).problem
    assert not lines["rts"]
    assert contact.drive(signals(), 5).problem
    assert contact.drive(signals(), 11).problem is None


def test_a_speed_that_another_program_sets_is_undone_with_an_alarm(peer, contact):
    attributes = termios.tcgetattr(peer.far_descriptor)
    attributes[4:6] = termios.B9600, termios.B9600
    termios.tcsetattr(peer.far_descriptor, termios.TCSANOW, attributes)
    assert "another program changed" in contact.drive(signals(), 0).problem
    assert speed(peer) == termios.B0


def test_a_trip_line_that_will_not_fall_stops_the_heartbeat(lines, contact):
    lines.stuck_high = termios.TIOCM_RTS
    assert "reads back the opposite" in contact.drive(signals(), 0).problem
    for frame in range(2, 6):
        contact.drive(signals(frames=frame), frame)
        assert not lines["dtr"]


def test_test_mode_leaves_a_port_with_a_contact_unopened(open_bank, lines):
    bank = open_bank("test", **CONTACT)
    bank.apply(decision(1))
    assert bank.wait_until_sent(30)
    assert lines.writes == 0


def test_a_pause_of_the_process_does_not_take_back_a_trip_that_was_written(peer, monkeypatch):
    def write_and_pause(descriptor, data, write=os.write):
        written = write(descriptor, data)
        time.sleep(0.1)
        return written

    output = SerialOutput(SerialSettings(port=peer.path), armed=True)
    monkeypatch.setattr(os, "write", write_and_pause)
    assert output.drive(signals(1), 0).problem is None
    assert len(wait_until(peer.trips)) == 1
    output.close()


def test_a_trip_is_sent_though_an_earlier_one_had_its_time_and_stage(peer):
    """A test set plays the same stamps again after a reset."""
    with closing(SerialOutput(SerialSettings(port=peer.path), armed=True)) as output:
        first, second = signals(1), signals(1)
        output.drive(first, 0)
        peer.answer(wait_until(peer.trips)[0])
        wait_until(lambda: output.drive(first, 0.1).acknowledged)
        output.drive(signals(frames=2), 3)
        assert not output.drive(second, 30).acknowledged
        assert not output.drive(second, 30.1).acknowledged
    wait_until(lambda: len(peer.trips()) == 2)


def test_a_port_works_in_a_process_with_over_a_thousand_open_files(peer):
    """`select`, which pyserial reads with, takes no descriptor above 1023."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= hard < 2048:
        pytest.skip("may not open that many files here")
    with ExitStack() as opened:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
        opened.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for _ in range(1024):
            opened.callback(os.close, os.dup(peer.descriptor))
        output = opened.enter_context(closing(SerialOutput(SerialSettings(port=peer.path), armed=True)))
        tripping = signals(1)
        output.drive(tripping, 0)
        peer.answer(wait_until(peer.trips)[0])
        assert list(wait_until(lambda: output.drive(tripping, 0.1).acknowledged)) == list(tripping.pulses)


def test_a_port_that_refuses_its_settings_is_named(peer, monkeypatch):
    def refuse(*_):
        raise termios.error(22, "Invalid argument")  # which is no OSError

    monkeypatch.setattr(termios, "tcsetattr", refuse)
    assert "cannot be set to 4000000 baud" in failure_to_open(peer, baud=4_000_000)
