"""A grid over time, as a series of power flows with slow controls between them.

Generation follows the load as it does in the exact margin: every plant in proportion, and the slack covers
the rest. With tables of machines or tap changers, the equations are those of stability/long_term.py, but the
taps move in steps and the limiters wait. A step in which nothing has changed costs no power flow, and
returns the same point.
"""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import (
    OperatingPoint,
    drawn_load_pu,
    load_factor,
    over_parts,
    stored_point,
)
from nosepoint.grid.outage import Outage, joined
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.protection.decision import Trip
from nosepoint.simulation.controls import ReactiveLimiters, TapControl, group_table
from nosepoint.simulation.events import OutageEvent, ShuntSwitching, chosen_buses, units_outage
from nosepoint.simulation.field_limiters import FieldLimiters
from nosepoint.simulation.loads import RecoveringLoads, ScheduledLoad, with_shares
from nosepoint.simulation.scenario import Limiters, Response, Scenario
from nosepoint.simulation.truth import as_ordinary, margin_or_none
from nosepoint.stability.controls import is_governed
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.results import Margin
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.problem import by_parts

_PAST_P_MAX_PU = 1e-4
_DEFAULT_RESPONSE = Response(shed_percent=5)


def lowest_voltage_pu(point: OperatingPoint) -> float:
    """Among the buses that are live."""
    return float(np.abs(point.voltage_pu).min(where=point.voltage_pu != 0, initial=np.inf))


