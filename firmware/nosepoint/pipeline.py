"""From an aligned snapshot to a decision: a function of the frames and the settings, and of nothing else."""

from typing import Protocol

from nosepoint.arrays import SavedState
from nosepoint.estimation.estimator import Estimator
from nosepoint.instant import Instant
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.measurements.records import Measurements
from nosepoint.methods.indicators import IndicatorTracker
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.protection.scheme import Scheme
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.assessor import Assessor
from nosepoint.stability.slow_work import InlineScheduler, Scheduler
from nosepoint.stability.trust import MarginTrust
from nosepoint_kernels import Backend

STATE_VERSION = 2


class Stage(Protocol):
    def save(self) -> SavedState: ...
    def restore(self, saved: SavedState) -> None: ...


class Pipeline:
    """A site with no network has no estimator and no assessor."""

    def __init__(
        self,
        site: LoadedSite,
        backend: Backend,
        scheduler: Scheduler | None = None,
        contingencies: bool = False,
    ) -> None:
        settings, network = site.settings, site.network
        outages = settings.contingencies if contingencies else None
        scheduler = scheduler or InlineScheduler()
        self.backend = backend
        self.channel_map = ChannelMap(site.wiring)
        channels = self.channel_map.channels
        self.estimator = network and Estimator(network, channels, settings.estimation, backend)
        self.assessor = network and Assessor(network, backend, settings.margin, outages, scheduler)
        self.trust = self.assessor and MarginTrust(self.assessor.solver, scheduler)
        self.tracker = IndicatorTracker(channels, network, backend, settings.methods, settings.corridors)
        self.scheme = Scheme(settings.sps, network, channels)

    def step(self, snapshot: Snapshot) -> Instant:
        return self.judge(self.channel_map.measure(snapshot))

    def judge(self, measurements: Measurements) -> Instant:
        state, assessment = None, None
        if self.estimator and self.assessor and self.trust:
            state = self.estimator.estimate(self.scheme.trusted(measurements))
            assessment = self.assessor.assess(state)
            assessment = self.trust.judged(assessment, state, self.estimator.interval)
        indicators = self.tracker.update(measurements, state, assessment)
        decision = self.scheme.decide(measurements, state, assessment, indicators)
        return Instant(measurements, state, assessment, indicators, decision, self.backend.name)

    def save(self) -> SavedState:
        return {"version": STATE_VERSION} | {name: stage.save() for name, stage in self.stages().items()}

    def restore(self, saved: SavedState) -> None:
        """A stage that `saved` leaves out stays as it is."""
        for name, stage in self.stages().items():
            if name in saved:
                stage.restore(saved[name])

    def stages(self) -> dict[str, Stage]:
        names = ("channel_map", "estimator", "assessor", "trust", "tracker", "scheme")
        return {name: stage for name in names if (stage := getattr(self, name))}
