"""The `pair` section: the link to the other appliance of a redundant pair."""

from typing import Literal

from pydantic import Field, model_validator

from nosepoint.site.scada import parsed_ip
from nosepoint.site.section import Section


class PairSettings(Section):
    host: str
    """This appliance's IP address on the link."""
    port: int = Field(default=4720, ge=1, le=65_535)
    """Its UDP port."""
    peer: str
    """The other appliance's IP address."""
    peer_port: int | None = Field(default=None, ge=1, le=65_535)
    """By default, the same as `port`."""
    key_file: str = Field(min_length=1)
    """Holds the key that both share. Let only the appliance's user read it."""
    voting: Literal["1oo2", "2oo2"]
    """How the trips are wired. It has no default, since the wrong one loses trips."""
    timeout_s: float = Field(default=2, ge=0.5, le=60)
    """After this silence the peer is lost."""
    disagree_s: float = Field(default=5, ge=0, le=3600)
    """How long the decisions may differ."""
    tolerance_percent: float = Field(default=2, gt=0)
    """How many points apart the margins may be."""
    may_differ: list[str] = []
    """Sections that differ on purpose, such as `pmus` where each has its own."""

    @model_validator(mode="after")
    def _two_ends(self) -> "PairSettings":
        host, peer = parsed_ip(self.host), parsed_ip(self.peer)
        if host.version != peer.version:
            raise ValueError("host and peer must both be IPv4, or both IPv6")
        if host == peer and self.peer_port in (None, self.port):
            raise ValueError("peer is this very appliance. Give the other one's address")
        return self
