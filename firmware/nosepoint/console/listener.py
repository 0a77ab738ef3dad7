"""The console's socket. The appliance opens it, so that a mistake shows at once."""

import errno
import ipaddress
import os
import socket
from dataclasses import dataclass

from nosepoint.c37118.addresses import local_url
from nosepoint.console.credentials import Credentials, read_credentials
from nosepoint.errors import InputError
from nosepoint.site.loader import LoadedSite

DEFAULT_PORT = 8470


@dataclass(frozen=True, eq=False)
class Listener:
    host: str  # as it was given
    socket: socket.socket
    credentials: Credentials  # at the start; a reload reads them again
    is_displaced: bool  # from the default port, which was taken

    @property
    def on_loopback(self) -> bool:
        return _is_loopback(self.socket.getsockname()[0])

    @property
    def url(self) -> str:
        """As seen from this computer."""
        host, port = self.socket.getsockname()[:2]
        return local_url("https" if self.credentials.certificate else "http", host, port) + "/"

    @property
    def announcement(self) -> str:
        text, certificate = f"The console is at {self.url}", self.credentials.certificate
        if self.is_displaced:
            text += f" (port {DEFAULT_PORT} is taken)"
        if certificate and certificate.remark:
            text += f" ({certificate.remark})"
        if not (self.on_loopback or certificate):
            text += " (`console.tls` is false, so its token travels in the clear)"
        return text

    def close(self) -> None:
        self.socket.close()


def open_listener(site: LoadedSite, host: str | None = None, port: int | None = None) -> Listener:
    """`host` and `port` take the place of the site's own."""
    settings = site.settings.console
    host, port = settings.host if host is None else host, settings.port if port is None else port
    family, address = _resolve(host)
    credentials = read_credentials(site, host, _is_loopback(address))
    opened = _listen(family, address, port)
    return Listener(host, opened, credentials, port is None and opened.getsockname()[1] != DEFAULT_PORT)


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _resolve(host: str) -> tuple[socket.AddressFamily, str]:
    try:
        family, *_, address = min(socket.getaddrinfo(host.strip("[]"), None, type=socket.SOCK_STREAM))
    except (OSError, UnicodeError):
        raise InputError(
            f"The console cannot listen on '{host}'. Give an address of this computer, with no port."
        ) from None
    return family, str(address[0])


def _listen(family: socket.AddressFamily, address: str, port: int | None) -> socket.socket:
    try:
        return socket.create_server((address, DEFAULT_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:  # no reason to leave a grid unprotected
            return _listen(family, address, 0)
        raise InputError(
            f"The console cannot listen on {address}, port {port or DEFAULT_PORT}: "
            f"{os.strerror(error.errno or 0)}. Choose another with --host or --port."
        ) from None
