"""The `scada` section: the outstations from which a control centre reads the appliance."""

from ipaddress import IPv4Address, IPv6Address, ip_address

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer, model_validator

from nosepoint.site.section import OneOrSeveral, Section

MAX_MASTERS = 16


def parsed_ip(text: str) -> IPv4Address | IPv6Address:
    """No name is looked up: whoever answers for it would choose the peer."""
    try:
        address = ip_address(text.partition("%")[0])
    except ValueError:
        raise ValueError(f"'{text}' is not an IP address, such as 192.0.2.20") from None
    return getattr(address, "ipv4_mapped", None) or address


class OutstationSettings(Section):
    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(ge=1, le=65_535)
    """The TCP port."""
    masters: OneOrSeveral[str] = Field(default=[], max_length=MAX_MASTERS)
    """Up to 16 IP addresses. Any other is disconnected. On loopback, by default this computer."""

    @model_validator(mode="after")
    def _names_its_masters(self) -> "OutstationSettings":
        if not self.master_ips:
            raise ValueError(f"on {self.host} it must know whom to serve. List their addresses in `masters`")
        return self

    @property
    def master_ips(self) -> set[IPv4Address | IPv6Address]:
        local = ["127.0.0.1", "::1"] if parsed_ip(self.host).is_loopback else []
        return set(map(parsed_ip, self.masters or local))


class Dnp3Settings(OutstationSettings):
    port: int = Field(default=20_000, ge=1, le=65_535)
    address: int = Field(default=10, ge=0, le=65_519)
    """The outstation's link address."""
    master_address: int = Field(default=1, ge=0, le=65_519)
    """The masters' link address."""
    unsolicited: bool = False
    """Whether events may be sent unasked."""


class Iec104Settings(OutstationSettings):
    port: int = Field(default=2404, ge=1, le=65_535)
    common_address: int = Field(default=1, ge=1, le=65_534)
    """The common address of its ASDUs."""


class ScadaSettings(Section):
    dnp3: Dnp3Settings | None = None
    """A DNP3 outstation. A bare heading takes the defaults."""
    iec104: Iec104Settings | None = None
    """An IEC 60870-5-104 controlled station, likewise."""
    stale_s: float = Field(default=2, ge=0.5, le=60)
    """With no frame decided for this long, every point is stale."""
    deadband_percent: float = Field(default=0.1, ge=0)
    """How many points a margin moves before that is an event."""
    deadband_mw: float = Field(default=1, ge=0)
    """The same for a value in MW."""

    @field_validator("dnp3", "iec104", mode="before")
    @classmethod
    def _a_bare_heading_means_the_defaults(cls, value: object) -> object:
        return {} if value is None else value

    @model_serializer(mode="wrap")
    def _without_those_that_are_off(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        """Read back, a null would be a bare heading, and start the outstation."""
        return {key: value for key, value in dump(self).items() if value is not None}
