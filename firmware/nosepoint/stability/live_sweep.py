"""Live N-1: a batch of outages every few frames, round and round.

A quarter of each batch solves the worst outages again, so that the published worst case stays young. The
rest works through all the others, worst first. Those not yet solved count as worst, the most loaded first.
With slow controls each outage has two margins, and the lower ranks it.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from operator import attrgetter

import numpy as np

from nosepoint.arrays import IntArray, SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage, parse_outage, single_outages
from nosepoint.saved import Stateful, from_plain, to_plain
from nosepoint.site.margin import ContingencySettings
from nosepoint.stability.contingencies import OutageStudy, most_loaded_first
from nosepoint.stability.growth import Growth
from nosepoint.stability.long_term import has_slow_controls, long_term_network
from nosepoint.stability.results import Basis, Contingency, Sweep
from nosepoint.stability.slow_work import Scheduler, SlowTask, fingerprint
from nosepoint.stability.solver import MarginSolver

BUS_OUTAGES_PER_BATCH = 24_000  # about a tenth of a second of one core
LONG_TERM_COST = 3  # of both margins, against the ordinary one alone
SMALLEST_BATCH = 4  # fills a vector on a CPU
LARGEST_BATCH = 16


@dataclass(frozen=True)
class _Solved:
    result: Contingency
    time_s: float  # of the state that it was solved on


@dataclass
class SweepMemory:
    network: str = ""
    waiting: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))  # places in the list of outages
    # Each `_Solved` by its place, as JSON: a frame is too short to convert thousands when they are saved.
    solved: dict[str, str] = field(default_factory=dict)


class LiveSweep(Stateful):
    memory: SweepMemory

    def __init__(
        self, network: Network, solver: MarginSolver, settings: ContingencySettings, scheduler: Scheduler
    ) -> None:
        self._solver, self._give_way = solver, scheduler.give_way
        listed = settings.outages
        self._listed = None if listed is None else [*{parse_outage(text, network): None for text in listed}]
        fitting = (
            BUS_OUTAGES_PER_BATCH
            // len(network.buses)
            // (LONG_TERM_COST if has_slow_controls(network) else 1)
        )
        self._per_batch = settings.per_batch or min(max(fitting, SMALLEST_BATCH), LARGEST_BATCH)
        self._batch = SlowTask("sweep", scheduler, settings.batch_frames, self._solve)
        self.memory = SweepMemory()
        # What follows is derived from the memory, and made again when that is replaced.
        self._derived_from: SweepMemory | None = None
        self._outages: list[Outage] = []
        self._places: dict[Outage, int] = {}
        self._latest: dict[Outage, _Solved] = {}
        self._ranking: tuple[Contingency, ...] = ()

    def parts(self) -> dict[str, Stateful | None]:
        return {"batch": self._batch}

    def update(self, basis: Basis, long_term: Basis | None, time_s: float) -> Sweep:
        """`long_term` is None where the site has no slow controls."""
        network = basis.point.network
        finished = self._batch.poll(network, time_s)
        if is_new := fingerprint(network) != self.memory.network:
            self.memory = SweepMemory(fingerprint(network))
        if self._derived_from is not self.memory:
            self._derive(network)
        if is_new:
            self.memory.waiting = self._places_of(most_loaded_first(self._outages, basis.point))
        if finished is not None:
            self.memory.solved |= {str(self._places[each.result.outage]): text for each, text in finished}
            self._rank(each for each, _ in finished)
        if self._batch.is_idle and self._outages:
            outages = to_plain(self._next_batch())
            details = {"time_s": time_s, "outages": outages, "long_term": long_term and _arrays(long_term)}
            self._batch.start(basis.point, basis.growth, details)
        worst = next((result for result in self._ranking[:1] if result.lower.ranking_percent < np.inf), None)
        age_s = None if worst is None else time_s - self._latest[worst.outage].time_s
        return Sweep(self._ranking, len(self._outages), worst, age_s)

    def _derive(self, network: Network) -> None:
        self._outages = single_outages(network) if self._listed is None else self._listed
        self._places = {outage: place for place, outage in enumerate(self._outages)}
        self._derived_from, self._latest = self.memory, {}
        self._rank(from_plain(_Solved, json.loads(text)) for text in self.memory.solved.values())

    def _places_of(self, outages: Iterable[Outage]) -> IntArray:
        return np.array([self._places[outage] for outage in outages], np.int64)

    def _rank(self, results: Iterable[_Solved]) -> None:
        self._latest.update({each.result.outage: each for each in results})
        latest = (each.result for each in self._latest.values())
        self._ranking = tuple(sorted(latest, key=attrgetter("lower.ranking_percent")))

    def _next_batch(self) -> list[Outage]:
        memory = self.memory
        if not len(memory.waiting):
            memory.waiting = self._places_of(result.outage for result in self._ranking)
        # To find no solution is slow, so those outages wait for their turn.
        answered = (result.outage for result in self._ranking if result.is_answered)
        again = list(islice(answered, self._per_batch // 4))
        taken = self._per_batch - len(again)
        others, memory.waiting = memory.waiting[:taken], memory.waiting[taken:]
        return [*dict.fromkeys(again + [self._outages[place] for place in others])]

    def _solve(self, point: OperatingPoint, growth: Growth, details: SavedState) -> list[tuple[_Solved, str]]:
        outages, long_term = from_plain(list[Outage], details["outages"]), None
        if arrays := details["long_term"]:
            settled = OperatingPoint(long_term_network(point.network), **arrays["point"])
            long_term = Basis(settled, Growth(**arrays["growth"]))
        try:
            results = OutageStudy(self._solver, point, growth, long_term).solve(outages, self._give_way)
        except NoSolutionError as error:
            results = [Contingency(outage, None, str(error)) for outage in outages]
        solved = [_Solved(result, details["time_s"]) for result in results]
        return [(each, json.dumps(to_plain(each))) for each in solved]


def _arrays(basis: Basis) -> SavedState:
    point = {name: values for name, values in vars(basis.point).items() if name != "network"}
    return {"point": point, "growth": vars(basis.growth)}
