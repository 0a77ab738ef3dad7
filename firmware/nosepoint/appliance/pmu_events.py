"""An event when a PMU fails, and another when it mends. A few lost frames give neither.

Each PMU has a timer that runs up while it is failed and down, more slowly, while it is not. So one that keeps
losing more than a fifth of its frames is reported once, and not at every loss.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from nosepoint.journal.events import Event
from nosepoint.wording import listed

_PICKUP_S, _DROPOUT_S = 0.5, 2.0
_LONGEST_FRAME_S = 0.25  # a jump of the clock counts no more


class PmuEvents:
    def __init__(self) -> None:
        self._timers_s: dict[str, float] = {}
        self._reported: set[str] = set()
        self._time_s: float | None = None

    def events(
        self, time_s: float, problems: Mapping[str, str], stations: tuple[str, ...]
    ) -> Iterator[Event]:
        """PMUs that change on the same frame share an event."""
        step_s = 0 if self._time_s is None else min(max(time_s - self._time_s, 0), _LONGEST_FRAME_S)
        self._time_s, timers_s = time_s, self._timers_s
        failed, mended = {}, []
        for station, problem in problems.items():
            timers_s[station] = min(timers_s.get(station, 0) + step_s, _PICKUP_S)
            if timers_s[station] == _PICKUP_S and station not in self._reported:
                failed[station] = problem
        for station in [station for station in timers_s if station not in problems]:
            timers_s[station] -= step_s * _PICKUP_S / _DROPOUT_S
            if timers_s[station] <= 0:
                del timers_s[station]
                mended += [station] if station in self._reported else []
        self._reported.update(failed)
        self._reported.difference_update(mended)
        if failed:
            yield Event(time_s, "pmu-failed", "warning", _describe(failed), {"pmus": failed})
        if mended and (kept := sorted(set(mended).intersection(stations))):  # a reload may have removed some
            yield Event(time_s, "pmu-recovered", "info", f"In order again: {listed(kept)}.", {"pmus": kept})


def _describe(failed: Mapping[str, str]) -> str:
    by_problem = defaultdict(list)
    for station, problem in failed.items():
        by_problem[problem].append(station)
    return " ".join(f"Failed ({problem}): {listed(stations)}." for problem, stations in by_problem.items())
