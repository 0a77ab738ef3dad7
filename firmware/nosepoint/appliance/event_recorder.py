"""Turns the run of decisions into events: one for each change, and none while nothing changes."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

from nosepoint.instant import Instant
from nosepoint.journal.bundle import bundle_name
from nosepoint.journal.events import Event, Kind, Severity
from nosepoint.protection.decision import Decision
from nosepoint.wording import quoted

# By the decision's flag, whose name is the event's kind: what is said as it rises, and as it clears.
_OTHER_ALARMS = {
    "n1_alarm": (
        "The margin after the worst outage is below its threshold.",
        "The alarm on the worst outage has cleared.",
    ),
    "block_alarm": (
        "The scheme has been blocked for a long time. Only the undervoltage backstop can trip.",
        "The scheme is no longer blocked.",
    ),
    "generation_alarm": ("The governors have no headroom left.", "The governors have headroom again."),
}


def trip_event(
    time_s: float, mode: str, stages: Sequence[int], reason: str, bundle: str, line: object = None
) -> Event:
    message = f"Stage {', '.join(map(str, stages))} tripped in {mode} mode: {reason}"
    details = {"mode": mode, "stages": list(stages), "instant": line}
    return Event(time_s, "trip", "critical", message, details, bundle)


class EventRecorder:
    def __init__(self) -> None:
        self._before = Decision(0.0, "normal", "")
        self._network_changes: tuple[str, ...] = ()
        self._transfer_alarms: set[str] = set()
        self._bundles: dict[Kind, tuple[str, float]] = {}  # the latest of each kind, and when it began

    def events(self, instant: Instant, bundle_after_s: float) -> Iterator[Event]:
        now, before = instant.decision, self._before
        self._before = now

        def event(kind: Kind, severity: Severity, message: str, bundle: str | None = None) -> Event:
            return Event(now.time_s, kind, severity, message, {"instant": _brief(instant)}, bundle)

        if now.alarm and not before.alarm:
            yield event("alarm", "warning", now.reason, self._bundle("alarm", now.time_s, bundle_after_s))
        elif before.alarm and not now.alarm:
            yield event("alarm-cleared", "info", "The margin alarm has cleared.")
        elif (now.state, now.blocks) != (before.state, before.blocks) and not now.trips:
            yield event("state", "info", f"{now.state}: {now.reason}")
        if now.trips:
            stages = [trip.stage for trip in now.trips]
            bundle = self._bundle("trip", now.time_s, bundle_after_s)
            yield trip_event(now.time_s, now.mode, stages, now.reason, bundle, _brief(instant))
        for flag, (raised, cleared) in _OTHER_ALARMS.items():
            kind = flag.replace("_", "-")
            if getattr(now, flag) and not getattr(before, flag):
                yield event(cast("Kind", kind), "warning", raised)
            elif getattr(before, flag) and not getattr(now, flag):
                yield event(cast("Kind", f"{kind}-cleared"), "info", cleared)
        alarms = {name for name, transfer in instant.transfers.items() if transfer.alarm}
        for name in sorted(alarms - self._transfer_alarms):
            yield event("transfer-alarm", "warning", f"Transfer {quoted(name)} is short of headroom.")
        for name in sorted(self._transfer_alarms - alarms):
            yield event(
                "transfer-alarm-cleared", "info", f"The alarm on transfer {quoted(name)} has cleared."
            )
        self._transfer_alarms, state = alarms, instant.state
        if state and state.point and state.changes != self._network_changes:
            self._network_changes = state.changes
            yield event("network", "info", ", ".join(state.changes) or "The network is as in the case again.")

    def _bundle(self, kind: Kind, time_s: float, after_s: float) -> str:
        """An event shares the bundle that is still being recorded: its own would hold the same frames."""
        name, began_s = self._bundles.get(kind, ("", -math.inf))
        if not 0 <= time_s - began_s < after_s:
            name = bundle_name(time_s, kind)
            self._bundles[kind] = name, time_s
        return name


def _brief(instant: Instant) -> dict[str, object]:
    """Without the keys that grow with the network."""
    return {
        key: value for key, value in instant.line().items() if key not in ("indicators", "unobserved_buses")
    }
