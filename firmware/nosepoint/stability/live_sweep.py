"""Live N-1: a batch of outages every few frames, round and round.

A quarter of each batch solves the worst outages again, so that the published worst case stays young. The
rest works through all the others, worst first. Those not yet solved count as worst, the most loaded first.
"""

from itertools import islice

import numpy as np

from nosepoint.arrays import SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage, parse_outage, single_outages
from nosepoint.saved import Stateful
from nosepoint.site.margin import ContingencySettings
from nosepoint.stability.contingencies import OutageStudy, most_loaded_first, worst_first
from nosepoint.stability.growth import Growth
from nosepoint.stability.results import Contingency, Sweep
from nosepoint.stability.slow_work import Scheduler, SlowTask, fingerprint
from nosepoint.stability.solver import MarginSolver

BUS_OUTAGES_PER_BATCH = 24_000  # about a tenth of a second of one core
SMALLEST_BATCH = 4  # fills a vector on a CPU
LARGEST_BATCH = 16


class LiveSweep(Stateful):
    def __init__(
        self, network: Network, solver: MarginSolver, settings: ContingencySettings, scheduler: Scheduler
    ) -> None:
        self._solver, self._give_way = solver, scheduler.give_way
        listed = settings.outages
        self._listed = None if listed is None else [*{parse_outage(text, network): None for text in listed}]
        fitting = min(max(BUS_OUTAGES_PER_BATCH // len(network.buses), SMALLEST_BATCH), LARGEST_BATCH)
        self._per_batch = settings.per_batch or fitting
        self._batch = SlowTask("sweep", scheduler, settings.batch_frames, self._solve)
        self._network = ""
        self._outage_count = 0
        self._waiting: list[Outage] = []
        self._latest: dict[Outage, tuple[Contingency, float]] = {}  # with the time of its state
        self._ranking: tuple[Contingency, ...] = ()

    def update(self, point: OperatingPoint, growth: Growth, time_s: float) -> Sweep:
        finished = self._batch.poll(point.network, time_s)
        if fingerprint(point.network) != self._network:
            outages = single_outages(point.network) if self._listed is None else self._listed
            self._network, self._outage_count = fingerprint(point.network), len(outages)
            self._waiting, self._latest = most_loaded_first(outages, point), {}
            self._rank([])
        if finished is not None:
            self._rank(finished)
        if self._batch.is_idle and self._outage_count:
            self._batch.start(point, growth, {"time_s": time_s, "outages": _rows(self._next_batch())})
        worst = next((result for result in self._ranking[:1] if result.ranking_percent < np.inf), None)
        age_s = None if worst is None else time_s - self._latest[worst.outage][1]
        return Sweep(self._ranking, self._outage_count, worst, age_s)

    def save(self) -> SavedState:
        latest = [
            [*_rows([outage])[0], time_s, [*vars(result).values()][1:]]
            for outage, (result, time_s) in self._latest.items()
        ]
        return {
            "network": self._network,
            "outage_count": self._outage_count,
            "waiting": _rows(self._waiting),
            "latest": latest,
            "batch": self._batch.save(),
        }

    def restore(self, saved: SavedState) -> None:
        self._network, self._outage_count = saved["network"], saved["outage_count"]
        self._waiting, self._latest = _outages(saved["waiting"]), {}
        self._rank(
            [
                (Contingency(Outage(tuple(branches), tuple(generators)), *values), time_s)
                for branches, generators, time_s, values in saved["latest"]
            ]
        )
        self._batch.restore(saved["batch"])

    def _rank(self, results: list[tuple[Contingency, float]]) -> None:
        self._latest.update({result.outage: (result, time_s) for result, time_s in results})
        self._ranking = tuple(worst_first(result for result, _ in self._latest.values()))

    def _next_batch(self) -> list[Outage]:
        if not self._waiting:
            self._waiting = [result.outage for result in self._ranking]
        # To find no solution is slow, so those outages wait for their turn.
        answered = (result.outage for result in self._ranking if result.lambda_max is not None)
        again = list(islice(answered, self._per_batch // 4))
        taken = self._per_batch - len(again)
        others, self._waiting = self._waiting[:taken], self._waiting[taken:]
        return [*dict.fromkeys(again + others)]

    def _solve(
        self, point: OperatingPoint, growth: Growth, details: SavedState
    ) -> list[tuple[Contingency, float]]:
        outages = _outages(details["outages"])
        try:
            study = OutageStudy(self._solver, point, growth)
            results = study.solve(outages, self._give_way)
        except NoSolutionError as error:
            results = [Contingency(outage, None, str(error)) for outage in outages]
        return [(result, details["time_s"]) for result in results]


def _rows(outages: list[Outage]) -> list[list[list[int]]]:
    return [[list(outage.branches), list(outage.generators)] for outage in outages]


def _outages(rows: list[list[list[int]]]) -> list[Outage]:
    return [Outage(tuple(branches), tuple(generators)) for branches, generators in rows]
