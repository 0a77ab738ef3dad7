"""Opens the transport of a live stream. All are then read and written alike, without blocking."""

import os
import socket
import struct
import termios

import serial

from nosepoint.c37118.addresses import Address
from nosepoint.site.streams import StreamSettings

READ_BYTES = 1 << 16  # holds any datagram
_RECEIVE_BUFFER_BYTES = 4 << 20  # the kernel may grant less


class Link:
    """`receive` raises BlockingIOError when there is nothing, and another OSError when the link is lost."""

    def __init__(self, channel: socket.socket | serial.Serial) -> None:
        self._channel = channel
        self.descriptor = channel.fileno()
        self.has_datagrams = isinstance(channel, socket.socket) and channel.type == socket.SOCK_DGRAM
        os.set_blocking(self.descriptor, False)

    def receive(self) -> tuple[bytes, str | None]:
        """The bytes and, for a datagram, its sender."""
        if self.has_datagrams and isinstance(self._channel, socket.socket):
            data, origin = self._channel.recvfrom(READ_BYTES)
            return data, origin[0].removeprefix("::ffff:")
        if data := os.read(self.descriptor, READ_BYTES):
            return data, None
        raise ConnectionError("the device closed the connection")

    def send(self, frame: bytes) -> None:
        os.write(self.descriptor, frame)

    def close(self) -> None:
        self._channel.close()


def open_link(address: Address, listens: bool, options: StreamSettings) -> Link:
    """May block, on a name or a connection."""
    if address.scheme == "serial":
        try:
            return Link(serial.Serial(address.host, options.baud, exclusive=True))
        except (ValueError, termios.error) as error:  # a speed that the port does not have
            raise OSError(str(error)) from None
    if address.scheme == "tcp":
        connection = socket.create_connection((address.host, address.port), options.timeout_s)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return Link(connection)
    return Link(_open_udp(address, listens, options))


def _open_udp(address: Address, listens: bool, options: StreamSettings) -> socket.socket:
    family, kind, _, _, target = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)[0]
    udp = socket.socket(family, kind)
    try:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        if address.is_multicast:
            _join(udp, address, options.interface)
        elif listens:
            udp.bind(target)
        else:
            if options.local_port:
                # Devices that all answer to one port each get a socket on it, connected to that device.
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                udp.bind(("", options.local_port))
            udp.connect(target)
    except OSError:
        udp.close()
        raise
    return udp


def _join(udp: socket.socket, group: Address, interface: str | None) -> None:
    index = socket.if_nametoindex(interface) if interface else 0
    packed = socket.inet_pton(udp.family, group.host)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    # Binding to the group keeps out the other groups that use this port.
    if udp.family == socket.AF_INET6:
        udp.bind((group.host, group.port, 0, index))
        udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, struct.pack("=16sI", packed, index))
    else:
        udp.bind((group.host, group.port))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, struct.pack("=4s4xi", packed, index))
