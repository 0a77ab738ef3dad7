"""The pipeline in service: every frame gets a decision and goes into the journal, whatever breaks."""

import logging
from collections.abc import Collection
from dataclasses import replace

from nosepoint.appliance.frame_priority import FramePriority
from nosepoint.appliance.handover import Checkpoint, still_known
from nosepoint.appliance.scheduler import ThreadScheduler
from nosepoint.errors import InputError
from nosepoint.instant import Instant
from nosepoint.journal.recorder import Recorder
from nosepoint.journal.segments import Entry, RecordedDecision
from nosepoint.journal.setup import Setup
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pipeline import Pipeline
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.backends import cpu_backend
from nosepoint_kernels import Backend, BackendUnavailableError
from nosepoint_kernels.known_answers import check_known_answers

_FAILURE_HOLD_S = 10.0

log = logging.getLogger("nosepoint")


class Engine:
    """One site's settings at work. A reload builds another."""

    def __init__(self, site: LoadedSite, backend: Backend, paced: bool, priority: FramePriority) -> None:
        self.site, self.setup = site, Setup.of(site)
        self._paced, self._priority = paced, priority
        self.gpu_failure: str | None = None
        self.failure: str | None = None
        self.last_run: Checkpoint | None = None  # for the first frame to take up
        self._failed_s = 0.0
        self._scheduler = ThreadScheduler(paced, priority)
        try:
            check_known_answers(backend)
            self.pipeline = self._build(backend)
            self.gpu_failure = backend.gpu_failure
        except Exception as error:  # a driver can raise anything
            if backend.name == "cuda" and not isinstance(error, InputError):
                self.pipeline = self._build_on_cpu(error)
            elif isinstance(error, BackendUnavailableError):
                raise InputError(
                    f"The {backend.name} back end cannot be trusted: {error} Reinstall."
                ) from None
            else:
                raise

    def successor(self, site: LoadedSite) -> "Engine":
        return Engine(site, self.pipeline.backend, self._paced, self._priority)

    def take_over(self, before: "Engine") -> None:
        self.gpu_failure = self.gpu_failure or before.gpu_failure
        self.pipeline.restore(still_known(before.pipeline.save(), before.setup, self.setup))

    def decide(self, snapshot: Snapshot, recorder: Recorder) -> tuple[Instant, Entry]:
        """The entry is for `recorder.frame`, which can wait until the outputs have the decision."""
        failed = False
        try:
            instant = self._step(snapshot, recorder)
        except Exception as error:
            log.exception("The pipeline failed on a frame: %r", error)
            recorder.end_segment()
            self._scheduler.take_missed()
            if self.pipeline.backend.name == "cuda":
                self._replace(
                    self._build_on_cpu(error), keep=("channel_map", "monitor", "estimator", "scheme")
                )
                return self.decide(snapshot, recorder)
            self.failure, self._failed_s = f"a frame could not be judged: {error!r}", snapshot.time_ns / 1e9
            self._replace(self._build(self.pipeline.backend), keep=("channel_map", "monitor", "scheme"))
            # With no data the scheme blocks. If even that fails, the appliance stops with its outputs safe.
            failed, instant = True, self._step(replace(snapshot, samples=()), recorder)
        if self.failure and abs(instant.time_s - self._failed_s) > _FAILURE_HOLD_S:
            self.failure = None
        return instant, Entry(snapshot, RecordedDecision.of(instant), self._scheduler.take_missed(), failed)

    def advise(self, instant: Instant) -> Instant:
        """Once the outputs have the decision. A failure here leaves the methods unknown for this frame."""
        try:
            return self.pipeline.advise(instant)
        except Exception as error:
            log.exception("The published methods failed on a frame: %r", error)
            backend, kept = self.pipeline.backend, self.pipeline.parts().keys() - {"advisor", "transfers"}
            if backend.name == "cuda":
                self._replace(self._build_on_cpu(error), kept)
            else:
                self.failure, self._failed_s = f"the published methods failed: {error!r}", instant.time_s
                self._replace(self._build(backend), kept)
            return instant

    def close(self) -> None:
        self._scheduler.close()

    def _step(self, snapshot: Snapshot, recorder: Recorder) -> Instant:
        if self.last_run is not None:
            self.pipeline.restore(self.last_run.known_at(snapshot.time_ns, self.setup))
            self.last_run = None
        if recorder.checkpoint_due(snapshot.time_ns):
            recorder.checkpoint(snapshot.time_ns, self.pipeline.save(), self.setup)
        return self.pipeline.decide(self.pipeline.channel_map.measure(snapshot))

    def _build(self, backend: Backend) -> Pipeline:
        return Pipeline(self.site, backend, self._scheduler, self.site.settings.contingencies.enabled)

    def _build_on_cpu(self, error: Exception) -> Pipeline:
        backend = cpu_backend()
        check_known_answers(backend)
        self.gpu_failure = f"the GPU failed ({error}), and the {backend.name} back end has taken over"
        return self._build(backend)

    def _replace(self, pipeline: Pipeline, keep: Collection[str]) -> None:
        pipeline.restore(
            {name: part.save() for name, part in self.pipeline.parts().items() if part and name in keep}
        )
        self.pipeline = pipeline
