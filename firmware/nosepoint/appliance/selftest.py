"""Whether this computer is fit to protect a site."""

import ctypes
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from nosepoint.appliance.control import is_in_service
from nosepoint.appliance.frame_budget import time_frames
from nosepoint.appliance.scada_link import require_scada_libraries
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.journal.arming_checks import outputs_have_passed
from nosepoint.journal.folder import journal_directory
from nosepoint.journal.latch import read_latch
from nosepoint.outputs.bank import OutputBank
from nosepoint.pair.link import read_key
from nosepoint.site.loader import LoadedSite
from nosepoint.stability.backends import time_on_site
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import Backend, BackendUnavailableError
from nosepoint_kernels.known_answers import check_known_answers
from nosepoint_kernels.routing import RoutedBackend

DEFAULT_FRAMES_PER_SECOND = 30

_BUDGET_SHARE = 0.8  # of the frame period; the rest is for decoding and recording
_EVENT_BYTES = 1400  # with its instant, three fit a page of the database
_EARLIEST_TIME_S = 1_735_689_600  # 2025: a board without a battery wakes in 1970
_TIME_ERROR = 5  # from adjtimex(2)


@dataclass(frozen=True)
class SelfTestResult:
    check: str
    verdict: Literal["passed", "warning", "failed"]
    detail: str


def run_selftest(
    site: LoadedSite | None, backend: Backend, frames_per_second: float | None
) -> Iterator[SelfTestResult]:
    kernels = _kernels(backend)
    yield kernels
    yield _clock()
    if site is None:
        return
    if kernels.verdict != "failed":
        rate = frames_per_second or site.settings.concentrator.frames_per_second or DEFAULT_FRAMES_PER_SECOND
        if site.network is not None and isinstance(backend, RoutedBackend) and backend.device:
            yield _gpu_against_cpu(site.network, backend)
        yield _frame_budget(site, backend, rate)
    yield _journal(site)
    yield from _outputs(site)
    yield from _links(site)


def _kernels(backend: Backend) -> SelfTestResult:
    if backend.gpu_failure:
        return SelfTestResult(
            "kernels", "failed", f"{backend.gpu_failure} To do without the GPU, use --backend native."
        )
    try:
        check_known_answers(backend)
    except BackendUnavailableError as error:
        return SelfTestResult("kernels", "failed", str(error))
    return SelfTestResult("kernels", "passed", f"the {backend.name} back end gives the known answers")


def _gpu_against_cpu(network: Network, backend: Backend) -> SelfTestResult:
    timings = time_on_site(MarginSolver(network, backend), network)
    if backend.gpu_failure:
        return SelfTestResult(
            "gpu", "failed", f"{backend.gpu_failure} To do without it, use --backend native."
        )
    parts = (
        f"{each.work.value}: {1e3 * each.gpu_s:.3g} ms against one core's {1e3 * each.cpu_s:.3g}, so the "
        f"{'GPU' if each.is_for_gpu else 'CPU'} suits it"
        for each in timings
    )
    return SelfTestResult(
        "gpu", "passed" if timings else "warning", "; ".join(parts) or "the case gave nothing to time"
    )


def _clock() -> SelfTestResult:
    """Decisions go by the frames' time. This clock dates the other events and measures the PMUs' latency."""
    if time.time() < _EARLIEST_TIME_S:
        return SelfTestResult("clock", "failed", f"it reads {time.ctime()}. Set it by NTP or PTP.")
    if time.clock_getres(time.CLOCK_MONOTONIC) > 1e-3:
        return SelfTestResult(
            "clock", "failed", "it is coarser than a millisecond. Use a kernel with fine timers."
        )
    if not _is_synchronised():
        return SelfTestResult(
            "clock", "warning", "it is not known to be synchronised, so latencies may read wrongly"
        )
    return SelfTestResult("clock", "passed", "synchronised")


