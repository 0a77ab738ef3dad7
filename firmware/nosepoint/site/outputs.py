"""The `outputs` section: what carries a trip out of the appliance."""

from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from nosepoint.site.section import Section
from nosepoint.site.sps import MAX_STAGES

StageNumber = Annotated[int, Field(ge=1, le=MAX_STAGES)]
GpioLine = Annotated[int, Field(ge=0)] | str  # an offset on the chip, or the line's name
ControlLine = Literal["rts", "dtr"]
GooseName = Annotated[str, Field(pattern=r"^[ -~]+$", max_length=129)]


class SerialSettings(Section):
    port: str = Field(min_length=1)
    baud: int = Field(default=115200, ge=9600, le=4_000_000)
    messages: bool = True
    acknowledge_s: float = Field(default=0.2, gt=0, le=60)  # an unanswered message is repeated after this
    trip_line: ControlLine | None = None  # asserted for every stage
    heartbeat_line: ControlLine | None = None

    @model_validator(mode="after")
    def _carries_a_trip(self) -> "SerialSettings":
        if not self.messages and self.trip_line is None:
            raise ValueError("with messages off the port carries no trip; set trip_line to rts or dtr")
        if self.trip_line is not None and self.trip_line == self.heartbeat_line:
            raise ValueError(f"trip_line and heartbeat_line are both {self.trip_line}; give each its own")
        return self


class GpioContact(Section):
    line: GpioLine
    stage: StageNumber | None = None  # every stage by default
    read_back: GpioLine | None = None  # an input wired to follow the line; else the line itself is read


class GpioSettings(Section):
    chip: str = "/dev/gpiochip0"
    trips: list[GpioContact] = Field(min_length=1)
    alarm_line: GpioLine | None = None
    heartbeat_line: GpioLine | None = None
    active_low: bool = False
    read_back_s: float = Field(default=0.1, gt=0, le=10)  # how long a read-back may lag its line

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
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)  # 0 and 255 are always answered too


class GooseSettings(Section):
    interface: str = Field(min_length=1, max_length=15)
    destination: str = Field(default="01:0C:CD:01:00:01", pattern=r"^[0-9A-Fa-f]{2}([:-][0-9A-Fa-f]{2}){5}$")
    app_id: int = Field(default=1, ge=0, le=0xBFFF)
    vlan: int = Field(default=0, ge=0, le=4094)
    priority: int = Field(default=4, ge=0, le=7)
    control_block: GooseName = "NosepointSPS/LLN0$GO$Trip"
    data_set: GooseName = "NosepointSPS/LLN0$Trip"
    goose_id: GooseName = "Nosepoint"
    revision: int = Field(default=1, ge=0, lt=2**32)


class OutputSettings(Section):
    pulse_s: float = Field(default=2.0, ge=0.05, le=60)  # how long a stage's trip stays asserted
    stall_s: float = Field(default=1.0, ge=0.05, le=60)  # without a frame for this long, all goes safe
    serial: list[SerialSettings] = []
    gpio: list[GpioSettings] = []
    modbus: list[ModbusSettings] = []
    goose: list[GooseSettings] = []

    @field_validator("serial", "gpio", "modbus", "goose", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return [value] if isinstance(value, dict) else value

    @property
    def count(self) -> int:
        return len(self.serial) + len(self.gpio) + len(self.modbus) + len(self.goose)
