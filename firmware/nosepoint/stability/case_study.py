"""Questions about a case as it is stored, with no measurements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import OperatingPoint, stored_point
from nosepoint.grid.outage import NO_OUTAGE, Outage
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.extrapolation import Extrapolator
from nosepoint.stability.growth import growth_weights, proportional_growth
from nosepoint.stability.load_model import ZipLoads
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.results import Contingency, Margin, Thevenin
from nosepoint.stability.shedding import Advice, advise_shedding
from nosepoint.stability.solver import REASONS, MarginSolver, q_limit_mask, starts_on_lower_half
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint.wording import listed
from nosepoint_kernels import Backend
from nosepoint_kernels.problem import Ending

SAME_STATE_PU = 0.02  # within which a solution is the stored one, and not another that Newton's method found


class CaseStudy:
    """`point` is the case after the outage, with the chosen load model, and not yet solved."""

    def __init__(
        self,
        network: Network,
        backend: Backend,
        settings: MarginSettings | None = None,
        outage: Outage = NO_OUTAGE,
    ) -> None:
        settings = settings or MarginSettings()
        self.solver = MarginSolver(network, backend, q_limit_mask(network, settings.q_limits))
        self.outage, self.intact = outage, stored_point(network)
        if settings.zip is not None:
            self.intact = ZipLoads(settings.zip).applied_to(self._with_solved_voltages(self.intact))
        self.point = self.intact if outage == NO_OUTAGE else apply_outage(self.intact, outage)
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
        return [*network.notes, *said]

    def margin(self) -> Margin:
        problem = self.solver.nose_problem(self.point, self.growth)
        (trace,) = self.solver.trace_noses([problem], upper_half=self.outage != NO_OUTAGE)
        if trace.ending is Ending.NOTHING_GROWS:
            raise InputError(f"{self.point.network.name}: {REASONS[trace.ending]}. Grow other loads.")
        moved_pu = np.abs((trace.start or problem.start).magnitude - problem.start.magnitude).max()
        if starts_on_lower_half(trace) and moved_pu > SAME_STATE_PU:
            (trace,) = self.solver.trace_noses([problem], upper_half=True)
        return self.solver.describe(trace, self.point, self.growth)

    def thevenin(self) -> Thevenin:
        return TheveninReducer(self.point.network, self.solver.backend, self.solver).reduce(self.solved)

    def lambda_extrapolated(self) -> float | None:
        return Extrapolator(self.solver, self.point.network).update(self.solved, self.growth)

    def outage_study(self) -> OutageStudy:
        try:
            start = self._with_solved_voltages(self.point)
        except NoSolutionError:
            start = self.point
        return OutageStudy(self.solver, start, self.growth)

    def contingencies(self, outages: Sequence[Outage]) -> Iterator[Contingency]:
        return self.outage_study().solve_all(outages)

    def shedding(self, target_percent: float, most_share: float = 1.0) -> Advice:
        present = self.margin()
        return advise_shedding(self.solver, self.point, target_percent, self.growth, most_share, present)

    def _with_solved_voltages(self, point: OperatingPoint) -> OperatingPoint:
        """A better first guess. The slack keeps its stored output, which is what its outage loses."""
        solved = self.solver.power_flow(point)
        return replace(solved, generation_pu=point.generation_pu.real + 1j * solved.generation_pu.imag)


def _subject(numbers: list[int]) -> str:
    return f"Bus {numbers[0]} is" if len(numbers) == 1 else f"Buses {listed(numbers, most=10)} are"
