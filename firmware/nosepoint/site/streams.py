"""The `streams`, `concentrator` and `output_stream` sections."""

import ipaddress
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from nosepoint.c37118.addresses import Address, parse_address
from nosepoint.c37118.configuration import MAX_FRAMES_PER_SECOND
from nosepoint.c37118.decoder import MAX_STREAMS
from nosepoint.site.section import Section

_DEFAULT_BAUD = 115_200


def _checked_url(url: str) -> str:
    parse_address(url)
    return url.strip()


def _checked_ip(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address; write one such as 192.0.2.7") from None


Url = Annotated[str, Field(max_length=1024), AfterValidator(_checked_url)]
IpAddress = Annotated[str, AfterValidator(_checked_ip)]
Idcode = Annotated[int, Field(ge=0, le=65_535)]


class StreamSettings(Section):
    url: Url
    """`tcp://`, `udp://` or `serial://`: the device, or the address to listen on. Ports default to 4712 (TCP)
    and 4713 (UDP). IPv6 goes in brackets."""
    id: Idcode
    """The stream's IDCODE, which need not be a PMU's. Streams on different links may share one."""
    mode: Literal["commanded", "spontaneous"] | None = None
    """`spontaneous` sends no commands, and is the default for `0.0.0.0`, `::` and multicast."""
    data_url: Url | None = None
    """Where UDP data arrive, when commands go to `url`."""
    configuration: Literal["cfg2", "cfg3"] = "cfg2"
    """Which to ask for first. After a second the other is tried."""
    local_port: int | None = Field(default=None, ge=1, le=65_535)
    """Our port for commanded UDP. By default, any."""
    interface: str | None = Field(default=None, max_length=15)
    """Where to join a multicast group. By default, by route."""
    sender: IpAddress | None = None
    """The only address whose datagrams are taken. By default one is followed until silent for 0.25 s."""
    baud: int = Field(default=_DEFAULT_BAUD, ge=300, le=4_000_000)
    """With 8 data bits, no parity and 1 stop bit."""
    timeout_s: float = Field(default=3.0, ge=0.1, le=600)
    """After this long with no data, plus two frames, the link is opened afresh."""

    @property
    def is_commanded(self) -> bool:
        if self.mode is None:
            return not parse_address(self.url).names_no_device
        return self.mode == "commanded"

    @model_validator(mode="after")
    def _keys_suit_the_transport(self) -> "StreamSettings":
        address, data = parse_address(self.url), parse_address(self.data_url or self.url)
        if address.scheme != "serial" and 0 in (address.port, data.port):
            raise ValueError("port 0 is not a stream's port; give the one that the device is set to")
        if address.names_no_device and (self.is_commanded or address.scheme == "tcp"):
            raise ValueError(f"{address.host} is not a device; give the device's own address in `url`")
        if self.data_url and not (self.is_commanded and data.scheme == "udp"):
            raise ValueError("`data_url` is a udp:// address, for a stream that is commanded through `url`")
        listens = bool(self.data_url) or (address.scheme == "udp" and not self.is_commanded)
        for key, applies, where in [
            ("local_port", address.scheme == "udp" and self.is_commanded, "commanded UDP"),
            ("interface", data.is_multicast, "multicast"),
            ("sender", listens, "spontaneous UDP and `data_url`"),
            ("baud", address.scheme == "serial", "serial://"),
        ]:
            if not applies and getattr(self, key) != StreamSettings.model_fields[key].default:
                raise ValueError(f"`{key}` applies to {where} only; remove it")
        return self


def _distinct(streams: list[StreamSettings]) -> list[StreamSettings]:
    seen = set()
    bauds: dict[Address, int] = {}
    for stream in streams:
        line_baud = bauds.setdefault(parse_address(stream.url), stream.baud)  # the first stream sets it
        if stream.baud not in (line_baud, _DEFAULT_BAUD):
            raise ValueError(f"the streams on {stream.url} share one line; give them all the same `baud`")
        source = parse_address(stream.data_url or stream.url), stream.sender, stream.id
        if source in seen:
            raise ValueError(f"stream {stream.id} at {stream.url} is listed twice; remove one")
        seen.add(source)
    return streams


StreamList = Annotated[list[StreamSettings], Field(max_length=MAX_STREAMS), AfterValidator(_distinct)]


class ConcentratorSettings(Section):
    frames_per_second: int | None = Field(default=None, ge=1, le=MAX_FRAMES_PER_SECOND)
    """The rate of snapshots, also in `replay`. By default, the rate that the streams share."""
    wait_s: float = Field(default=0.1, ge=0, le=5)
    """How long an incomplete snapshot waits, from when most PMUs were due."""
    silence_s: float = Field(default=0.5, ge=0.05, le=30)
    """After this a silent stream is no longer waited for, and a new clock is followed."""
    clock_tolerance_s: float = Field(default=0.5, ge=0.05, le=30)
    """A stream whose stamps are further from the others' is left out. Latency counts towards it."""
    backlog_frames: int = Field(default=600, ge=1, le=10_000)
    """Snapshots that may wait for the pipeline, 30 at most when armed. Then the oldest are skipped."""


class OutputStreamSettings(Section):
    url: Url = "tcp://127.0.0.1:4714"
    """Where to listen."""
    id: int = Field(default=1, ge=1, le=65_000)
    """Its IDCODE. Stations that one CFG-2 cannot hold go on under the next ones."""
    station: str = Field(default="NOSEPOINT", min_length=1, max_length=16)
    """The name of the station that carries the margins."""
    pmus: dict[str, list[str] | None] | None = None
    """The stations to pass on, each with its phasors or else all. By default all; `{}` for none."""

    @model_validator(mode="after")
    def _listens_on_tcp(self) -> "OutputStreamSettings":
        if parse_address(self.url).scheme != "tcp":
            raise ValueError("the output stream is served over TCP; write tcp://HOST:PORT")
        return self
