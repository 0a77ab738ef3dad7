"""What the outputs should be showing at this moment, and what each of them must do about it."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

from nosepoint.protection.decision import Decision

LINK_CHECK = 0  # the stage number of a message that trips nothing
STATE_CODES = {"normal": 1, "alarm": 2, "timing": 3, "tripped": 4, "blocked": 5}  # for Modbus and SCADA


@dataclass(frozen=True, eq=False)
class Pulse:
    """One stage's trip. Its decision is that of the frame on which it operated, however late it is sent."""

    stage: int
    decision: Decision


@dataclass(frozen=True)
class Signals:
    armed: bool  # otherwise in test mode
    decision: Decision | None = None  # None before the first frame, and while the pipeline is stalled
    frames: int = 0  # decided so far; a heartbeat beats only when this has risen
    pulses: tuple[Pulse, ...] = ()

    @property
    def trips(self) -> frozenset[int]:
        """The stages that may operate plant."""
        return self._stages if self.armed else frozenset()

    @property
    def test_trips(self) -> frozenset[int]:
        return frozenset() if self.armed else self._stages

    @property
    def alarm(self) -> bool:
        return self.decision is not None and self.decision.alarm

    @property
    def _stages(self) -> frozenset[int]:
        return frozenset(pulse.stage for pulse in self.pulses) - {LINK_CHECK}


@dataclass(frozen=True)
class DriveResult:
    acknowledged: Collection[Pulse] = ()  # the far end has them
    asserted: Collection[Pulse] = ()  # they are on the wire now, and nothing will answer
    problem: str | None = None
    again_s: float = 0.02  # when to be driven next


class Output(Protocol):
    """Opened in its safe state. One thread uses it at a time."""

    def drive(self, signals: Signals, now_s: float) -> DriveResult:
        """Raises OSError when the device is gone. It is then closed, and opened again."""

    def close(self) -> None:
        """Leaves the safe state behind."""


class Heartbeat:
    """Beats at most once a period, and only when the pipeline has decided a frame since the last beat."""

    def __init__(self, period_s: float = 0.1) -> None:
        self._period_s = period_s
        self._frames, self._last_s = 0, -math.inf
        self._high = False

    def beat(self, signals: Signals, now_s: float) -> bool:
        has_decided = signals.decision is not None and signals.frames != self._frames
        if not has_decided or now_s - self._last_s < self._period_s:
            return False
        self._frames, self._last_s = signals.frames, now_s
        return True

    def level(self, signals: Signals, now_s: float) -> bool:
        """A square wave for a watchdog relay, which stays low unless the scheme is armed and running."""
        if not signals.armed or signals.decision is None:
            self._high = False
        elif self.beat(signals, now_s):
            self._high = not self._high
        return self._high
