"""The `pmus` section: which phasor is which quantity, and how it is scaled."""

import cmath
import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from nosepoint.site.section import Section

Name = Annotated[str, Field(min_length=1, max_length=255)]
BaseKv = Annotated[float, Field(ge=0.001, le=2000)]
Degrees = Annotated[float, Field(ge=-360, le=360)]


def turn(degrees: float) -> complex:
    return cmath.rect(1, math.radians(degrees))


Bit = Annotated[Literal[0, 1], BeforeValidator(lambda given: int(given) if type(given) is bool else given)]


class PhasorSettings(Section):
    """One phasor of the stream, or three that give a positive sequence."""

    channel: Name | None = None
    """One phasor: a positive sequence, or phase A."""
    phases: list[Name] | None = None
    """`[A, B, C]`, from which the positive sequence is computed."""
    ratio: float = Field(default=1, ge=1e-9, le=1e9)
    """Primary over reported, as `400` or `"2000:5"`. 1000 for values in kV or kA."""
    reversed: bool = False
    """Turns the phasor by 180°."""
    shift_deg: Degrees = 0
    """Added to the reported angle."""

    @field_validator("ratio", mode="before")
    @classmethod
    def _as_on_the_nameplate(cls, given: object) -> object:
        if not isinstance(given, str) or not {":", "/"} & set(given):
            return given
        try:
            primary, secondary = map(float, given.replace("/", ":").split(":"))
            return primary / secondary
        except (ValueError, ZeroDivisionError):
            raise ValueError("write a ratio as a number, such as 400, or as 2000:5") from None

    @model_validator(mode="after")
    def _one_source(self) -> "PhasorSettings":
        if self.channel and self.phases:
            raise ValueError("give either 'channel' or 'phases', not both")
        if self.phases is not None and (len(self.phases) != 3 or len(set(self.phases)) != 3):
            raise ValueError("a list of phases is three different channels, in the order A, B, C")
        return self

    @property
    def gain(self) -> complex:
        """What turns the reported phasor into primary volts to neutral, or primary amperes."""
        return self.ratio * (-1 if self.reversed else 1) * turn(self.shift_deg)


class VoltageSettings(PhasorSettings):
    line_to_line: bool = False
    """Divides by √3. With `phases` it also takes out their 30°."""

    @property
    def gain(self) -> complex:
        if not self.line_to_line:
            return super().gain
        # AB, BC and CA lead the phase voltages by 30°. One channel is a positive sequence, merely scaled.
        return super().gain / math.sqrt(3) * turn(-30 if self.phases else 0)


class BranchEnd(Section):
    """The branch from the PMU's bus towards another."""

    to: int | None = None
    """The far bus. For a three-winding transformer, its star point."""
    circuit: int | None = Field(default=None, ge=1)
    """Which of parallel branches, from 1 in the case's order. Open and reversed ones count."""
    id: Name | None = None
    """For a RAW file, the circuit's own label instead."""

    @model_validator(mode="after")
    def _one_way_to_choose(self) -> "BranchEnd":
        if self.circuit is not None and self.id is not None:
            raise ValueError("give either 'circuit' or 'id', not both")
        return self


class BranchCurrentSettings(PhasorSettings, BranchEnd):
    """Its key in `branches` is the channel's name, unless `channel` or `phases` says otherwise."""


class Breaker(BranchEnd):
    closed_when: Bit = 1
    """0 for a "b" contact."""


def _names_alone(given: object) -> object:
    if isinstance(given, list):
        return {"phases": given}
    return {"channel": given} if isinstance(given, str | int | float) else given


def _far_bus_alone(given: object) -> object:
    return {"to": given} if isinstance(given, str | int | float | None) else given


class PmuSettings(Section):
    bus: int | None = None
    """The bus number in the case. Required with a network."""
    station: Name | None = None
    """The name in the data, where that is not its key in `pmus`."""
    id: int | None = Field(default=None, ge=0, le=65535)
    """The PMU's own IDCODE, where several stations share a name."""
    base_kv: BaseKv | None = None
    """The bus's line-to-line base, in place of the case's."""
    shift_deg: Degrees = 0
    """Added to every angle of this PMU."""
    voltage: Annotated[VoltageSettings | None, BeforeValidator(_names_alone)] = None
    """The bus voltage: a channel's name, a list of three phases, or these keys."""
    load: Annotated[PhasorSettings | None, BeforeValidator(_names_alone)] = None
    """The current into the bus's whole load, written likewise."""
    generator: Annotated[PhasorSettings | None, BeforeValidator(_names_alone)] = None
    """The current out of all its units, written likewise."""
    branches: dict[Name, Annotated[BranchCurrentSettings, BeforeValidator(_far_bus_alone)]] = {}
    """The currents that leave the bus, by channel name: the far bus's number, or these keys."""
    breakers: dict[Name, Annotated[Breaker, BeforeValidator(_far_bus_alone)]] = {}
    """Breaker bits, by digital channel name: the far bus's number, or these keys."""


class Impedance(Section):
    """Replaces a branch's values in the case, per unit on the case's base."""

    r_pu: float | None = None
    """Series resistance."""
    x_pu: float | None = None
    """Series reactance."""
    b_pu: float | None = None
    """Line charging."""
