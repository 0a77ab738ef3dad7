"""The exact margin after each outage, as batches over one sparsity pattern."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from nosepoint.arrays import FloatArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.admittance import branch_currents_pu
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage
from nosepoint.stability.growth import Growth, carried_to, proportional_growth
from nosepoint.stability.headroom import governor_headroom_mw
from nosepoint.stability.long_term import lowest_voltage_pu
from nosepoint.stability.outages import rebalanced
from nosepoint.stability.post_contingency import post_contingency_of
from nosepoint.stability.rationing import RationSpentError, rationed
from nosepoint.stability.results import Basis, Contingency
from nosepoint.stability.screening import screened_ranks, summed_by_outage
from nosepoint.stability.solver import REASONS, MarginSolver, critical_buses, limit_kind
from nosepoint.stability.usual_outages import UsualOutages
from nosepoint_kernels.backend import core_count
from nosepoint_kernels.problem import Ending, Goal, Problem, Trace, net_load
from nosepoint_kernels.race import Timing, race
from nosepoint_kernels.routing import RoutedPlan

BUS_OUTAGES_WORTH_A_RACE = 3_000_000  # for each core: about as long as a GPU takes to start
WORKABLE_PU = 0.8  # loads that yield to the voltage have a solution far below it, but their motors stall


@dataclass(frozen=True, eq=False)
class _Member:
    problem: Problem
    unsolved: Contingency


class OutageStudy:
    """Outages from one operating point, and also from its `long_term` one where that is given."""

    def __init__(
        self,
        solver: MarginSolver,
        point: OperatingPoint,
        growth: Growth | None = None,
        long_term: Basis | None = None,
    ) -> None:
        solver = solver.serving(point.network)
        self._solver, self._point = solver, point
        self._growth = growth or proportional_growth(point)
        intact = solver.formulation.problem(Goal.NOSE, point, self._growth)
        self._intact = replace(intact, wants_impedances=not point.network.long_term)
        self.usual = UsualOutages(solver, point, self._intact)
        self._is_own_long_term = long_term is not None and long_term.point is point  # as in a bare case
        self._long_term: OutageStudy | None = None
        if long_term and not self._is_own_long_term:
            self._long_term = OutageStudy(solver, long_term.point, long_term.growth)

    def solve(
        self, outages: Sequence[Outage], give_way: Callable[[], None] = lambda: None, in_haste: bool = False
    ) -> list[Contingency]:
        """One batch, on the calling thread. `in_haste`, a long search for any solution is left unfinished."""
        give_way()
        results, members = self.usual.solve(outages), []
        for outage in [outage for outage in outages if outage not in results]:
            give_way()
            member = self._member(outage)
            if isinstance(member, Contingency):
                results[outage] = member
            else:
                members.append(member)
        give_way()
        traces = self._solver.plan.trace([member.problem for member in members])
        for member, trace in zip(members, traces, strict=True):
            give_way()
            results[member.unsolved.outage] = self._mended(member, trace, in_haste)
        found = [results[outage] for outage in outages]
        if self._long_term is None and not self._is_own_long_term:
            return found
        later = self._long_term.solve(outages, give_way, in_haste) if self._long_term else found
        return [replace(result, long_term=each) for result, each in zip(found, later, strict=True)]

    def solve_all(self, outages: Sequence[Outage]) -> Iterator[Contingency]:
        """On all cores, in the order given."""
        if len(outages) * len(self._point.load_pu) > BUS_OUTAGES_WORTH_A_RACE * core_count():
            self.race(outages, core_count())
        return self._solver.backend.in_chunks(self.solve, outages)

    def likely_order(self, outages: Sequence[Outage], suspects: Sequence[Outage] = ()) -> IntArray:
        """Their places, the likeliest to be the worst first. The `suspects` take turns with the others."""
        known = {outage: rank for rank, outage in enumerate(suspects, 1)}
        ranks = np.minimum(self._likely_ranks(outages), [known.get(outage, np.inf) for outage in outages])
        return np.argsort(ranks, kind="stable")

    def solvable_at(
        self, loading: float, outages: Sequence[Outage], give_way: Callable[[], None]
    ) -> set[Outage]:
        """Their margins are most likely beyond that loading."""
        found = self.usual.solvable_at(loading, outages, give_way)
        return found & self._long_term.solvable_at(loading, outages, give_way) if self._long_term else found

    def race(self, outages: Sequence[Outage], cores: int) -> list[Timing]:
        """Times a sample of them on the CPU and on the GPU, if there is one."""
        if not isinstance(plan := self._solver.plan, RoutedPlan):
            return []
        losses = [loss for outage in outages[:: len(outages) // 100 + 1] if (loss := self.usual.loss(outage))]
        return race(plan, self.usual.intact, losses, cores)

    def _likely_ranks(self, outages: Sequence[Outage]) -> FloatArray:
        if (curve := self.usual.curve) is None:
            ranks: FloatArray = np.argsort(most_loaded_first(outages, self._point)).astype(np.float64) + 1
        else:
            ranks = screened_ranks(
                self._solver, Basis(self._point, self._growth), self._intact, curve, outages
            )
        return np.minimum(ranks, self._long_term._likely_ranks(outages)) if self._long_term else ranks

    def _member(self, outage: Outage) -> _Member | Contingency:
        """Or the result itself, where there is nothing left to trace."""
        before, network, formulation = self._point, self._point.network, self._solver.formulation
        left = post_contingency_of(network, outage)
        lost_mw = left.load_lost_mw(before)
        unsolved = Contingency(outage, None, islanding=left.islanding, load_lost_mw=lost_mw)
        try:
            after, equipment = rebalanced(before, left), formulation.equipment_left(network, left)
        except NoSolutionError as error:
            return replace(unsolved, reason=str(error))
        growth = carried_to(after, self._growth, left.islands.main)
        opens_a_tie = any(network.branches.is_tie[row - 1] for row in outage.branches)
        solver = self._solver.serving(after.network) if opens_a_tie else self._solver
        problem = solver.formulation.problem(
            Goal.NOSE, after, growth, equipment if solver is self._solver else None
        )
        member = _Member(replace(problem, wants_impedances=not network.long_term), unsolved)
        if solver is self._solver:
            return member
        return self._result(member, solver.trace_noses([member.problem], upper_half=True)[0])

    def _mended(self, member: _Member, trace: Trace, in_haste: bool) -> Contingency:
        solver = rationed(self._solver) if in_haste and trace.start is None else self._solver
        try:
            return self._result(member, solver.mended(member.problem, trace, upper_half=True))
        except RationSpentError as error:
            return replace(member.unsolved, reason=str(error))

    def _result(self, member: _Member, trace: Trace) -> Contingency:
        network = self._point.network
        growing_mw = float(member.problem.load_growth.real.sum()) * network.base_mva
        known = replace(
            member.unsolved,
            growing_load_mw=growing_mw,
            governor_headroom_mw=governor_headroom_mw(member.problem, trace, network.base_mva),
            lowest_voltage_pu=lowest_voltage_pu(trace) if network.long_term else None,
        )
        if trace.nose is None:
            return replace(known, reason=REASONS[trace.ending], holds_present_load=_holds_present_load(trace))
        weakest_bus, impedance_margin = _weakest(member.problem, trace, network) or (None, None)
        return replace(
            known,
            lambda_max=trace.nose.position.loading,
            holds_present_load=trace.nose.position.loading >= 1,
            limit=limit_kind(trace.ending),
            critical_bus=next(iter(critical_buses(trace.nose, network)), None),
            impedance_margin=impedance_margin,
            weakest_bus=weakest_bus,
        )


def worst_first(results: Iterable[Contingency], long_term: bool = False) -> list[Contingency]:
    return sorted(results, key=attrgetter("long_term_ranking_percent" if long_term else "ranking_percent"))


def most_loaded_first(outages: Sequence[Outage], point: OperatingPoint) -> IntArray:
    """Their places."""
    network = point.network
    currents, _ = branch_currents_pu(network.branches, point.voltage_pu)
    carried = np.abs(np.concatenate([currents, network.generators.power_pu]))
    return np.argsort(-summed_by_outage(carried[:, None], outages, len(currents))[:, 0], kind="stable")


def _holds_present_load(trace: Trace) -> bool:
    start, is_sure = trace.start, trace.ending in (Ending.NOTHING_GROWS, Ending.NO_NOSE)
    return is_sure and start is not None and start.loading == 1 and bool(start.magnitude.min() > WORKABLE_PU)


def _weakest(problem: Problem, trace: Trace, network: Network) -> tuple[int, float] | None:
    """The bus with the least impedance margin. None when the outage leaves no solution at this load."""
    start = trace.start
    if trace.impedances is None or start is None or start.loading != 1:
        return None
    ratios = np.abs(trace.impedances * net_load(problem, start)) / start.magnitude**2 * (problem.load != 0)
    weakest = ratios.argmax()
    return (int(network.buses.number[weakest]), float(1 - ratios[weakest])) if ratios[weakest] else None
