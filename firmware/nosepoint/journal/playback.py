"""Deciding a bundle's frames again."""

from collections.abc import Iterator
from dataclasses import replace

from nosepoint.instant import Instant
from nosepoint.journal.bundle import Bundle
from nosepoint.journal.format_1 import migrated_state
from nosepoint.journal.segments import Entry, RecordedDecision
from nosepoint.journal.setup import Setup
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pipeline import Pipeline
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.slow_work import InlineScheduler
from nosepoint_kernels import Backend


class Playback:
    """Yields each instant beside what the live run made of it.

    With the settings of the time, the pipeline takes up the saved states and misses the slow work that the
    live run missed. Those states mean nothing under other settings, so then it starts afresh,
    and takes only their base cases.
    """

    def __init__(
        self, bundle: Bundle, backend: Backend, site: LoadedSite | None = None, contingencies: bool = False
    ) -> None:
        self._bundle = bundle
        self._missed: set[tuple[str, float]] = set()
        recorded = bundle.site()
        self.site = site or recorded
        self.as_recorded = Setup.of(self.site).fingerprint == Setup.of(recorded).fingerprint
        self._has_same_network = Setup.of(self.site).model == Setup.of(recorded).model
        if self.as_recorded:
            contingencies = self.site.settings.contingencies.enabled
        self.pipeline = Pipeline(self.site, backend, InlineScheduler(self._missed), contingencies)

    def __iter__(self) -> Iterator[tuple[Instant, RecordedDecision]]:
        for record in self._bundle.records():
            if isinstance(record, Entry):
                yield self.pipeline.step(self._as_it_was_met(record)), record.outcome
            elif self.as_recorded:
                self.pipeline.restore(record if "version" in record else migrated_state(record))
            elif self._has_same_network and self.pipeline.estimator and "estimator" in record:
                self.pipeline.estimator.offer_from(record["estimator"])

    def _as_it_was_met(self, entry: Entry) -> Snapshot:
        if not self.as_recorded:
            return entry.snapshot
        self._missed.clear()
        self._missed.update((name, entry.snapshot.time_ns / 1e9) for name in entry.missed)
        return replace(entry.snapshot, samples=()) if entry.failed else entry.snapshot
