"""Authenticated datagrams between the two appliances. No call ever waits, and none does unbounded work.

A datagram is an HMAC-SHA256 under the shared key, and then JSON. Each carries a stamp, made of its sender's
random session and monotonic clock, and echoes the last stamp that it heard. It is believed only if it echoes
a recent stamp of ours and is newer than the last one. So none can be replayed, reflected or held back, and
no clocks need to agree. A link that works in one direction only is lost at both ends.
"""

import hmac
import json
import math
import secrets
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from nosepoint.errors import InputError
from nosepoint.site.loader import LoadedSite
from nosepoint.site.pair import PairSettings
from nosepoint.textfiles import decode_text, path_in, read_bytes

_CONTEXT = b"nosepoint pair 1\n"
_MAC_BYTES = 32
_SHORTEST_KEY, _LARGEST_FILE_BYTES = 32, 4096
_DATAGRAMS_PER_CALL = 16


def read_key(site: LoadedSite) -> bytes:
    assert site.settings.pair
    folder = site.path.parent if site.path else Path()
    path = path_in(folder, site.settings.pair.key_file)
    with site.file.blaming(["pair", "key_file"]):
        key = decode_text(read_bytes(path, _LARGEST_FILE_BYTES)).strip()
        if len(key) < _SHORTEST_KEY or not all("!" <= letter <= "~" for letter in key):
            raise InputError(
                f"{path} must hold one word of at least {_SHORTEST_KEY} ASCII characters, the same on both "
                "appliances; `openssl rand -hex 32` makes one."
            )
    return key.encode()


class PeerLink:
    def __init__(self, settings: PairSettings, key: bytes) -> None:
        self._key, self._timeout_s = key, settings.timeout_s
        self._session = secrets.token_hex(16)
        self._echo: list[Any] = ["", 0]  # the peer's last stamp
        self._heard_s = self._echoed_s = self._forged_s = -math.inf
        try:
            _, self._peer = _address(settings.peer, settings.peer_port or settings.port)
            self._socket = _bound(*_address(settings.host, settings.port))
        except OSError as error:
            raise InputError(
                f"Cannot listen for the peer on {settings.host}, port {settings.port}: {error.strerror}."
            ) from None

    def is_up(self, now_s: float) -> bool:
        return now_s - self._heard_s <= self._timeout_s

    def hears_another_key(self, now_s: float) -> bool:
        return now_s - self._forged_s <= self._timeout_s

    def send(self, body: object, now_s: float) -> None:
        content = json.dumps({"stamp": [self._session, now_s], "echo": self._echo, "body": body}).encode()
        with suppress(OSError):  # the link is down, which shows when nothing comes back
            self._socket.sendto(self._mac(content) + content, self._peer)

    def receive(self, now_s: float) -> Any:
        """The newest body that can be believed, or None."""
        body = None
        for _ in range(_DATAGRAMS_PER_CALL):
            try:
                datagram = self._socket.recv(65_535)
            except OSError:
                break
            mac, content = datagram[:_MAC_BYTES], datagram[_MAC_BYTES:]
            if not hmac.compare_digest(mac, self._mac(content)):
                self._forged_s = now_s
            elif self._is_fresh(message := json.loads(content), now_s):
                body, self._heard_s = message["body"], now_s
        return body

    def close(self) -> None:
        self._socket.close()

    def _is_fresh(self, message: dict[str, Any], now_s: float) -> bool:
        (session, sent_s), (our_session, our_sent_s) = message["stamp"], message["echo"]
        is_known = session == self._echo[0]
        if session == self._session or (is_known and sent_s <= self._echo[1]):
            return False
        is_fresh = our_session == self._session and our_sent_s >= max(now_s - self._timeout_s, self._echoed_s)
        if is_fresh:
            self._echoed_s = our_sent_s
        if is_fresh or is_known or not self.is_up(now_s):  # a past session does not displace a live one
            self._echo = message["stamp"]
        return bool(is_fresh)

    def _mac(self, content: bytes) -> bytes:
        return hmac.digest(self._key, _CONTEXT + content, "sha256")


def _address(host: str, port: int) -> tuple[int, Any]:
    family, *_, address = socket.getaddrinfo(host, port, flags=socket.AI_NUMERICHOST)[0]
    return family, address


def _bound(family: int, address: Any) -> socket.socket:
    made = socket.socket(family, socket.SOCK_DGRAM)
    try:
        made.setblocking(False)
        made.bind(address)
    except OSError:
        made.close()
        raise
    return made
