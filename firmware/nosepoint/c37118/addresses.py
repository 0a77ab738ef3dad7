"""The URL of a live stream."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

_DEFAULT_PORTS = {"tcp": 4712, "udp": 4713}
_FORMS = "write tcp://HOST:PORT, udp://HOST:PORT or serial:///dev/NAME"


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str  # or the serial device
    port: int = 0

    @property
    def is_multicast(self) -> bool:
        return (ip := self._ip) is not None and ip.is_multicast

    @property
    def names_no_device(self) -> bool:
        """A multicast group, or every interface of this computer."""
        return (ip := self._ip) is not None and (ip.is_multicast or ip.is_unspecified)

    @property
    def _ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None


def parse_address(url: str) -> Address:
    """Raises ValueError, with the forms that are allowed."""
    scheme, _, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if not rest or not rest.isprintable() or scheme not in ("serial", *_DEFAULT_PORTS):
        raise ValueError(f"{url!r} is not a stream's address; {_FORMS}")
    if "?" in rest:
        raise ValueError(f"{url!r} has options in it; give them as keys beside `url`, such as `baud: 57600`")
    if scheme == "serial":
        return Address(scheme, rest)
    try:
        parts = urlsplit(f"//{rest}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise ValueError(f"{url!r} has a bad host, or a port outside 0 to 65535; {_FORMS}") from None
    if not host or " " in host or parts.path.strip("/") or parts.username is not None:
        raise ValueError(f"{url!r} must have a host, a port and nothing else; {_FORMS}")
    return Address(scheme, host, _DEFAULT_PORTS[scheme] if port is None else port)


def local_url(scheme: str, host: str, port: int) -> str:
    """How this computer reaches a server of its own that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
