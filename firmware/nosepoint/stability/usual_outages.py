"""The usual outages, which the kernels build and sum up themselves: of one branch, or of a plant's only unit.

Each is stated as a `Loss`, by the rule of outages.py. An outage that changes more, such as the slack, a tie
or what a regulator can reach, is left to be formulated in full. So is one whose trace leaves any doubt.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.grid.islands import bridges_of, islands_of
from nosepoint.grid.network import BusKind, Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage, check_rows
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.stability.controls import cut_at_taps, is_governed
from nosepoint.stability.post_contingency import smaller_side
from nosepoint.stability.results import Contingency
from nosepoint.stability.solver import MarginSolver, limit_kind
from nosepoint.unknowns import finite_or_none
from nosepoint_kernels.backend import chunks_of
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Ending, Goal, Nose, Position, Problem


class IntactCurve(NamedTuple):
    start: Position
    nose: Nose


class UsualOutages:
    """`problem` is that of the point's nose."""

    def __init__(self, solver: MarginSolver, point: OperatingPoint, problem: Problem) -> None:
        self._solver, self._point, self._problem = solver, point, problem
        self._main, self._is_governed = islands_of(point.network).main, is_governed(point.network)
        shares = plant_controls_of(point.network).governor_share > 0 if self._is_governed else 0 * self._main
        # By bus: what the plants give, the load, its growth, and whether a governor is there.
        columns = (point.generation_pu.real, point.load_pu.real, problem.load_growth.real, shares)
        self._amounts = np.column_stack(columns)
        self._totals = self._amounts.sum(axis=0, where=self._main[:, None]).tolist()

    def solve(self, outages: Sequence[Outage]) -> dict[Outage, Contingency]:
        """Those that it can answer."""
        return {
            outage: self._result(outage, loss, summary)
            for outage, loss, summary in self._summaries(self.intact, outages)
            if self._is_sound(summary)
        }

    def solvable_at(
        self, loading: float, outages: Sequence[Outage], give_way: Callable[[], None]
    ) -> set[Outage]:
        """Those that one power flow shows to have a solution there."""
        at = self.curve and self._solver.starter.raised(self._problem, self.curve.start, loading)
        if not at:
            return set()
        intact = Intact(replace(self._problem, goal=Goal.ROUGH_FLOW, start=at), self.intact.generation)
        found: set[Outage] = set()
        for chunk in chunks_of(outages, self._solver.backend.batch_size):
            give_way()
            found.update(
                outage for outage, _, each in self._summaries(intact, chunk) if each.ending is Ending.SOLVED
            )
        return found

    @cached_property
    def curve(self) -> IntactCurve | None:
        """None unless the point has a solution on the upper half."""
        problem, solver = replace(self._problem, wants_impedances=False), self._solver
        trace = solver.plan.trace([problem])[0]
        if trace.start is None or trace.nose is None or not solver.started_soundly(problem, trace, True):
            return None
        return IntactCurve(trace.start, trace.nose)

    @cached_property
    def intact(self) -> Intact:
        """A long-term curve has no shortcut: it rises again behind a fold where a tap changer runs out."""
        problem, network = self._problem, self._point.network
        generation = (problem.injection - network.buses.fixed_injection_pu) * self._main
        if network.long_term or self.curve is None:
            return Intact(problem, generation)
        start, mode, nose = self.curve.start, self.curve.nose.mode, self.curve.nose.position
        way = mode.imag @ (nose.magnitude - start.magnitude) + 0.01 * mode.real @ (nose.angle - start.angle)
        intact = Intact(replace(problem, start=start, mode=mode * np.sign(way)), generation, nose)
        # Where the shortcut is refused with nothing lost, it would only waste time.
        is_open = any(each.took_shortcut for each in self._solver.plan.outages(intact, [Loss()]) or ())
        return intact if is_open else replace(intact, nose=None)

    def loss(self, outage: Outage) -> Loss | None:
        network = self._point.network
        check_rows(outage, network)
        if len(outage.branches) + len(outage.generators) != 1:
            return None
        if outage.generators:
            unit = outage.generators[0] - 1
            plant = [int(network.generators.bus[unit])]
            return self._rebalanced(Loss(plants=plant)) if _usual_units(network)[unit] else None
        branch = outage.branches[0] - 1
        spur = _spur_beyond(network, branch)
        if spur is None:
            return None
        loss = Loss(self._solver.formulation.terms_of(network, branch), spur)
        return self._rebalanced(loss) if spur else loss

    def _summaries(self, intact: Intact, outages: Sequence[Outage]) -> Iterator[tuple[Outage, Loss, Summary]]:
        losses = {outage: loss for outage in outages if (loss := self.loss(outage)) is not None}
        summaries = self._solver.plan.outages(intact, [*losses.values()]) if losses else None
        return zip(losses, losses.values(), summaries or (), strict=False)

    def _rebalanced(self, loss: Loss) -> Loss | None:
        _, load, growth, governors = self._totals
        lost_output, lost_load, lost_growth, lost_governors = (
            self._amounts[[*loss.buses, *loss.plants]].sum(0).tolist()
        )
        if self._is_governed:
            return loss if lost_governors < governors else None
        if loss.plants:
            lost_load = lost_growth = 0.0
        if min(load - lost_output, load - lost_load) <= 0 or (lost_growth and not growth):
            return None
        dispatch_scale = (load - lost_load) / (load - lost_output)
        following = (1 - lost_growth / (growth or 1)) / (1 - lost_load / load)
        return loss._replace(dispatch_scale=dispatch_scale, growth_scale=dispatch_scale * following)

    def _is_sound(self, summary: Summary) -> bool:
        """A nose, from the upper half of its curve, with no angle that can have slipped."""
        has_nose = summary.ending in (Ending.SADDLE_NODE, Ending.LIMIT_INDUCED)
        return has_nose and summary.depth <= 0 and summary.largest_turn < self._room_rad

    @cached_property
    def _room_rad(self) -> float:
        return self._solver.starter.room_to_slip_rad(self.intact.problem)

    def _result(self, outage: Outage, loss: Loss, summary: Summary) -> Contingency:
        network = self._point.network
        numbers, has_weakest = network.buses.number, summary.weakest_bus >= 0
        return Contingency(
            outage,
            summary.loading,
            limit=limit_kind(summary.ending),
            growing_load_mw=summary.growing_load * network.base_mva,
            islanding=bool(loss.buses),
            load_lost_mw=float(self._amounts[loss.buses, 1].sum()) * network.base_mva if loss.buses else 0.0,
            critical_bus=int(numbers[summary.critical_bus]) if summary.critical_bus >= 0 else None,
            impedance_margin=summary.impedance_margin if has_weakest else None,
            weakest_bus=int(numbers[summary.weakest_bus]) if has_weakest else None,
            holds_present_load=summary.loading >= 1,
            governor_headroom_mw=finite_or_none(summary.governor_room * network.base_mva),
            lowest_voltage_pu=summary.lowest_voltage if network.long_term else None,
        )


