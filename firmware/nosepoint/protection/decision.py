"""What the scheme decided at one instant, and why."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

from nosepoint.site.sps import Mode

SpsState = Literal["normal", "alarm", "timing", "tripped", "blocked"]


class Block(str, Enum):
    """Why the margin cannot be acted on. The values are published."""

    TIME_STEP = "time-step"
    STALE_DATA = "stale-data"
    TIME_SYNC = "time-sync"
    FUSE_FAILURE = "fuse-failure"
    DEAD_BUS = "dead-bus"
    SUSPECT_PMU = "suspect-pmu"
    TOO_FEW_PMUS = "too-few-pmus"
    FAULT = "fault"
    VOLTAGE_RECOVERY = "voltage-recovery"
    POWER_SWING = "power-swing"
    NO_ESTIMATE = "no-estimate"
    SOLVER_FAILURE = "solver-failure"


@dataclass(frozen=True)
class Trip:
    """One stage, operating."""

    stage: int  # position in `sps.stages`, counted from 1
    name: str = ""
    shed_mw: tuple[tuple[int, float], ...] = ()  # bus number and load
    generators: tuple[int, ...] = ()  # rows of the case's table


@dataclass(frozen=True)
class Element:
    """One trip element, as it stands."""

    name: str  # "deficit", "imminent", "low-margin" or "backstop"
    picked_up: bool
    timer_s: float
    delay_s: float


@dataclass(frozen=True)
class Decision:
    time_s: float
    state: SpsState  # "tripped" latches, whatever follows
    reason: str  # one sentence: why it tripped, or why it did not
    mode: Mode = "shadow"
    margin_percent: float | None = None  # the long-term margin, as the elements judged it
    rate_percent_per_s: float | None = None  # of that margin; None unless it is clearly falling
    elements: tuple[Element, ...] = ()  # those that the settings switch on
    operating: tuple[str, ...] = ()  # the names of those that call for a stage on this frame
    trips: tuple[Trip, ...] = ()  # the stages that operate on this very frame
    tripped_stages: tuple[int, ...] = ()  # the latch: every stage since the last reset, in order
    alarm: bool = False  # the margin alarm, which goes on being judged after a trip
    n1_alarm: bool = False
    block_alarm: bool = False  # blocked for so long that only the backstop protects
    generation_alarm: bool = False  # the governors cannot cover the demand; nothing trips on it
    blocks: tuple[Block, ...] = ()
    confirmations: tuple[str, ...] = ()  # "low-voltage", "voltage-fall", "reactive-reserve", "corridor-index"
    failed_pmus: tuple[tuple[str, str], ...] = ()  # station and problem; these have no say
    timer_s: float = 0.0  # how much of the delay has run
    trip_called_for: bool = False  # a trip element is picked up, so a trip that has not arrived is sent again

    @property
    def picked_up(self) -> tuple[str, ...]:
        return tuple(element.name for element in self.elements if element.picked_up)

    @property
    def commands(self) -> tuple[Trip, ...]:
        """The trips that may drive a real output."""
        return self.trips if self.mode == "armed" else ()
