import select
import socket
from contextlib import ExitStack, closing

import pytest

from nosepoint.pair.link import PeerLink
from nosepoint.site.pair import PairSettings

KEY = b"k" * 32


class Wire:
    """Both ends send to it, and it passes on what the test says."""

    def __init__(self, opened):
        self._opened = opened
        self._socket = opened.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(30)

    def end(self, key=KEY):
        ports = {"port": 0, "peer_port": self._socket.getsockname()[1]}
        settings = PairSettings.model_construct(host="127.0.0.1", peer="127.0.0.1", **ports)
        return self._opened.enter_context(closing(PeerLink(settings, key)))

    def sent_by(self, link, body, now_s):
        link.send(body, now_s)
        return self._socket.recv(65535)

    def deliver(self, datagram, link, now_s):
        self._socket.sendto(datagram, link._socket.getsockname())
        select.select([link._socket], [], [], 30)
        return link.receive(now_s)

    def exchange(self, first, second, now_s):
        """What the second believes, and then the first."""
        pairs = ((first, second), (second, first))
        return [self.deliver(self.sent_by(one, "news", now_s), other, now_s) for one, other in pairs]


@pytest.fixture
def wire():
    with ExitStack() as opened:
        yield Wire(opened)


@pytest.fixture
def ends(wire):
    ends = wire.end(), wire.end()
    assert wire.exchange(*ends, 100) == [None, "news"]
    assert wire.exchange(*ends, 100.1) == ["news", "news"]
    return ends


def test_another_key_is_never_believed(wire):
    ends = wire.end(), wire.end(b"x" * 32)
    assert [wire.exchange(*ends, now_s) for now_s in (1, 1.1)] == [[None, None]] * 2
    assert ends[0].hears_another_key(1.2)


def test_a_datagram_that_is_altered_repeated_reflected_or_late_is_not_believed(wire, ends):
    a, b = ends
    first, second = wire.sent_by(a, "news", 100.2), wire.sent_by(a, "news", 100.3)
    for wrong in (first.replace(b"news", b"lies"), first[:20], b""):
        assert wire.deliver(wrong, b, 100.3) is None
    assert wire.deliver(first, a, 100.3) is None
    assert [wire.deliver(first, b, 100.3) for _ in range(2)] == ["news", None]
    assert wire.deliver(second, b, 103) is None
    assert not b.is_up(103)
    assert wire.deliver(second, wire.end(), 100.3) is None  # nor by a restarted one


def test_a_restarted_peer_is_believed_at_once_and_its_past_session_no_more(wire, ends):
    a, b = ends
    old, successor = wire.sent_by(b, "old", 100.2), wire.end()
    assert wire.exchange(a, successor, 100.3) == [None, "news"]
    assert wire.deliver(old, a, 100.4) is None
    assert wire.exchange(a, successor, 100.5) == ["news", "news"]


def test_a_link_that_works_one_way_is_lost_at_both_ends(wire, ends):
    a, b = ends
    for now_s in (101, 102, 103, 104, 105):
        wire.sent_by(b, "lost", now_s)
        wire.deliver(wire.sent_by(a, "news", now_s), b, now_s)
    assert (a.is_up(105), b.is_up(105)) == (False, False)