@once_per_network
def _backbone(network: Network) -> BoolArray:
    """The buses of the main island that its slack reaches without passing a tap changer that moves."""
    islands = islands_of(network)
    if not (network.long_term and network.tap_changers):
        return islands.main
    label = islands_of(cut_at_taps(network)).label
    return np.isin(label, label[islands.slack & islands.main])


@once_per_network
def _usual_units(network: Network) -> BoolArray:
    units = network.generators
    is_alone = np.bincount(units.bus, units.in_service, len(network.buses)) == 1
    return np.asarray(
        units.in_service & (is_alone & _backbone(network) & ~islands_of(network).slack)[units.bus]
    )


@once_per_network
def changes_only_admittances(network: Network) -> BoolArray:
    """By branch: whether its outage is no more than the loss of its four terms."""
    more = bridges_of(network) | network.branches.is_tie
    if network.long_term and network.tap_changers:
        more |= bridges_of(cut_at_taps(network))
        more[network.tap_changers.branch] = True
    return ~more


@once_per_network
def _cannot_be_cut_off(network: Network) -> BoolArray:
    """Without a change elsewhere: the slacks, and the buses that a plant on another bus regulates."""
    plants, needed = plants_of(network), islands_of(network).slack.copy()
    needed[plants.regulated_bus[plants.regulated_bus != np.arange(len(needed))]] = True
    return needed


@once_per_network
def _spare_load_pu(network: Network) -> float:
    """With less than this cut off, the main island still has the most load."""
    load_pu, main = (
        network.buses.load_pu.real * (network.buses.kind != BusKind.ISOLATED),
        islands_of(network).main,
    )
    return float(load_pu[main].sum() / 2 - np.abs(load_pu[~main]).sum())


def _spur_beyond(network: Network, branch: int) -> list[int] | None:
    """The buses that a branch's outage cuts off. None where the rest of the network would notice more."""
    branches = network.branches
    if changes_only_admittances(network)[branch]:
        return []
    if branches.is_tie[branch] or not bridges_of(network)[branch]:
        return None
    spur = smaller_side(network, branch)
    near = branches.from_bus[branch] + branches.to_bus[branch] - spur[0]
    taps = network.tap_changers if network.long_term else None
    if not _backbone(network)[near] or (taps and near in taps.controlled_bus[taps.branch == branch]):
        return None
    is_minor = abs(network.buses.load_pu.real[spur].sum()) < _spare_load_pu(network)
    return spur if is_minor and not _cannot_be_cut_off(network)[spur].any() else None
