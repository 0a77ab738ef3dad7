"""Live N-1: a batch of outages every few frames, round and round.

After a change of network, the first batch screens the outages and solves those that are likeliest to be the
worst. It then tries one power flow for each of the next likeliest, at the tenth lowest nose so far, and also
solves those that fail. Each later batch solves the worst again, so that they stay young, and works on through
the others. With slow controls each outage has two margins, and the lower ranks it.
"""

import json
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import IntArray, SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage, parse_outage, single_outages
from nosepoint.saved import Stateful, from_plain, to_plain
from nosepoint.site.margin import ContingencySettings
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.growth import Growth
from nosepoint.stability.long_term import has_slow_controls, long_term_network
from nosepoint.stability.results import Basis, Contingency, Sweep
from nosepoint.stability.slow_work import Scheduler, SlowTask, basis_arrays, basis_on, fingerprint
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.backend import chunks_of

BUS_OUTAGES_PER_BATCH = 72_000  # about a tenth of a second of one core
LONG_TERM_COST = 6  # of both margins, against the ordinary one alone
SMALLEST_BATCH, LARGEST_BATCH = 4, 36
WORST = 10  # the outages that the first batch is meant to find
SCREENED_BATCHES = 8  # of outages, that it looks at
FIRST_BATCH_SHARE = 2 / 3  # of the usual frames, since nothing is published until it ends
SUSPECTS = 16  # the worst outages on the last network, which take turns with the screening's


@dataclass(frozen=True)
class _Solved:
    result: Contingency
    time_s: float  # of the state that it was solved on


class _Batch(NamedTuple):
    solved: list[tuple[int, _Solved, str]]  # each with its place in the list of outages, and as JSON
    waiting: IntArray | None  # from the first: the other places, in the screening's order


@dataclass
class SweepMemory:
    network: str = ""
    waiting: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))  # places in the list of outages
    # Each `_Solved` by its place, as JSON: a frame is too short to convert thousands when they are saved.
    solved: dict[str, str] = field(default_factory=dict)
    suspects: list[Outage] = field(default_factory=list)


class _Ranking:
    """The latest result for each outage. They are kept in arrays, which sort within a frame."""

    def __init__(self, count: int) -> None:
        self._results, self._percent = np.full(count, None), np.full(count, np.nan)
        self._time_s = np.zeros(count)
        self.places: IntArray = np.zeros(0, np.int64)
        self.results: tuple[Contingency, ...] = ()

    def add(self, solved: dict[int, _Solved]) -> None:
        for place, each in solved.items():
            self._results[place], self._time_s[place] = each.result, each.time_s
            self._percent[place] = each.result.lower.ranking_percent
        known = np.flatnonzero(~np.isnan(self._percent))
        self.places = known[np.argsort(self._percent[known], kind="stable")]
        self.results = tuple(self._results[self.places].tolist())

    def sweep_at(self, time_s: float) -> Sweep:
        if not self.results or self._percent[self.places[0]] == np.inf:
            return Sweep(self.results, len(self._results), None, None)
        age_s = time_s - float(self._time_s[self.places[0]])
        return Sweep(self.results, len(self._results), self.results[0], age_s)


