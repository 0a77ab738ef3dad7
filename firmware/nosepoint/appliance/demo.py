"""The closed loop: a simulated grid serves C37.118, the appliance trips over a serial line, load is shed.

The grid waits for each frame's decision before it moves on. So a slow or busy machine slows the demo down,
and never changes how it ends.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn, TypeVar

from nosepoint.appliance.appliance import Appliance
from nosepoint.appliance.status import Status
from nosepoint.commissioning.check import check_site
from nosepoint.errors import NoSolutionError
from nosepoint.journal.arming_checks import record_result
from nosepoint.simulation.feed import Feed
from nosepoint.simulation.playback import Frame
from nosepoint.simulation.reader import LoadedScenario, load_scenario
from nosepoint.simulation.recording import matching_site
from nosepoint.simulation.relay import Relay
from nosepoint.site.loader import LoadedSite, site_from_mapping
from nosepoint.stability.results import Margin
from nosepoint_kernels import Backend
from nosepoint_kernels.known_answers import check_known_answers

SCENARIO = Path(__file__).with_name("valley") / "outage.yaml"  # examples/valley links to it
_CREDIBLE_OUTAGES = ["branch 3", "branch 5", "branch 6", "generator 1", "generator 2"]
_LONGEST_RUN_S = 366 * 86_400
_SHORTEST_RUN_S = 20  # or for as long as the grid is bound for collapse
_COMMISSIONING_FRAMES = 20  # before the outage
_TIMEOUT_S = 30  # for the other side of the loop, wherever a real site would give up sooner
_POLL_S = 0.005

Awaited = TypeVar("Awaited")


@dataclass
class DemoResult:
    """Times count from the start, and the margins are the simulator's true ones."""

    frames: int = 0
    tripped_at_s: float | None = None
    margin_at_trip_percent: float | None = None
    shed_mw: float = 0.0
    collapsed_at_s: float | None = None
    final_margin_percent: float | None = None
    stages: list[int] = field(default_factory=list)  # that arrived over the serial line
    long_term_margin_at_trip_percent: float | None = None
    lowest_voltage_at_trip_pu: float | None = None
    final_long_term_margin_percent: float | None = None


