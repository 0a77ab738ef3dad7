"""Questions about a case as it is stored, with no measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import OperatingPoint, stored_point
from nosepoint.grid.outage import NO_OUTAGE, Outage
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.extrapolation import Extrapolator
from nosepoint.stability.growth import growth_weights, proportional_growth, total_load_pu
from nosepoint.stability.headroom import headroom_mw
from nosepoint.stability.load_model import ZipLoads
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.results import Contingency, Margin, Thevenin
from nosepoint.stability.shedding import Advice, advise_shedding
from nosepoint.stability.solver import REASONS, MarginSolver, q_limit_mask
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint.wording import listed
from nosepoint_kernels import Backend
from nosepoint_kernels.problem import Ending, Goal

LARGEST_IMBALANCE = 0.1  # of the load; more than any losses


class CaseStudy:
    """`intact` has the operating solution's voltages. `point` follows the outage, and is not yet solved."""

    def __init__(
        self,
        network: Network,
        backend: Backend,
        settings: MarginSettings | None = None,
        outage: Outage = NO_OUTAGE,
    ) -> None:
        self.settings = settings = settings or MarginSettings()
        self.solver = MarginSolver(network, backend, q_limit_mask(network, settings.q_limits))
        self._start_notes: list[str] = []
        self.outage, self.intact = outage, self._started(stored_point(network))
        if settings.zip is not None:
            self.intact = ZipLoads(settings.zip).applied_to(self.intact)
        self.point = self.intact if outage == NO_OUTAGE else apply_outage(self.intact, outage)
        self.solver = self.solver.serving(self.point.network)
        self.growth = proportional_growth(self.point, growth_weights(network, settings.grow))

    @cached_property
    def solved(self) -> OperatingPoint:
        return self.solver.power_flow(self.point)

    @property
    def notes(self) -> list[str]:
        """What the reader ignored, and which buses play no part."""
        network = self.point.network
        islands, numbers = islands_of(network), network.buses.number
        was_in_use = self.intact.network.buses.kind != BusKind.ISOLATED
        on_their_own = islands.live & ~islands.main
        parts = {
            "cut off from every slack bus, and so dead": ~islands.live & was_in_use,
            "in an island with its own slack, which is solved but does not grow": on_their_own,
        }
        said = [f"{_subject(numbers[at].tolist())} {what}." for what, at in parts.items() if at.any()]
        return [*network.notes, *self._start_notes, *said]

    def margin(self) -> Margin:
        problem = self.solver.nose_problem(self.point, self.growth)
        (trace,) = self.solver.trace_noses([problem], upper_half=self.outage != NO_OUTAGE)
        if trace.ending is Ending.NOTHING_GROWS:
            raise InputError(f"{self.point.network.name}: {REASONS[trace.ending]}. Grow other loads.")
        return self.solver.describe(trace, self.point, self.growth)

    def headroom_mw(self) -> float | None:
        """At the solved outputs, or where there are none at the stored ones."""
        try:
            return headroom_mw(self.solved)
        except NoSolutionError:
            return headroom_mw(self.point)

    def thevenin(self) -> Thevenin:
        return TheveninReducer(self.point.network, self.solver.backend, self.solver).reduce(self.solved)

    def lambda_extrapolated(self) -> float | None:
        return Extrapolator(self.solver, self.point.network).update(self.solved, self.growth)

    def outage_study(self) -> OutageStudy:
        return OutageStudy(self.solver, self.point, self.growth)

    def contingencies(self, outages: Sequence[Outage]) -> Iterator[Contingency]:
        return self.outage_study().solve_all(outages)

    def shedding(self, target_percent: float, most_share: float = 1.0) -> Advice:
        present = self.margin()
        return advise_shedding(self.solver, self.point, target_percent, self.growth, most_share, present)

    def _started(self, point: OperatingPoint) -> OperatingPoint:
        """Where the load has no solution, a lighter one lends its voltages.

        The slack keeps its stored output, which is what its outage loses.
        """
        formulation = self.solver.formulation
        problem = formulation.problem(Goal.POWER_FLOW, point, proportional_growth(point))
        start = self.solver.starter.operating_solution(problem)
        if start is None or start.loading != 1:
            self._start_notes += _imbalance_notes(point)
        if start is None:
            return point
        solved = formulation.solved_point(point, problem, start)
        return replace(solved, generation_pu=point.generation_pu.real + 1j * solved.generation_pu.imag)


def _imbalance_notes(point: OperatingPoint) -> list[str]:
    """A case made for optimal power flow often comes with no dispatch."""
    network = point.network
    supply = (point.generation_pu + network.buses.fixed_injection_pu).real.sum(where=islands_of(network).main)
    supply_mw, load_mw = supply * network.base_mva, total_load_pu(point) * network.base_mva
    if abs(supply_mw - load_mw) <= LARGEST_IMBALANCE * abs(load_mw):
        return []
    return [
        f"The units give {supply_mw:,.0f} MW for {load_mw:,.0f} MW of load, and the slack takes the rest."
    ]


def _subject(numbers: list[int]) -> str:
    return f"Bus {numbers[0]} is" if len(numbers) == 1 else f"Buses {listed(numbers, most=10)} are"
