"""The `outputs` section: what carries a trip out of the appliance."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from nosepoint.site.section import OneOrSeveral, Section
from nosepoint.site.sps import MAX_STAGES

StageNumber = Annotated[int, Field(ge=1, le=MAX_STAGES)]
GpioLine = Annotated[int, Field(ge=0)] | str  # an offset on the chip, or the line's name
ControlLine = Literal["rts", "dtr"]
GooseName = Annotated[str, Field(pattern=r"^[ -~]+$", max_length=129)]


class SerialSettings(Section):
    port: str = Field(min_length=1)
    """The device, which is locked while in use."""
    baud: int = Field(default=115200, ge=9600, le=4_000_000)
    """With 8 data bits, no parity, 1 stop bit and no flow control."""
    messages: bool = True
    """`false` for a port that is a contact."""
    acknowledge_s: float = Field(default=0.2, gt=0, le=60)
    """A trip is repeated at this interval until acknowledged. Five with no answer are a failure."""
    trip_line: ControlLine | None = None
    """Asserted for any stage. It needs `messages: false` and a `heartbeat_line`."""
    heartbeat_line: ControlLine | None = None
    """Toggles while frames are decided."""

    @model_validator(mode="after")
    def _carries_a_trip(self) -> "SerialSettings":
        if not self.messages and self.trip_line is None:
            raise ValueError("with messages off the port carries no trip; set trip_line to rts or dtr")
        if self.trip_line is not None and self.trip_line == self.heartbeat_line:
            raise ValueError(f"trip_line and heartbeat_line are both {self.trip_line}; give each its own")
        return self


class GpioContact(Section):
    line: GpioLine
    """An offset on the chip, or the line's name."""
    stage: StageNumber | None = None
    """By default, every stage."""
    read_back: GpioLine | None = None
    """An input wired to follow the contact. Without it the output line itself is read."""


class GpioSettings(Section):
    chip: str = "/dev/gpiochip0"
    """The GPIO device."""
    trips: list[GpioContact] = Field(min_length=1)
    """The trip contacts."""
    alarm_line: GpioLine | None = None
    """Active while the margin alarm is on."""
    heartbeat_line: GpioLine | None = None
    """Toggles while frames are decided."""
    active_low: bool = False
    """For all the lines, inputs included."""
    read_back_s: float = Field(default=0.1, gt=0, le=10)
    """How long a read-back may lag its line."""

    @model_validator(mode="after")
    def _each_line_once(self) -> "GpioSettings":
        lines = [self.alarm_line, self.heartbeat_line]
        lines += [line for trip in self.trips for line in (trip.line, trip.read_back)]
        for line in lines:
            if line is not None and lines.count(line) > 1:
                raise ValueError(f"line {line} is used twice; give each job its own line")
        return self


class ModbusSettings(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    """The address to listen on."""
    port: int = Field(default=502, ge=1, le=65535)
    """502 needs `CAP_NET_BIND_SERVICE`."""
    unit: int = Field(default=1, ge=0, le=255)
    """Units 0 and 255 are answered too."""


class GooseSettings(Section):
    interface: str = Field(min_length=1, max_length=15)
    """The Ethernet interface, such as `eth1`."""
    destination: str = Field(default="01:0C:CD:01:00:01", pattern=r"^[0-9A-Fa-f]{2}([:-][0-9A-Fa-f]{2}){5}$")
    """The multicast address."""
    app_id: int = Field(default=1, ge=0, le=0xBFFF)
    """APPID."""
    vlan: int = Field(default=0, ge=0, le=4094)
    """The VLAN's id."""
    priority: int = Field(default=4, ge=0, le=7)
    """The VLAN's priority."""
    control_block: GooseName = "NosepointSPS/LLN0$GO$Trip"
    """gocbRef. The last three characters before the `/` name the logical device, the rest the IED."""
    data_set: GooseName = "NosepointSPS/LLN0$Trip"
    """datSet."""
    goose_id: GooseName = "Nosepoint"
    """goID."""
    revision: int = Field(default=1, ge=0, lt=2**32)
    """confRev."""


class OutputSettings(Section):
    pulse_s: float = Field(default=2.0, ge=0.05, le=60)
    """How long a stage's trip stays asserted."""
    stall_s: float = Field(default=1.0, ge=0.05, le=60)
    """With no frame decided for this long, all outputs go safe. Keep it above a few frame periods."""
    serial: OneOrSeveral[SerialSettings] = []
    """One serial port, or a list."""
    gpio: OneOrSeveral[GpioSettings] = []
    """One chip's lines, or a list."""
    modbus: OneOrSeveral[ModbusSettings] = []
    """One Modbus TCP server, or a list."""
    goose: OneOrSeveral[GooseSettings] = []
    """One GOOSE publisher, or a list."""

    @property
    def count(self) -> int:
        return len(self.serial) + len(self.gpio) + len(self.modbus) + len(self.goose)