class LiveSweep(Stateful):
    memory: SweepMemory

    def __init__(
        self, network: Network, solver: MarginSolver, settings: ContingencySettings, scheduler: Scheduler
    ) -> None:
        self._solver, self._give_way = solver, scheduler.give_way
        listed = settings.outages
        self._listed = None if listed is None else [*{parse_outage(text, network): None for text in listed}]
        cost = len(network.buses) * (LONG_TERM_COST if has_slow_controls(network) else 1)
        fitting = min(max(BUS_OUTAGES_PER_BATCH // cost, SMALLEST_BATCH), LARGEST_BATCH)
        self._per_batch = settings.per_batch or fitting
        self._batch = SlowTask("sweep", scheduler, settings.batch_frames, self._solve)
        self.memory = SweepMemory()
        self._ranking, self._ranked_memory = _Ranking(0), self.memory

    def parts(self) -> dict[str, Stateful | None]:
        return {"batch": self._batch}

    def update(self, basis: Basis, long_term: Basis | None, time_s: float) -> Sweep:
        """`long_term` is None where the site has no slow controls."""
        network = basis.point.network
        outages, finished = self._outages(network), self._batch.poll(network, time_s)
        if fingerprint(network) != self.memory.network:
            self.memory = SweepMemory(fingerprint(network), suspects=self.memory.suspects)
        if self._ranked_memory is not self.memory:  # it is new, or was restored
            self._ranking, self._ranked_memory = _Ranking(len(outages)), self.memory
            saved = self.memory.solved.items()
            self._ranking.add({int(place): from_plain(_Solved, json.loads(text)) for place, text in saved})
        if finished is not None:
            self._take(finished)
        if self._batch.is_idle and outages:
            arrays = long_term and basis_arrays(long_term.point, long_term.growth)
            details = {"time_s": time_s, "long_term": arrays, **self._next_batch()}
            self._batch.start(
                basis.point, basis.growth, details, 1 if self._ranking.results else FIRST_BATCH_SHARE
            )
        return self._ranking.sweep_at(time_s)

    def _outages(self, network: Network) -> list[Outage]:
        return single_outages(network) if self._listed is None else self._listed

    def _take(self, batch: _Batch) -> None:
        memory = self.memory
        memory.solved |= {str(place): text for place, _, text in batch.solved}
        self._ranking.add({place: each for place, each, _ in batch.solved})
        memory.suspects = [result.outage for result in self._ranking.results[:SUSPECTS]]
        if batch.waiting is not None:
            memory.waiting = batch.waiting

    def _next_batch(self) -> SavedState:
        memory, ranking = self.memory, self._ranking
        if not ranking.results:
            return {"suspects": to_plain(memory.suspects)}
        if not len(memory.waiting):
            memory.waiting = ranking.places
        # To find no solution is slow, so those outages wait for their turn.
        answered = (int(ranking.places[at]) for at, each in enumerate(ranking.results) if each.is_answered)
        again = list(islice(answered, self._per_batch // 4))
        taken = self._per_batch - len(again)
        others, memory.waiting = memory.waiting[:taken], memory.waiting[taken:]
        return {"places": [*dict.fromkeys(again + others.tolist())]}

    def _solve(self, point: OperatingPoint, growth: Growth, details: SavedState) -> _Batch:
        outages, long_term = self._outages(point.network), None
        if arrays := details["long_term"]:
            long_term = basis_on(long_term_network(point.network), arrays)
        places, waiting = details.get("places"), None
        try:
            study = OutageStudy(self._solver, point, growth, long_term)
            if places is None:
                suspects = from_plain(list[Outage], details.get("suspects", []))
                results, waiting = self._screened(study, outages, suspects)
            else:
                results = self._results(study, outages, places)
        except NoSolutionError as error:
            if places is None:
                places, waiting = range(min(self._per_batch, len(outages))), np.arange(len(outages))
            results = {place: Contingency(outages[place], None, str(error)) for place in places}
        solved = []
        for place, result in results.items():
            self._give_way()
            solved.append((place, each := _Solved(result, details["time_s"]), json.dumps(to_plain(each))))
        return _Batch(solved, waiting)

    def _screened(
        self, study: OutageStudy, outages: list[Outage], suspects: list[Outage]
    ) -> tuple[dict[int, Contingency], IntArray]:
        """The first batch, and the places that are left. An outage with no answer is tried again."""
        order, count = study.likely_order(outages, suspects), self._per_batch
        results = self._results(study, outages, order[:count].tolist(), in_haste=True)
        if lowest := sorted(filter(None, (each.lower.lambda_max for each in results.values())))[:WORST]:
            tried = order[count : count * SCREENED_BATCHES].tolist()
            solvable = study.solvable_at(lowest[-1], [outages[place] for place in tried], self._give_way)
            doubtful = [place for place in tried if outages[place] not in solvable]
            results |= self._results(study, outages, doubtful[:count], in_haste=True)
        answered = [place for place, result in results.items() if result.is_answered]
        return results, order[~np.isin(order, answered)]

    def _results(
        self, study: OutageStudy, outages: list[Outage], places: list[int], in_haste: bool = False
    ) -> dict[int, Contingency]:
        """In chunks, between which work that is abandoned can end."""
        chunks = chunks_of([outages[place] for place in places], self._solver.backend.batch_size)
        results = (result for chunk in chunks for result in study.solve(chunk, self._give_way, in_haste))
        return dict(zip(places, results, strict=True))
