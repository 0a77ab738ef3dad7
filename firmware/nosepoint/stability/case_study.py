"""Questions about a case as it is stored, with no measurements."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import OperatingPoint, stored_point
from nosepoint.grid.outage import NO_OUTAGE, Outage, check_rows
from nosepoint.grid.plants import plants_of
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.extrapolation import Extrapolator
from nosepoint.stability.growth import Growth, growth_weights, proportional_growth, total_load_pu
from nosepoint.stability.headroom import governor_headroom_mw, headroom_mw
from nosepoint.stability.load_model import ZipLoads
from nosepoint.stability.long_term import assumptions, has_slow_controls, long_term_point, lowest_voltage_pu
from nosepoint.stability.outages import apply_outage, rebalanced
from nosepoint.stability.post_contingency import post_contingency_of
from nosepoint.stability.results import Basis, Contingency, Margin, Thevenin
from nosepoint.stability.shedding import SheddingPlan, advise_shedding, shed
from nosepoint.stability.solver import REASONS, MarginSolver, q_limit_mask
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint.wording import listed
from nosepoint_kernels import Backend
from nosepoint_kernels.problem import Ending, Goal

LARGEST_IMBALANCE = 0.1  # of the load; more than any losses


class Equilibrium(NamedTuple):
    """A margin, and the equilibrium that it starts from."""

    margin: Margin
    governor_headroom_mw: float | None = None
    lowest_voltage_pu: float | None = None  # at the demand


class CaseStudy:
    """`intact` has the operating solution's voltages. `point` follows the outage, and is not yet solved.

    `with_long_term` adds the long-term margin to each outage's result, and its assumptions to the notes.
    """

    def __init__(
        self,
        network: Network,
        backend: Backend,
        settings: MarginSettings | None = None,
        outage: Outage = NO_OUTAGE,
        with_long_term: bool = False,
    ) -> None:
        self.settings = settings = settings or MarginSettings()
        self.outage, self.with_long_term = outage, with_long_term
        self._intact_solver = MarginSolver(network, backend, q_limit_mask(network, settings.q_limits))
        self._weights = growth_weights(network, settings.grow)
        self._start_notes: list[str] = []
        self._stored = stored_point(network)
        self.intact = self._with_load_model(self._started(self._stored))
        check_rows(outage, network)
        self._left = None if outage == NO_OUTAGE else post_contingency_of(self.intact.network, outage)
        self.network = (self._left or self.intact).network  # after the outage
        self.solver = self._intact_solver.serving(self.network)

    @cached_property
    def point(self) -> OperatingPoint:
        return rebalanced(self.intact, self._left) if self._left else self.intact

    @cached_property
    def growth(self) -> Growth:
        return proportional_growth(self.point, self._weights)

    @cached_property
    def solved(self) -> OperatingPoint:
        return self.solver.power_flow(self.point)

    @cached_property
    def long_term(self) -> Basis:
        """The demand and the set points are those from before the outage."""
        if not has_slow_controls(self.network):
            return Basis(self.point, self.growth)
        try:
            at_rest = self._intact_solver.power_flow(self.intact)
        except NoSolutionError:  # the voltages of a lighter load would understate the demand
            at_rest = self._with_load_model(_at_set_points(self._stored))
        point = long_term_point(at_rest)
        point = apply_outage(point, self.outage) if self._left else point
        return Basis(point, proportional_growth(point, self._weights))

    @property
    def load_lost_mw(self) -> float:
        return self._left.load_lost_mw(self.intact) if self._left else 0.0

    @property
    def notes(self) -> list[str]:
        """What the reader ignored, which buses play no part, and what is assumed for want of data."""
        network = self.network
        islands, numbers = islands_of(network), network.buses.number
        was_in_use = self.intact.network.buses.kind != BusKind.ISOLATED
        on_their_own = islands.live & ~islands.main
        parts = {
            "cut off from every slack bus, and so dead": ~islands.live & was_in_use,
            "in an island with its own slack, which is solved but does not grow": on_their_own,
        }
        said = [f"{_subject(numbers[at].tolist())} {what}." for what, at in parts.items() if at.any()]
        assumed = assumptions(network) if self.with_long_term else []
        return [*network.notes, *self._start_notes, *said, *assumed]

    def margin(self) -> Margin:
        return self._margin

    def long_term_margin(self) -> Equilibrium:
        return self._long_term_margin

    @cached_property
    def _long_term_margin(self) -> Equilibrium:
        if not has_slow_controls(self.network):
            return Equilibrium(self._margin)
        upper_half = True
        with suppress(NoSolutionError):  # a state that is stored on the lower half stays there
            upper_half = self._left is not None or self._margin.side == "upper"
        return self._traced(self.long_term, upper_half)

    def headroom_mw(self) -> float | None:
        """At the solved outputs, or where there are none at the stored ones."""
        with suppress(NoSolutionError):
            return headroom_mw(self.solved)
        with suppress(NoSolutionError):
            return headroom_mw(self.point)
        return None

    def thevenin(self) -> Thevenin:
        return TheveninReducer(self.point.network, self.solver.backend, self.solver).reduce(self.solved)

    def lambda_extrapolated(self) -> float | None:
        return Extrapolator(self.solver, self.point.network).update(self.solved, self.growth)

    def outage_study(self) -> OutageStudy:
        long_term = self.long_term if self.with_long_term else None
        return OutageStudy(self.solver, self.point, self.growth, long_term)

    def contingencies(self, outages: Sequence[Outage]) -> Iterator[Contingency]:
        return self.outage_study().solve_all(outages)

    def shedding(
        self, target_percent: float, most_share: float = 1.0, long_term: bool = False
    ) -> SheddingPlan:
        basis = self._basis(long_term)
        present = self.long_term_margin().margin if long_term else self._margin
        return advise_shedding(self.solver, basis.point, target_percent, basis.growth, most_share, present)

    def margin_after(self, advice: SheddingPlan, sized_for_long_term: bool, long_term: bool) -> Margin:
        """Either margin, once the same share of each load has gone."""
        if not advice.shed_mw:
            return self.long_term_margin().margin if long_term else self._margin
        buses = [self.network.bus_position(number) for number in advice.shed_mw]
        load_mw = self._basis(sized_for_long_term).point.load_pu.real[buses] * self.network.base_mva
        shares = np.zeros(len(self.network.buses))
        shares[buses] = list(advice.shed_mw.values()) / load_mw
        lighter = shed(self._basis(long_term).point, shares)
        return self._traced(Basis(lighter, proportional_growth(lighter, self._weights)), True).margin

    @cached_property
    def _margin(self) -> Margin:
        return self._traced(self._basis(long_term=False), upper_half=self._left is not None).margin

    def _basis(self, long_term: bool) -> Basis:
        return self.long_term if long_term else Basis(self.point, self.growth)

    def _traced(self, basis: Basis, upper_half: bool) -> Equilibrium:
        problem = self.solver.nose_problem(basis.point, basis.growth)
        (trace,) = self.solver.trace_noses([problem], upper_half)
        if trace.ending is Ending.NOTHING_GROWS:
            raise InputError(f"{self.network.name}: {REASONS[trace.ending]}. Grow other loads.")
        margin = self.solver.describe(trace, basis.point, basis.growth)
        return Equilibrium(
            margin, governor_headroom_mw(problem, trace, self.network.base_mva), lowest_voltage_pu(trace)
        )

    def _with_load_model(self, point: OperatingPoint) -> OperatingPoint:
        return point if self.settings.zip is None else ZipLoads(self.settings.zip).applied_to(point)

    def _started(self, point: OperatingPoint) -> OperatingPoint:
        """Where the load has no solution, a lighter one lends its voltages.

        The slack keeps its stored output, which is what its outage loses.
        """
        formulation = self._intact_solver.formulation
        problem = formulation.problem(Goal.POWER_FLOW, point, proportional_growth(point))
        start = self._intact_solver.starter.operating_solution(problem)
        if start is None or start.loading != 1:
            self._start_notes += _imbalance_notes(point)
        if start is None:
            return point
        solved = formulation.solved_point(point, problem, start)
        return replace(solved, generation_pu=point.generation_pu.real + 1j * solved.generation_pu.imag)


def _at_set_points(point: OperatingPoint) -> OperatingPoint:
    """For a case with no solution: its plants and tap changers are taken to hold their voltages."""
    network, plants = point.network, plants_of(point.network)
    magnitude = np.abs(point.voltage_pu)
    magnitude[plants.regulated_bus[plants.regulates]] = plants.setpoint_pu[plants.regulates]
    if (taps := network.tap_changers) is not None:
        magnitude[taps.controlled_bus] = np.clip(magnitude[taps.controlled_bus], taps.v_min_pu, taps.v_max_pu)
    return replace(point, voltage_pu=magnitude * np.exp(1j * np.angle(point.voltage_pu)))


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
