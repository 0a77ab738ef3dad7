"""From an aligned snapshot to a decision: a function of the frames and the settings, and of nothing else."""

from dataclasses import dataclass, replace

from nosepoint.estimation.estimator import Estimator
from nosepoint.instant import Instant
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.measurements.monitor import Monitor
from nosepoint.measurements.records import Measurements
from nosepoint.methods.advisor import Advisor
from nosepoint.methods.indicators import Indicators
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.protection.alarm_only import AlarmOnlyScheme
from nosepoint.protection.decision import Block
from nosepoint.protection.scheme import Scheme
from nosepoint.saved import Stateful
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.assessor import Assessor
from nosepoint.stability.results import Basis
from nosepoint.stability.slow_work import InlineScheduler, Scheduler
from nosepoint.stability.transfers.live import LiveTransfers
from nosepoint.stability.trust import MarginTrust
from nosepoint_kernels import Backend


@dataclass
class Feedback:
    """What one frame hands to the next."""

    version: int = 2  # of the saved state
    margin_percent: float | None = None
    corridor_index: float | None = None


class Pipeline(Stateful):
    """A site with no network has no estimator and no assessor, and only alarms."""

    memory: Feedback

    def __init__(
        self,
        site: LoadedSite,
        backend: Backend,
        scheduler: Scheduler | None = None,
        contingencies: bool = False,
    ) -> None:
        settings, network, channels = site.settings, site.network, site.channels
        outages = settings.contingencies if contingencies else None
        scheduler = scheduler or InlineScheduler()
        self.backend, self.memory = backend, Feedback()
        self.channel_map = ChannelMap(site.wiring)
        self.monitor = Monitor(settings.sps.blocking, channels, network is not None, backend)
        self.estimator: Estimator | None = None
        self.assessor: Assessor | None = None
        self.trust: MarginTrust | None = None
        self.transfers: LiveTransfers | None = None
        self.scheme: Scheme | AlarmOnlyScheme = AlarmOnlyScheme(settings.sps)
        if network is not None:
            self.estimator = Estimator(network, channels, settings.estimation, backend)
            pmu_buses = channels.station_bus.tolist()
            self.assessor = Assessor(network, backend, settings.margin, outages, scheduler, pmu_buses)
            self.trust = MarginTrust(self.assessor.solver, scheduler)
            if settings.transfers:
                self.transfers = LiveTransfers(site, network, self.assessor.solver, scheduler)
            self.scheme = Scheme(settings.sps, network, channels, self.monitor.reader)
        self.advisor = Advisor(site, backend, self.assessor.solver if self.assessor else None)

    def parts(self) -> dict[str, Stateful | None]:
        names = ("channel_map", "monitor", "estimator", "assessor", "trust", "scheme", "advisor", "transfers")
        return {name: getattr(self, name) for name in names}

    def step(self, snapshot: Snapshot) -> Instant:
        return self.advise(self.decide(self.channel_map.measure(snapshot)))

    def decide(self, measurements: Measurements) -> Instant:
        """All that the outputs wait for."""
        last = self.memory
        seen = self.monitor.observe(measurements, last_margin_percent=last.margin_percent)
        if isinstance(self.scheme, AlarmOnlyScheme):
            _, indicators = self.advisor.advise(measurements, None, None)
            decision = self.scheme.decide(seen, indicators.margin_percent, indicators.reason)
            return Instant(measurements, None, None, indicators, decision, self.backend.name)
        assert self.estimator
        assert self.assessor
        assert self.trust
        state = self.estimator.estimate(seen.usable, disturbance=seen.disturbance)
        assessment = self.assessor.assess(state, seen.disturbance, seen.tick.interval_s)
        assessment = self.trust.judged(assessment, state, self.estimator.interval)
        decision = self.scheme.decide(seen, state, assessment, corridor_index=last.corridor_index)
        self.memory = Feedback(margin_percent=assessment.margin.margin_percent if assessment.margin else None)
        pending = Indicators(measurements.time_s, reason="the methods have not run")
        transfers = self.transfers.unknown() if self.transfers else {}
        return Instant(measurements, state, assessment, pending, decision, self.backend.name, transfers)

    def advise(self, instant: Instant) -> Instant:
        """The same instant, with the published indices and estimates, and the transfers."""
        if instant.state is None:
            return instant
        assessment, indicators = self.advisor.advise(instant.measurements, instant.state, instant.assessment)
        self.memory = replace(self.memory, corridor_index=indicators.corridor_index)
        transfers = self.transfers.update(*_bases(instant), instant.time_s) if self.transfers else {}
        return replace(instant, assessment=assessment, indicators=indicators, transfers=transfers)


def _bases(instant: Instant) -> tuple[Basis | None, Basis | None]:
    """The present state, and the one that it settles to, which a fault or a swing does not show."""
    now, long_term = instant.assessment.basis if instant.assessment else None, instant.long_term
    if {Block.FAULT, Block.POWER_SWING} & set(instant.decision.blocks):
        return now, None
    return now, long_term.basis if long_term else now
