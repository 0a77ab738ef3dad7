"""One output's trips, from the decision until they are known to have arrived. No clock, thread or I/O.

A trip is asserted for `pulse_s`, or until the frames stall. If it has not arrived by then it stays
undelivered, and is asserted whenever it is called for, until it arrives or the latch is reset.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from nosepoint.outputs.signals import DriveResult, Pulse, Signals
from nosepoint.protection.decision import Decision

OPERATE_S = 0.1  # with no answer to go by, a trip has arrived once it has been asserted for this long


@dataclass(frozen=True)
class UndeliveredTrip:
    """Enough to send the very same message after a restart."""

    stage: int
    time_s: float
    margin_percent: float | None = None
    confirmed_by: tuple[str, ...] = ()  # the outputs that need not send it again


class Delivery:
    def __init__(self, armed: bool, pulse_s: float, stall_s: float) -> None:
        self.undelivered: dict[int, Pulse] = {}  # by stage
        self._armed, self._pulse_s, self._stall_s = armed, pulse_s, stall_s
        self._decision: Decision | None = None
        self._frames, self._posted_s = 0, -math.inf
        self._called_for = False
        self._ends_s: dict[Pulse, float] = {}
        self._asserted_since_s: dict[Pulse, float] = {}

    def post(self, decision: Decision, pulses: Iterable[Pulse], called_for: bool, now_s: float) -> None:
        if self._has_stalled(now_s):  # a pipeline that wakes up does not bring an old pulse back
            self._asserted_since_s = {}
        self._ends_s = {pulse: self._ends_s[pulse] for pulse in self.timed_pulses(now_s)}
        for pulse in pulses:
            self.undelivered[pulse.stage] = pulse
            self._ends_s[pulse] = now_s + self._pulse_s
        self._decision, self._called_for = decision, called_for
        self._frames, self._posted_s = self._frames + 1, now_s

    def signals(self, now_s: float) -> Signals:
        if self._has_stalled(now_s):
            return Signals(self._armed, frames=self._frames)
        repeats = self.overdue(now_s) if self._called_for else []
        return Signals(self._armed, self._decision, self._frames, (*self.timed_pulses(now_s), *repeats))

    def confirm(self, shown: Signals, result: DriveResult, now_s: float) -> None:
        """A trip that arrives late still gets a whole pulse."""
        since_s = {pulse: self._asserted_since_s.get(pulse, now_s) for pulse in result.asserted}
        self._asserted_since_s = since_s
        for pulse in list(self.undelivered.values()):
            if pulse in result.acknowledged:
                del self.undelivered[pulse.stage]
                if pulse in shown.pulses:
                    self._ends_s.setdefault(pulse, now_s + self._pulse_s)
            elif pulse in since_s and now_s - since_s[pulse] >= min(OPERATE_S, self._pulse_s / 4):
                del self.undelivered[pulse.stage]
                self._ends_s[pulse] = since_s[pulse] + self._pulse_s

    def timed_pulses(self, now_s: float) -> list[Pulse]:
        if self._has_stalled(now_s):
            return []
        return [pulse for pulse, ends_s in self._ends_s.items() if now_s < ends_s]

    def overdue(self, now_s: float) -> list[Pulse]:
        timed = self.timed_pulses(now_s)
        return [pulse for pulse in self.undelivered.values() if pulse not in timed]

    def _has_stalled(self, now_s: float) -> bool:
        return now_s - self._posted_s > self._stall_s
