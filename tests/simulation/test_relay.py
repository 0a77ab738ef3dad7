import os
from contextlib import closing

import pytest

from nosepoint.errors import InputError
from nosepoint.outputs.serial_message import Message, MessageReader
from nosepoint.outputs.serial_port import open_port
from nosepoint.protection.decision import Trip
from nosepoint.simulation.relay import Relay
from tools.waiting import wait_until


def test_every_message_is_answered_and_each_trip_is_obeyed_once():
    kinds_and_stages = [("BEAT", 0), ("TEST", 3), ("TRIP", 1), ("TRIP", 1), ("TRIP", 2)]
    sent = [
        Message(kind, "1.000", stage, "tripped", f"3.0{n}")
        for n, (kind, stage) in enumerate(kinds_and_stages)
    ]
    reader, trips, answers = MessageReader(), [], []
    with closing(Relay()) as relay, open_port(relay.device, 115200) as port:
        port.write(b"".join(message.encode() for message in sent))
        wait_until(lambda: trips.extend(relay.poll()) or len(trips) >= 2)
        wait_until(lambda: answers.extend(reader.feed(port.read(999))) or len(answers) == 5)
    assert trips == [Trip(1), Trip(2)]
    assert answers == [message.acknowledgement for message in sent]


def test_it_listens_on_a_port_that_exists(terminal):
    with closing(Relay(terminal.path)) as relay:
        os.write(terminal.descriptor, Message("TRIP", "1.000", 4, "tripped").encode())
        assert wait_until(relay.poll) == [Trip(4)]


def test_a_closed_relays_name_does_not_lead_to_the_next_terminal():
    with closing(Relay()) as relay:
        name = relay.device
    with closing(Relay()), pytest.raises(OSError, match="No such file"):
        open_port(name, 115200)


def test_a_link_replaces_only_an_earlier_one_of_its_kind(tmp_path):
    link = tmp_path / "tty"
    link.symlink_to("/dev/pts/99999")
    with closing(Relay(link=link)) as relay:
        assert (relay.device, link.resolve().is_char_device()) == (str(link), True)
    link.symlink_to(tmp_path / "somebody's")
    with pytest.raises(InputError, match="exists already"):
        Relay(link=link)
