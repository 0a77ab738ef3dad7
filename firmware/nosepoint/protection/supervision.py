"""Everything that can block the scheme while the margin is known."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from nosepoint.arrays import BoolArray
from nosepoint.estimation.state import State
from nosepoint.measurements.records import Measurements
from nosepoint.protection.causes import Causes
from nosepoint.protection.decision import Block
from nosepoint.protection.estimate import Estimate, outages_of
from nosepoint.protection.first_swing import FirstSwing
from nosepoint.protection.frame_clock import FrameClock
from nosepoint.protection.motors import Motors
from nosepoint.protection.pmu_health import PmuHealth
from nosepoint.protection.readings import Reader, Readings
from nosepoint.protection.sags import Sags
from nosepoint.protection.stalls import Stalls
from nosepoint.protection.suspects import Suspects
from nosepoint.protection.swings import Swings
from nosepoint.site.channels import Channels
from nosepoint.site.sps import SpsSettings

_LEAST_CURRENT_PU = 0.05
_LEAST_CURRENT_WITHOUT_NETWORK_PU = 1e-6  # such a site may be a low-voltage feeder


class Remembers(Protocol):
    memory: Any  # a dataclass of JSON values and arrays


@dataclass(frozen=True, eq=False)
class Findings:
    interval_s: float
    readings: Readings
    healthy: BoolArray
    blocks: tuple[Block, ...]
    restraint: str | None  # a suspicion, which holds a trip back and lets the delay run


class Supervision:
    def __init__(self, sps: SpsSettings, channels: Channels, has_network: bool) -> None:
        settings, count = sps.blocking, len(channels.stations)
        self._trip_percent, self._hysteresis_percent = sps.trip_percent, sps.hysteresis_percent
        self.clock = FrameClock(settings)
        self.reader = Reader(
            channels, _LEAST_CURRENT_PU if has_network else _LEAST_CURRENT_WITHOUT_NETWORK_PU
        )
        self.suspects = Suspects(settings, count)
        self.health = PmuHealth(settings, channels)
        self.motors = Motors()
        self.causes = Causes(sps.trip_percent)
        self.sags = Sags(settings)
        self.stalls = Stalls(settings)
        self.first_swing = FirstSwing(settings, count)
        self.swings = Swings(settings, count)
        self.faint_swings = Swings(settings, count, sensitivity=2)

    def parts(self) -> dict[str, Remembers]:
        return {name: part for name, part in vars(self).items() if hasattr(part, "memory")}

    def inspect(
        self, measurements: Measurements, margin_percent: float | None, state: State | None
    ) -> Findings:
        interval_s, time_stepped = self.clock.tick(measurements.time_s)
        readings = self.reader.read(measurements, interval_s)
        suspect = self.suspects.update(readings, self.health.healthy, margin_percent, interval_s)
        blocks = self.health.update(measurements, readings, suspect, interval_s)
        healthy = self.health.healthy
        if time_stepped:
            blocks.insert(0, Block.TIME_STEP)
        # A mere suspicion blocks only where it could stop a trip.
        above_trip = math.inf if margin_percent is None else margin_percent - self._trip_percent
        estimate = Estimate(margin_percent, outages_of(state), self.motors.may_have_stalled(state))
        sag = self.sags.update(readings, healthy, estimate, interval_s)
        faulted = sag is Block.FAULT or self.sags.just_cleared
        stalled = not faulted and self.stalls.update(estimate, interval_s)
        self._follow_load(state, interval_s)
        if sag or (stalled and above_trip < self._hysteresis_percent):
            blocks.append(sag or Block.VOLTAGE_RECOVERY)
        if self.swings.update(readings, healthy, faulted, interval_s):
            blocks.append(Block.POWER_SWING)
        self.faint_swings.update(readings, healthy, faulted, interval_s)
        set_off = self.first_swing.update(
            readings, healthy, self.sags.memory.faulted, above_trip < 0, interval_s
        )
        has_a_cause = self.causes.update(state, margin_percent, interval_s)
        restraint = "a fault has only just cleared" if faulted else None
        if self.faint_swings.is_seen_by_one(healthy) and not has_a_cause:
            restraint = "a PMU sees what may be a power swing"
        elif set_off and not has_a_cause:
            restraint = "this may be the first half of a power swing"
        return Findings(interval_s, readings, healthy, tuple(blocks), restraint)

    def _follow_load(self, state: State | None, interval_s: float) -> None:
        if self.sags.memory.faulted:
            self.motors.note_fault()
        elif self.sags.just_cleared:
            self.motors.note_clearing(state)
        elif self.sags.is_calm and self.stalls.is_calm:
            self.motors.note_calm(state, interval_s)
        if self.sags.just_cleared:
            self.stalls.note_clearing()