class SimulatedGrid:
    """`point` is the settled state, without faults and swings."""

    def __init__(self, scenario: Scenario, network: Network, solver: MarginSolver) -> None:
        self._scenario, self._solver = scenario, solver
        self._case_buses = with_shares(network.buses, scenario.loads.zip)
        self._intact = stored_point(replace(network, buses=self._case_buses))
        self._demand = ScheduledLoad(scenario, network)
        self._outages, self._shunts = scenario.events_of(OutageEvent), scenario.events_of(ShuntSwitching)
        self._switched = [False] * (len(self._outages) + len(self._shunts))
        self._tripped_generators: set[int] = set()
        self._taps: list[TapControl] = []
        self._limiters: ReactiveLimiters | None = None
        self._field_limiters: FieldLimiters | None = None
        self._recovery: RecoveringLoads | None = None
        self._margin: tuple[OperatingPoint, Margin | None] | None = None
        self._long_term: tuple[Network, ComplexArray, Margin | None] | None = None
        self._load_scale: ComplexArray = np.full(len(network.buses), 1 + 1j)  # for the change of load model
        self._time_s = 0.0
        self._must_solve = self._must_switch = self._has_switched = False
        self._kept_since_solved: FloatArray | float = 1.0  # the share of each load that trips have left
        self.shed_mw = 0.0
        self.point = self._intact
        self._switch()
        self._solve()
        if network.machines is not None or scenario.control_files:
            self._take_slow_controls()
        self._start_controls()

    def advance(self, time_s: float) -> OperatingPoint:
        """Raises NoSolutionError once the grid has collapsed."""
        step_s, self._time_s = time_s - self._time_s, time_s
        switched = [event.active(time_s) for event in (*self._outages, *self._shunts)]
        adjusted = sum(control.advance(step_s) for control in self._taps)
        adjusted += self._limiters is not None and self._limiters.advance(step_s)
        if self._must_switch or switched != self._switched:
            self._switched = switched
            self._switch()
        elif adjusted:
            self._adjust_network()
        self._must_solve |= self._field_limiters is not None and self._field_limiters.advance(step_s)
        self._must_solve |= self._demand.advance(time_s)
        self._must_solve |= self._recovery is not None and self._recovery.advance(step_s)
        if self._must_solve:
            self._solve()
        return self.point

    def obey(self, trip: Trip) -> None:
        """Takes effect at the next step. A trip that names nothing does what `on_trip` says."""
        network = self._rated
        load_mw = drawn_load_pu(self.point).real * network.base_mva * self._kept_since_solved
        share, generators = np.zeros(len(load_mw)), trip.generators
        for number, mw in trip.shed_mw:
            bus = network.bus_position(number)
            share[bus] = min(mw / load_mw[bus], 1) if load_mw[bus] > 0 else 0
        if not trip.shed_mw and not generators:
            response = self._scenario.on_trip.get(trip.stage, _DEFAULT_RESPONSE)
            share = chosen_buses(network, response.buses) * (load_mw > 0) * response.shed_percent / 100
            generators = units_outage(response.trip_generators, network).generators
        self._demand.shed(share)
        self._kept_since_solved = self._kept_since_solved * (1 - share)
        self.shed_mw += float(share @ load_mw)
        self._tripped_generators.update(generators)
        self._must_switch |= bool(generators)
        self._must_solve = True

    @property
    def limited_buses(self) -> list[int]:
        """The numbers of those whose field limiter has taken over."""
        acting = self._field_limiters.acting if self._field_limiters else []
        return [int(self._rated.buses.number[bus]) for bus in acting]

    def true_margin(self) -> Margin | None:
        """The margin of the load now drawn, with the lasting load model and the rated reactive limits."""
        if self._margin is None or self._margin[0] is not self.point:
            point = as_ordinary(self.point, self._rated, self._case_buses)
            self._margin = self.point, margin_or_none(self._solver, point, upper_half=False)
        return self._margin[1]

    def true_long_term_margin(self) -> Margin | None:
        """Of the present demand and switching, however far the slow controls have come."""
        network, demand_pu, known = self._at_rest, self._demand.load_pu, self._long_term
        if not network.long_term:
            return self.true_margin()
        if known is None or known[0] is not network or known[1] is not demand_pu:
            load_pu = self._demand_pu()
            point = replace(
                self._base, network=network, load_pu=load_pu, generation_pu=self._dispatch_pu(load_pu)
            )
            self._long_term = known = network, demand_pu, margin_or_none(self._solver, point, upper_half=True)
        return known[2]

    def _take_slow_controls(self) -> None:
        """The start stays as it was solved, and fixes the regulators' set points and the loads' demand."""
        start = self.point
        if self._scenario.tap_groups:  # which replace a RAW file's own
            start = replace(start, network=replace(start.network, tap_changers=None))
        self.point = self._intact = long_term_point(start)
        magnitude_pu = np.where(start.voltage_pu == 0, 1, np.abs(start.voltage_pu))
        self._load_scale = over_parts(
            *(load_factor(at.network.buses, magnitude_pu) for at in (start, self.point))
        )
        if start.network.machines is not None and self._scenario.q_limits:
            self._field_limiters = FieldLimiters(
                start.network, (self._scenario.limiters or Limiters()).delay_s
            )
        self._switch()
        self._solve()

    def _start_controls(self) -> None:
        scenario, network = self._scenario, self._intact.network
        tables = [group_table(group, self.point) for group in scenario.tap_groups]
        tables += [network.tap_changers] if network.long_term and network.tap_changers else []
        self._taps = [TapControl(table, self.point) for table in tables]
        if scenario.limiters:
            self._limiters = ReactiveLimiters(scenario.limiters, network)
            self._limiters.see(self.point, self._rated)
        if scenario.loads.recovery:
            voltage_pu = np.abs(self.point.voltage_pu)
            self._recovery = RecoveringLoads(scenario.loads.recovery, network.buses, voltage_pu)
            self._adjust_network()

    def _switch(self) -> None:
        """Finds the topology, and the dispatch that goes with it."""
        out = [event for event, active in zip(self._outages, self._switched, strict=False) if active]
        tripped = Outage(generators=tuple(self._tripped_generators))
        outage = joined([*(event.outage(self._intact.network) for event in out), tripped])
        self._base = self._intact if outage == Outage() else apply_outage(self._intact, outage)
        self._live = islands_of(self._base.network).live
        self._regulates = plants_of(self._base.network).regulates
        network = self._base.network
        shunt_pu = network.buses.shunt_pu.copy()
        for event, active in zip(self._shunts, self._switched[len(self._outages) :], strict=True):
            shunt_pu[network.bus_position(event.bus)] += 1j * active * event.mvar / network.base_mva
        # The taps are at the case's ratios.
        self._at_rest = replace(network, buses=replace(network.buses, shunt_pu=shunt_pu))
        self._must_switch, self._has_switched = False, True
        self._adjust_network()

    def _adjust_network(self) -> None:
        """Builds the network as rated, and as it behaves for the moment."""
        network = self._at_rest
        tap, buses = network.branches.tap, network.buses
        for control in self._taps:
            tap = control.moved(tap)
        network = replace(network, branches=replace(network.branches, tap=tap))
        # The equations would move the taps smoothly, and at once.
        self._rated = network = replace(network, tap_changers=None) if network.long_term else network
        if self._recovery:
            network = replace(network, buses=with_shares(buses, self._recovery.transient_shares))
        if self._limiters:
            units = replace(network.generators, q_max_pu=self._limiters.q_max_pu())
            network = replace(network, generators=units)
        self._network = network
        self._must_solve = True

    def _solve(self) -> None:
        demand_pu, limiters = self._demand_pu(), self._field_limiters
        from_the_case = replace(
            self._base,
            network=self._network,
            load_pu=by_parts(demand_pu, self._recovery.factor) if self._recovery else demand_pu,
            generation_pu=self._dispatch_pu(demand_pu),
            most_output_pu=limiters.most_output_pu(self._network) if limiters else None,
        )
        last = self.point
        voltage_pu = np.where(last.voltage_pu == 0, self._base.voltage_pu, last.voltage_pu)
        from_the_last = replace(from_the_case, voltage_pu=voltage_pu, limit=last.limit)
        # After switching, a state that was near the nose is a guess that may lead to the lower half.
        starts = (from_the_case, from_the_last) if self._has_switched else (from_the_last, from_the_case)
        try:
            self.point = self._power_flow(starts[0], persist=False)
        except NoSolutionError:
            self.point = self._power_flow(starts[1], persist=True)
        if is_governed(self._network) and self._is_past_p_max():
            raise NoSolutionError("the governors cannot cover the load")
        self._must_solve = self._has_switched = False
        self._kept_since_solved = 1.0
        for control in self._taps:
            control.see(self.point)
        if self._limiters:
            self._limiters.see(self.point, self._rated)
        if limiters:
            limiters.see(self.point)
        if self._recovery:
            self._recovery.see(np.abs(self.point.voltage_pu))

    def _power_flow(self, start: OperatingPoint, persist: bool) -> OperatingPoint:
        point = self._solver.power_flow(start, persist)
        if lowest_voltage_pu(point) < self._scenario.collapse_below_pu:
            raise NoSolutionError(f"a voltage has fallen below {self._scenario.collapse_below_pu} pu")
        return point

    def _is_past_p_max(self) -> bool:
        """The equations let the governors go on once all are at Pmax. The frequency would fall instead."""
        most_pu = np.maximum(plant_controls_of(self._network).p_max_pu, self._base.generation_pu.real)
        is_past = self.point.generation_pu.real > most_pu + _PAST_P_MAX_PU
        return bool((is_past & islands_of(self._network).main).any())

    def _demand_pu(self) -> ComplexArray:
        return by_parts(self._demand.load_pu * self._live, self._load_scale)

    def _dispatch_pu(self, demand_pu: ComplexArray) -> ComplexArray:
        planned_pu, base_pu = self._base.generation_pu, self._base.load_pu.real @ self._live
        rise = demand_pu.real.sum() / base_pu if base_pu and not is_governed(self._base.network) else 1
        guessed_pu = np.where(self._regulates, self.point.generation_pu.imag, planned_pu.imag)
        return np.asarray(planned_pu.real * rise + 1j * guessed_pu)
