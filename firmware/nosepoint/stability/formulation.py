"""From an operating point to the kernels' `Problem`, and from their `Position` back."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.admittance import branch_admittances
from nosepoint.grid.islands import Islands, closed_branches, islands_of
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import AT_Q_MIN, OperatingPoint, drawn_load_pu
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import deciding_last, plants_of
from nosepoint.grid.ties import regulated_buses
from nosepoint.stability.controls import HeldBuses, held_buses, long_term_controls, tap_buses, within_p_max
from nosepoint.stability.growth import Growth
from nosepoint.stability.post_contingency import PostContingency
from nosepoint_kernels.controls import NO_BALANCE, Controls
from nosepoint_kernels.problem import Goal, Pattern, Position, Problem


@dataclass(frozen=True, eq=False)
class Equipment:
    """The part of a problem that the network alone decides."""

    self_admittance: ComplexArray
    mutual_admittance: ComplexArray
    is_reference: BoolArray  # slack buses, and dead ones, which then drop out of the equations
    holds_own_voltage: BoolArray  # slack buses that take their plant's set point
    q_min: FloatArray
    q_max: FloatArray
    q_share: FloatArray
    q_pinned: BoolArray  # plants whose limits leave them one output
    setpoint_weight: FloatArray  # of each plant's set point, in the voltage that is held
    controls: Controls | None
    taps: HeldBuses | None  # None unless the network is long-term


class Formulation:
    """Serves every network with the rows of the first, whatever their state."""

    def __init__(self, network: Network, q_limits: bool | BoolArray = True) -> None:
        branches, units, count = network.branches, network.generators, len(network.buses)
        self._q_limits = np.broadcast_to(q_limits, count)
        self._equipment: WeakKeyDictionary[Network, Equipment] = WeakKeyDictionary()
        regulated_bus = np.arange(count)
        order = deciding_last(network)
        regulated_bus[units.bus[order]] = regulated_buses(network)[order]
        starts = np.concatenate([branches.from_bus, np.arange(count)])
        ends = np.concatenate([branches.to_bus, regulated_bus])
        pairs = np.minimum(starts, ends) * count + np.maximum(starts, ends)
        keys = np.unique(pairs[starts != ends])
        on_no_branch = np.setdiff1d(keys, pairs[: len(branches)])
        control_links = frozenset(divmod(key, count) for key in on_no_branch.tolist())
        links = np.column_stack(np.divmod(keys, count))
        taps = tap_buses(network)
        self.pattern = Pattern(links, regulated_bus, np.union1d(units.bus, taps[:, 2]), control_links, taps)
        # Where each branch's four terms go, in the self admittances followed by the mutual ones.
        start, end = branches.from_bus, branches.to_bus
        link = count + 2 * np.searchsorted(keys, pairs[: len(branches)])
        forward = np.where(start == end, start, link + (start > end))
        backward = np.where(start == end, start, link + (start < end))
        self.slots: IntArray = np.column_stack([start, forward, backward, end])

    def problem(
        self,
        goal: Goal,
        point: OperatingPoint,
        growth: Growth | None = None,
        equipment: Equipment | None = None,
    ) -> Problem:
        """It starts from the point's own voltages."""
        equipment = equipment or self.equipment(point.network)
        return self._problem(goal, point, growth, equipment, self._start(point, equipment))

    def tracking_problem(
        self, point: OperatingPoint, growth: Growth, nose: Position, mode: ComplexArray
    ) -> Problem:
        start = self.with_references_of(point, nose)
        return self._problem(Goal.TRACK, point, growth, self.equipment(point.network), start, mode)

    def is_held(self, problem: Problem, at: Position) -> BoolArray:
        """By bus: it is a reference, or a plant within its limits regulates it."""
        held = problem.is_reference.copy()
        held[self.pattern.regulated_bus[(problem.q_share > 0) & (at.limit == 0)]] = True
        return held

    def with_references_of(self, point: OperatingPoint, at: Position) -> Position:
        """Each island turns with its slack. Where it has several, their angles bear on the margin."""
        equipment, island = self.equipment(point.network), islands_of(point.network).label
        (references,) = equipment.is_reference.nonzero()
        if not len(references):
            return at
        present_rad, turn = np.angle(point.voltage_pu[references]), np.zeros(len(island))
        turn[island[references]] = present_rad - at.angle[references]
        angle, magnitude = at.angle + turn[island], at.magnitude.copy()
        angle[references], magnitude[references] = present_rad, _magnitudes(point, equipment, references)
        return Position(at.loading, angle, magnitude, at.reactive, at.limit, at.balance)

    def _start(self, point: OperatingPoint, equipment: Equipment) -> Position:
        magnitude, output = _magnitudes(point, equipment, slice(None)), point.generation_pu.imag.copy()
        limit, plants = point.limit.astype(np.float64), self.pattern.plant_buses
        if controls := equipment.controls:
            output[plants] = controls.output_for(
                point.generation_pu.real[plants], output[plants], magnitude[plants]
            )
        if taps := equipment.taps:
            # Under its dead band a tap changer raises the voltage, and within it, it stays where it is.
            output = np.where(taps.held, _tap_output(point, taps), output)
            limit[taps.held & (magnitude > taps.setpoint_pu)] = AT_Q_MIN
        return Position(1.0, np.asarray(np.angle(point.voltage_pu), np.float64), magnitude, output, limit)

    def _problem(
        self,
        goal: Goal,
        point: OperatingPoint,
        growth: Growth | None,
        equipment: Equipment,
        start: Position,
        mode: ComplexArray | None = None,
    ) -> Problem:
        buses, regulating, controls = point.network.buses, equipment.q_share > 0, equipment.controls
        fixed_q = np.where(equipment.q_pinned, equipment.q_min, point.generation_pu.imag * ~regulating)
        growth = growth or Growth(np.zeros(len(buses), complex), np.zeros(len(buses)))
        q_min, q_max, setpoint = equipment.q_min, equipment.q_max, point.setpoint_pu
        if point.most_output_pu is not None:
            q_max = np.where(np.isnan(point.most_output_pu) | np.isinf(q_max), q_max, point.most_output_pu)
        if controls and controls.balance_bus != NO_BALANCE:
            room_pu = plant_controls_of(point.network).p_max_pu - point.generation_pu.real
            controls = within_p_max(controls, room_pu[self.pattern.plant_buses])
        if taps := equipment.taps:
            q_min = np.where(taps.held, _tap_output(point, taps), q_min)
            setpoint = np.where(taps.held, taps.setpoint_pu, setpoint)
        return Problem(
            goal=goal,
            self_admittance=equipment.self_admittance,
            mutual_admittance=equipment.mutual_admittance,
            load=point.load_pu,
            load_growth=growth.load_pu,
            current_share=buses.current_share,
            impedance_share=buses.impedance_share,
            injection=point.generation_pu.real + 1j * fixed_q + buses.fixed_injection_pu,
            injection_growth=growth.generation_pu,
            q_min=q_min,
            q_max=q_max,
            q_share=equipment.q_share,
            setpoint=setpoint,
            is_reference=equipment.is_reference,
            start=start,
            mode=mode,
            controls=controls,
        )

    def without_branch(self, problem: Problem, network: Network, branch: int) -> Problem:
        """An outage that splits nothing, and is of no tap changer, is an edit of four coefficients."""
        own, mutual = self._admittances_without(network, np.array([branch]))
        return replace(problem, self_admittance=own, mutual_admittance=mutual)

    def terms_of(self, network: Network, branch: int) -> list[tuple[int, complex]]:
        """Its four admittances, each with its place among the self and then the mutual ones."""
        return [*zip(self.slots[branch].tolist(), _branch_terms(network)[branch].tolist(), strict=True)]

    def equipment_left(self, before: Network, left: PostContingency) -> Equipment:
        opened = np.flatnonzero(closed_branches(before) & ~closed_branches(left.network))
        return self._describe(left.network, left.islands, *self._admittances_without(before, opened))

    def solved_point(self, point: OperatingPoint, problem: Problem, at: Position) -> OperatingPoint:
        network, islands = point.network, islands_of(point.network)
        solved = replace(point, voltage_pu=at.voltage * islands.live, limit=at.limit.astype(np.int64))
        supplied = problem.injection + 1j * at.reactive
        voltage, links = solved.voltage_pu, self.pattern.links
        currents = problem.self_admittance * voltage
        np.add.at(currents, links.ravel(), (problem.mutual_admittance * voltage[links[:, ::-1]]).ravel())
        balance = voltage * currents.conj() + drawn_load_pu(solved)
        from_network = islands.slack
        if problem.controls is not None:  # a plant's output may then be another quantity than its Q
            from_network = from_network | plants_of(network).regulates
            supplied = problem.injection + 0j
            supplied[self.pattern.plant_buses] += problem.controls.added_power(at.balance)
        generation = np.where(from_network, balance, supplied) - network.buses.fixed_injection_pu
        return replace(solved, generation_pu=generation * islands.live)

    def equipment(self, network: Network) -> Equipment:
        if network not in self._equipment:
            self._equipment[network] = self._describe(
                network, islands_of(network), *self.admittances(network)
            )
        return self._equipment[network]

    def admittances(self, network: Network) -> tuple[ComplexArray, ComplexArray]:
        """The self and the mutual ones."""
        entries = np.concatenate([network.buses.shunt_pu, np.zeros(self.pattern.links.size, complex)])
        np.add.at(entries, self.slots.ravel(), _branch_terms(network).ravel())
        return self._parted(entries)

    def _admittances_without(self, network: Network, opened: IntArray) -> tuple[ComplexArray, ComplexArray]:
        intact = self.equipment(network)
        entries = np.concatenate([intact.self_admittance, intact.mutual_admittance.ravel()])
        np.subtract.at(entries, self.slots[opened], _branch_terms(network)[opened])
        return self._parted(entries)

    def _parted(self, entries: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        count = len(self.pattern.regulated_bus)
        return entries[:count], entries[count:].reshape(-1, 2)

    def _describe(
        self, network: Network, islands: Islands, own: ComplexArray, mutual: ComplexArray
    ) -> Equipment:
        plants, count = plants_of(network), len(network.buses)
        if not islands.slack[islands.main].any():
            raise NoSolutionError("no generator is left in the island with the most load")
        is_reference, target = islands.slack | ~islands.live, self.pattern.regulated_bus
        q_min, q_max, controls, taps = plants.q_min_pu, plants.q_max_pu, None, None
        if network.long_term:
            machines, taps = plant_controls_of(network), held_buses(network, islands)
            controls = long_term_controls(network, islands, self.pattern, taps.held)
            unlimited = islands.slack & ~machines.has_oel
            q_min = np.where(machines.has_oel | unlimited, -np.inf, q_min)
            q_max = np.where(unlimited, np.inf, machines.most_output_pu)
            if controls.balance_bus != NO_BALANCE:
                is_reference = is_reference & ~islands.main
        if plants.current_share.any() or plants.impedance_share.any():
            at = self.pattern.plant_buses
            shares = plants.current_share[at], plants.impedance_share[at]
            controls = replace(
                controls or self.pattern.idle_controls, current_share=shares[0], impedance_share=shares[1]
            )
        limited = self._q_limits | (plants.present & ~plants.has_machine)
        q_min, q_max = np.where(limited, q_min, -np.inf), np.where(limited, q_max, np.inf)
        # A plant that cannot move the voltage that it watches keeps its output.
        reaches_target = ~is_reference[target] & (islands.label == islands.label[target])
        able = plants.regulates & ~is_reference & reaches_target
        q_share = np.where(able & (q_min < q_max), plants.q_share, 0.0)
        holds_own_voltage = islands.slack & is_reference & (target == np.arange(count))
        group_share = np.bincount(target, q_share, count)[target]
        setpoint_weight = np.divide(q_share, group_share, out=holds_own_voltage * 1.0, where=q_share > 0)
        if taps is not None:
            q_share, q_max = np.where(taps.held, 1.0, q_share), np.where(taps.held, taps.most_output, q_max)
        return Equipment(
            self_admittance=own,
            mutual_admittance=mutual,
            is_reference=is_reference,
            holds_own_voltage=holds_own_voltage,
            q_min=q_min,
            q_max=q_max,
            q_share=q_share,
            q_pinned=able & (q_min >= q_max),
            setpoint_weight=setpoint_weight,
            controls=controls,
            taps=taps,
        )


def _magnitudes(point: OperatingPoint, equipment: Equipment, buses: IntArray | slice) -> FloatArray:
    """A slack's is its set point, and a dead bus's is 1."""
    present_pu = np.abs(point.voltage_pu[buses])
    magnitude = np.where(equipment.holds_own_voltage[buses], point.setpoint_pu[buses], present_pu)
    return np.where(magnitude > 0, magnitude, 1.0)


def _tap_output(point: OperatingPoint, taps: HeldBuses) -> FloatArray:
    least = 0.0 if point.least_tap_output is None else point.least_tap_output
    return np.minimum(least, taps.most_output - 1e-6)


@once_per_network
def _branch_terms(network: Network) -> ComplexArray:
    """y_ff, y_ft, y_tf and y_tt, by branch."""
    terms = np.column_stack(branch_admittances(network.branches))
    return np.asarray(terms * closed_branches(network)[:, None])
