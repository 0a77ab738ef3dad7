"""The scheme of a site with no network. It alarms on the model-free margin, and never trips."""

from collections.abc import Sequence

from nosepoint.measurements.monitor import Observation
from nosepoint.protection.alarms import SchemeAlarms
from nosepoint.protection.blocking import blocks_of
from nosepoint.protection.decision import Block, Decision, SpsState
from nosepoint.protection.reasons import margin_reason
from nosepoint.saved import Stateful
from nosepoint.site.sps import SpsSettings
from nosepoint.unknowns import finite_or_none


class AlarmOnlyScheme(Stateful):
    tripped_stages: tuple[int, ...] = ()

    def __init__(self, settings: SpsSettings) -> None:
        self._settings, self._alarms = settings, SchemeAlarms(settings)

    def parts(self) -> dict[str, Stateful | None]:
        return {"alarms": self._alarms}

    def latch(self, stages: Sequence[int]) -> None:
        """A latch that the site set while it had a network stays on disk, and has nothing here to hold."""

    def reset(self) -> None:
        """There is no latch."""

    def decide(self, seen: Observation, margin_percent: float | None, why_unknown: str | None) -> Decision:
        percent, blocks = finite_or_none(margin_percent), blocks_of(seen, outage_found=False)
        causes = [block.value for block in blocks]
        if Block.FAULT not in blocks:
            self._alarms.watch_margins(percent, None)
        alarm = self._alarms.memory.margin
        state: SpsState = "blocked"
        if percent is None:
            blocks.append(Block.NO_ESTIMATE)
            causes.append(f"{Block.NO_ESTIMATE.value} ({why_unknown or 'no margin'})")
        reason = f"blocked by {', '.join(causes)}"
        if percent is not None and not blocks:
            state, reason = "alarm" if alarm else "normal", margin_reason(self._settings, percent, alarm)
            if percent < self._settings.trip_percent:
                reason = f"margin {percent:.1f} % is in alarm, and a site with no network never trips"
        return Decision(
            seen.usable.time_s,
            state,
            reason,
            margin_percent=percent,
            alarm=alarm,
            blocks=tuple(blocks),
            failed_pmus=seen.failed_pmus,
        )
