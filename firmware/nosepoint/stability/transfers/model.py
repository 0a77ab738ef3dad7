"""A transfer as the kernels' problem, before and after an outage.

The sink's loads are multiplied by λ. Each plant of the source adds k × its headroom, and one k, solved with
the state, covers the added load, the losses and whatever an outage takes. The slack is a plant with no
reactive limit. k goes on past the end of the source, so that a nose just beyond it is still seen.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.islands import Islands, closed_branches, islands_of
from nosepoint.grid.network import UnitKind
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import NO_OUTAGE, Outage, check_rows
from nosepoint.grid.plants import plants_of
from nosepoint.stability.controls import within_p_max
from nosepoint.stability.formulation import Equipment
from nosepoint.stability.growth import Growth
from nosepoint.stability.outages import surviving
from nosepoint.stability.post_contingency import post_contingency_of
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.transfers.definition import TransferDefinition
from nosepoint.stability.transfers.state import TransferState
from nosepoint.stability.usual_outages import changes_only_admittances
from nosepoint_kernels.controls import NO_BALANCE
from nosepoint_kernels.problem import Goal


class SourceLostError(NoSolutionError):
    """No unit of the source can add anything."""


class TransferModel:
    """`point` is solved, and is the state with no transfer."""

    def __init__(self, solver: MarginSolver, point: OperatingPoint, transfer: TransferDefinition) -> None:
        self.point, self._transfer, self._solver = point, transfer, solver
        self._starts: WeakKeyDictionary[TransferState, OperatingPoint] = WeakKeyDictionary()
        self._only_admittances = changes_only_admittances(point.network)

    def intact(self) -> TransferState:
        network = self.point.network
        return self._state(
            self._solver, self.point, islands_of(network), self._solver.formulation.equipment(network)
        )

    def after(self, state: TransferState, outage: Outage) -> TransferState:
        """From an intact state, which is its first guess."""
        network, formulation = state.network, state.solver.formulation
        check_rows(outage, network)
        if outage == NO_OUTAGE:
            return state
        opened = [row - 1 for row in outage.branches]
        if len(opened) == 1 and not outage.generators and self._only_admittances[opened[0]]:
            closed = state.closed.copy()
            closed[opened] = False
            return replace(
                state, closed=closed, problem=formulation.without_branch(state.problem, network, opened[0])
            )
        left = post_contingency_of(network, outage)
        point = surviving(self._without_transfer(state), left)
        solver = (
            state.solver.serving(point.network) if network.branches.is_tie[opened].any() else state.solver
        )
        equipment = solver.formulation.equipment_left(network, left)
        found = self._state(solver, point, left.islands, equipment)
        # A plant that has lost a unit starts from what the others gave.
        is_same = plants_of(point.network).power_pu == plants_of(network).power_pu
        reactive = np.where(is_same, state.at.reactive, found.at.reactive)
        return found.moved_to(
            replace(found.at, loading=state.loading, balance=state.at.balance, reactive=reactive)
        )

    def point_at(self, state: TransferState) -> OperatingPoint:
        """An intact state as a point."""
        load_pu = self.point.load_pu + (state.loading - 1) * state.problem.load_growth
        point = replace(self.point, network=state.network, load_pu=load_pu)
        solved = state.solver.formulation.solved_point(point, state.problem, state.at)
        return replace(solved, least_tap_output=state.at.reactive if state.network.long_term else None)

    def _without_transfer(self, state: TransferState) -> OperatingPoint:
        """Its voltages, with the load and dispatch of no transfer. Many outages start from one state."""
        if state not in self._starts:
            solved = self.point_at(state)
            self._starts[state] = replace(
                solved,
                load_pu=self.point.load_pu,
                generation_pu=self.point.generation_pu.real + 1j * solved.generation_pu.imag,
                least_tap_output=self.point.least_tap_output,
            )
        return self._starts[state]

    def _state(
        self, solver: MarginSolver, point: OperatingPoint, islands: Islands, equipment: Equipment
    ) -> TransferState:
        share, room_pu = self._transfer.dispatch(point, islands.main)
        if not share.any():
            raise SourceLostError("no unit of the source has headroom")
        plants = solver.formulation.pattern.plant_buses
        controls = equipment.controls or solver.formulation.pattern.idle_controls
        if controls.balance_bus == NO_BALANCE:
            equipment = _with_slack_as_plant(equipment, islands.slack & islands.main, islands.main)
        weights = self._transfer.sink * islands.main
        growth = Growth(point.load_pu * weights, np.zeros(len(weights)), weights)
        problem = solver.formulation.problem(Goal.NOSE, point, growth, replace(equipment, controls=controls))
        controls = replace(
            problem.controls or controls,
            balance_share=share[plants],
            balance_bus=int(np.argmax(islands.slack & islands.main)),
        )
        problem = replace(problem, controls=within_p_max(controls, room_pu[plants]))
        return TransferState(solver, point.network, closed_branches(point.network), islands.main, problem)


def with_frozen_svcs(point: OperatingPoint) -> OperatingPoint:
    """Each SVC or STATCOM that is alone on its bus becomes the susceptance that it has now."""
    network = point.network
    units, plants, magnitude = network.generators, plants_of(network), np.abs(point.voltage_pu)
    frozen = np.isin(units.kind, (UnitKind.SVC, UnitKind.STATCOM))
    is_alone = plants.present & (magnitude > 0)
    is_alone[units.bus[units.in_service & ~frozen]] = False
    susceptance_pu = np.divide(point.generation_pu.imag, magnitude**2, out=0 * magnitude, where=is_alone)
    network = replace(
        network,
        buses=replace(network.buses, shunt_pu=network.buses.shunt_pu + 1j * susceptance_pu),
        generators=replace(units, in_service=units.in_service & ~is_alone[units.bus]),
    )
    return replace(
        point, network=network, generation_pu=point.generation_pu * ~is_alone, limit=point.limit * ~is_alone
    )


def _with_slack_as_plant(equipment: Equipment, slack: BoolArray, main: BoolArray) -> Equipment:
    return replace(
        equipment,
        is_reference=equipment.is_reference & ~main,
        q_min=np.where(slack, -np.inf, equipment.q_min),
        q_max=np.where(slack, np.inf, equipment.q_max),
        q_share=np.where(slack, 1.0, equipment.q_share),
    )
