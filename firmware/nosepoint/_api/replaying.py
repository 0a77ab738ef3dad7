"""The pipeline on recordings."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nosepoint._api.arguments import warn_of_notes
from nosepoint._api.names import BackendName, FileName, names_of
from nosepoint.appliance.scheduler import ThreadScheduler
from nosepoint.errors import InputError
from nosepoint.estimation.base_case import BaseCase
from nosepoint.estimation.base_case_matching import read_base_case
from nosepoint.instant import Instant
from nosepoint.journal.bundle import Bundle, is_bundle
from nosepoint.journal.playback import Playback
from nosepoint.journal.segments import RecordedDecision
from nosepoint.measurements.records import PmuState
from nosepoint.pdc.alignment import align
from nosepoint.pipeline import Pipeline
from nosepoint.site.estimation import MAX_AGE_S
from nosepoint.site.loader import LoadedSite, load_site
from nosepoint.sources.recordings import read_recordings
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.slow_work import InlineScheduler
from nosepoint_kernels import Backend

_HELD_INSTANTS = 1000
# From here on, slow work is mostly in the kernels, so it runs beside the frames. The results are the same.
_THREADED_FROM_BUSES = 1000


def replay(
    site: FileName,
    recordings: FileName | Iterable[FileName] = (),
    *,
    contingencies: bool = False,
    base_case: FileName | None = None,
    backend: BackendName = "auto",
) -> Iterator[dict[str, Any]]:
    """For each instant, the line that `nosepoint replay --json` prints. It drives no output.

    A bundle given as the site is replayed with the settings that it holds.
    """
    paths = list(map(Path, names_of(recordings)))
    source = open_replay(Path(site), paths, choose_backend(backend), contingencies, base_case)
    warn_of_notes(Path(site).name, source.site.notes)
    return (replay_line(instant, live) for instant, live in source)


def replay_line(instant: Instant, live: RecordedDecision | None) -> dict[str, Any]:
    return instant.line() | ({"recorded": {"sps": live.sps, "sps_trips": live.stages}} if live else {})


class RecordingReplay:
    """Yields each instant, with no live outcome beside it."""

    def __init__(
        self, site: LoadedSite, paths: Sequence[Path], backend: Backend, contingencies: bool
    ) -> None:
        is_large = site.network is not None and len(site.network.buses) >= _THREADED_FROM_BUSES
        scheduler = ThreadScheduler(paced=False) if is_large else InlineScheduler()
        self.site, self.pipeline = site, Pipeline(site, backend, scheduler, contingencies)
        self._snapshots = align(read_recordings(paths), site.settings.concentrator.frames_per_second)
        self._source = ", ".join(map(str, paths))

    def __iter__(self) -> Iterator[tuple[Instant, None]]:
        """Holds the first instants back, so that the wrong file gives one message and no unknowns."""
        held: list[tuple[Instant, None]] = []
        found = False
        for instant in map(self.pipeline.step, self._snapshots):
            found = found or bool((instant.measurements.pmu_state != PmuState.MISSING).any())
            held.append((instant, None))
            if found or len(held) >= _HELD_INSTANTS:
                yield from held
                held.clear()
        if not found:
            first = next(iter(self.pipeline.channel_map.mismatches()), "")
            raise InputError(f"{self._source}: no data from any of the site's stations. {first}")


def open_replay(
    path: Path, recordings: Sequence[Path], backend: Backend, contingencies: bool, base_case: FileName | None
) -> Playback | RecordingReplay:
    if base_case and any(map(is_bundle, [path, *recordings])):
        raise InputError("A bundle holds the base cases that were in force. Give it without --base-case.")
    if is_bundle(path):
        if recordings:
            raise InputError(f"{path} is a bundle, which holds its own frames. Give it alone.")
        return Playback(Bundle(path), backend)
    if not recordings:
        raise InputError(f"{path} is not a bundle, so give both: nosepoint replay SITE RECORDING...")
    site = load_site(path)
    if contingencies and site.network is None:
        raise InputError(f"{path} has no network, so --contingencies has no outages to sweep.")
    if any(map(is_bundle, recordings)):
        if len(recordings) > 1:
            raise InputError("A bundle cannot be merged with other recordings. Give it alone.")
        return Playback(Bundle(recordings[0]), backend, site, contingencies)
    source, offered = (
        RecordingReplay(site, recordings, backend, contingencies),
        base_case_for(site, base_case),
    )
    if offered and source.pipeline.estimator:
        source.pipeline.estimator.offer(offered)
    return source


def base_case_for(site: LoadedSite, name: FileName | None) -> BaseCase | None:
    if not name:
        return None
    if site.network is None:
        raise InputError(f"{site.path} has no network for a base case to belong to. Add 'network: ...'.")
    settings = site.settings.base_cases
    return read_base_case(Path(name), site.network, settings.max_age_s if settings else MAX_AGE_S)