def _is_synchronised() -> bool:
    query = ctypes.create_string_buffer(512)  # a `struct timex` whose modes are 0 only reads
    return sys.platform == "linux" and ctypes.CDLL(None).adjtimex(query) not in (-1, _TIME_ERROR)


def _frame_budget(site: LoadedSite, backend: Backend, rate: float) -> SelfTestResult:
    try:
        times_ms = 1e3 * time_frames(site, backend, rate)
    except NoSolutionError as error:
        return SelfTestResult("frame budget", "failed", f"there is no margin even on made-up frames: {error}")
    period_ms, mean_ms, worst_ms = 1e3 / rate, np.mean(times_ms), np.max(times_ms)
    detail = f"mean {mean_ms:.1f} ms and worst {worst_ms:.1f} ms, of {period_ms:.1f} ms at {rate:g} frames/s"
    if mean_ms > _BUDGET_SHARE * period_ms:
        return SelfTestResult("frame budget", "failed", f"{detail}. Lower `concentrator.frames_per_second`.")
    return SelfTestResult("frame budget", "warning" if worst_ms > period_ms else "passed", detail)


def _journal(site: LoadedSite) -> SelfTestResult:
    directory, settings = journal_directory(site), site.settings.journal
    try:
        existing = next(folder for folder in (directory, *directory.parents) if folder.exists())
        with tempfile.TemporaryFile(dir=existing, buffering=0) as file:
            file.write(b"\0")
        latched = read_latch(directory)
    except InputError as error:
        return SelfTestResult("journal", "failed", str(error))
    except OSError as error:
        return SelfTestResult(
            "journal", "failed", f"{directory}: {error.strerror}. Set another `journal.directory`."
        )
    if latched:
        return SelfTestResult("journal", "warning", "a trip is latched, until `nosepoint reset`")
    room_mb = (shutil.disk_usage(existing).free + _bytes_in(directory)) / 1e6
    need_mb = settings.ring_megabytes + settings.bundles_megabytes + settings.history_megabytes
    need_mb += settings.max_events * _EVENT_BYTES / 1e6
    detail = f"{directory} has room for {room_mb:,.0f} MB, and may grow to {need_mb:,.0f} MB"
    return SelfTestResult("journal", "passed" if room_mb >= need_mb else "warning", detail)


def _bytes_in(directory: Path) -> int:
    total = 0
    for path in directory.rglob("*"):
        with suppress(FileNotFoundError):  # a running appliance has just dropped it from the ring
            total += path.stat().st_size
    return total


def _outputs(site: LoadedSite) -> list[SelfTestResult]:
    if not site.settings.outputs.count:
        return [SelfTestResult("outputs", "warning", "the site has none, so a trip would drive nothing")]
    if is_in_service(journal_directory(site)) and outputs_have_passed(site):
        return [
            SelfTestResult(
                "outputs", "passed", "unchanged since they passed, and left to the running appliance"
            )
        ]
    try:
        with closing(OutputBank(site.settings.outputs, "test")) as bank:
            problems = bank.self_test()
    except InputError as error:
        return [SelfTestResult("outputs", "failed", str(error))]
    return [
        SelfTestResult(
            f"output {name}", "failed" if problem else "passed", problem or "in order, in test mode"
        )
        for name, problem in problems.items()
    ]


def _links(site: LoadedSite) -> Iterator[SelfTestResult]:
    """Nothing is opened, since the running appliance may hold the ports."""
    settings = site.settings
    checks = [
        (
            "scada",
            settings.scada.dnp3 or settings.scada.iec104,
            require_scada_libraries,
            "its libraries are there",
        ),
        ("pair", settings.pair, read_key, "the key can be read"),
    ]
    for name, is_configured, check, detail in checks:
        if is_configured:
            try:
                check(site)
            except InputError as error:
                yield SelfTestResult(name, "failed", str(error))
            else:
                yield SelfTestResult(name, "passed", detail)