class Demo:
    """Use it in a `with` block. Without `sps` the scheme is in shadow mode, and drives nothing."""

    def __init__(self, backend: Backend, *, paced: bool = True, sps: bool = True) -> None:
        self.outcome = DemoResult()
        loaded = load_scenario(SCENARIO)
        loaded = replace(loaded, scenario=loaded.scenario.model_copy(update={"duration_s": _LONGEST_RUN_S}))
        self._simulation = loaded.start(backend)
        with ExitStack() as opened:
            journal = opened.enter_context(TemporaryDirectory(prefix="nosepoint-demo-"))
            self._relay = opened.enter_context(closing(Relay()))
            self._feed = opened.enter_context(closing(Feed(self._simulation)))
            self._frames = self._feed.play() if paced else self._feed.play_unpaced()
            settings = self._settings(journal, sps, sweep=paced and backend.name != "numpy")
            site = site_from_mapping(settings, loaded.network)
            if sps:
                _pass_the_checks(site, loaded, backend)
            self.appliance = opened.enter_context(Appliance(site, backend, paced=paced))
            self._statuses = self.appliance.subscribe()
            thread = opened.enter_context(ThreadPoolExecutor(1))
            self._running: Future[None] = thread.submit(self.appliance.run)
            opened.callback(self.appliance.stop)
            self._opened = opened.pop_all()

    def __enter__(self) -> "Demo":
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def play(self) -> Iterator[Status]:
        """Yields what the appliance made of each frame, once the grid has obeyed it."""
        outcome, grid = self.outcome, self._simulation.grid
        least_frames = _SHORTEST_RUN_S * self._simulation.scenario.pmus.frames_per_second
        self._await("connect", lambda: self._feed.wait_for_clients(_POLL_S))
        for frame in self._frames:
            status = self._await_decision(frame)
            self._obey(frame, expected=len(outcome.stages) + len(status.instant.decision.commands))
            outcome.frames += 1
            yield status
            if outcome.frames >= least_frames and (_percent(grid.true_long_term_margin()) or 0) > 0:
                break
        outcome.collapsed_at_s = self._simulation.collapsed_at_s
        if outcome.collapsed_at_s is None:
            outcome.final_margin_percent = _percent(grid.true_margin())
            outcome.final_long_term_margin_percent = _percent(grid.true_long_term_margin())

    def carry_on(self) -> NoReturn:
        """After `play`, keeps the grid streaming for the console. A grid that has collapsed sends nothing."""
        for frame in self._frames:
            self._await_decision(frame)
        self._running.result()
        raise NoSolutionError("the appliance was stopped")

    def _settings(self, journal: str, sps: bool, sweep: bool) -> dict[str, Any]:
        url = f"tcp://127.0.0.1:{self._feed.server.port}"
        site = matching_site(self._simulation, url, self._relay.device)
        site["streams"][0]["timeout_s"] = 2 * _TIMEOUT_S
        site["outputs"] |= {"pulse_s": _TIMEOUT_S, "stall_s": _TIMEOUT_S}
        site["outputs"]["serial"]["acknowledge_s"] = _TIMEOUT_S
        site["sps"]["mode"] = "armed" if sps else "shadow"
        return site | {
            "concentrator": {"silence_s": _TIMEOUT_S, "clock_tolerance_s": _TIMEOUT_S},
            "contingencies": {"enabled": sweep, "outages": _CREDIBLE_OUTAGES},
            "journal": {"directory": journal, "after_s": 2, "ring_megabytes": 16},
            "console": {"trend_s": 4, "late_s": None},
        }

    def _await_decision(self, frame: Frame) -> Status:
        def decided() -> Status | None:
            status = self._statuses.get(_POLL_S * 10)
            # An appliance that waited long for its first frame has decided on the silence too.
            is_for_the_frame = status and abs(status.instant.time_s - frame.snapshot.time_ns / 1e9) < 1e-3
            return status if is_for_the_frame else None

        return self._await("decide", decided)

    def _obey(self, frame: Frame, expected: int) -> None:
        """The decision only says how many trips to wait for. What the grid obeys comes over the line."""
        outcome, grid = self.outcome, self._simulation.grid

        def all_arrived() -> bool:
            for trip in self._relay.poll(_POLL_S if len(outcome.stages) < expected else 0):
                if not outcome.stages:
                    outcome.tripped_at_s = frame.time_s
                    outcome.margin_at_trip_percent = _percent(grid.true_margin())
                    outcome.long_term_margin_at_trip_percent = _percent(grid.true_long_term_margin())
                    outcome.lowest_voltage_at_trip_pu = frame.lowest_voltage_pu
                grid.obey(trip)
                outcome.stages.append(trip.stage)
                outcome.shed_mw = grid.shed_mw
            return len(outcome.stages) >= expected

        self._await("send its trip", all_arrived)

    def _await(self, doing: str, attempt: Callable[[], Awaited | None]) -> Awaited:
        deadline_s = time.monotonic() + 2 * _TIMEOUT_S
        while not (result := attempt()):
            if self._running.done():
                self._running.result()
                raise NoSolutionError("the appliance was stopped before the demo ended")
            if time.monotonic() > deadline_s:
                raise NoSolutionError(f"the appliance did not {doing} within {2 * _TIMEOUT_S} s")
        return result


def _percent(margin: Margin | None) -> float | None:
    return margin.margin_percent if margin else None


def _pass_the_checks(site: LoadedSite, loaded: LoadedScenario, backend: Backend) -> None:
    """The demo arms as any site does."""
    frames = islice(loaded.start(backend), _COMMISSIONING_FRAMES)
    result = check_site(site, (sample for frame in frames for sample in frame.snapshot.samples))
    record_result(site, "commissioning", result.ok)
    check_known_answers(backend)
    record_result(site, "selftest", True)
