"""The `pair` section: the link to the other appliance of a redundant pair."""

from typing import Literal

from pydantic import Field, model_validator

from nosepoint.site.scada import parsed_ip
from nosepoint.site.section import Section


class PairSettings(Section):
    host: str  # this appliance's address on the link
    port: int = Field(default=4720, ge=1, le=65_535)
    peer: str
    peer_port: int | None = Field(default=None, ge=1, le=65_535)  # the same by default
    key_file: str = Field(min_length=1)  # relative to the site file
    voting: Literal["1oo2", "2oo2"]  # how the trips are wired. No default, since the wrong one loses trips
    timeout_s: float = Field(default=2, ge=0.5, le=60)
    disagree_s: float = Field(default=5, ge=0, le=3600)
    tolerance_percent: float = Field(default=2, gt=0)  # between the two margins, in points
    may_differ: list[str] = []  # sections, as the alarm names them

    @model_validator(mode="after")
    def _two_ends(self) -> "PairSettings":
        host, peer = parsed_ip(self.host), parsed_ip(self.peer)
        if host.version != peer.version:
            raise ValueError("host and peer must both be IPv4, or both IPv6")
        if host == peer and self.peer_port in (None, self.port):
            raise ValueError("peer is this very appliance. Give the other one's address")
        return self
