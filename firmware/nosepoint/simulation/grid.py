"""A grid over time, as a series of power flows with slow controls between them.

Generation follows the load as it does in the exact margin: every plant in proportion, and the slack covers
the rest. A step in which nothing has changed costs no power flow, and returns the same point.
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
    nominal_load_pu,
    stored_point,
)
from nosepoint.grid.outage import Outage
from nosepoint.grid.plants import plants_of
from nosepoint.protection.decision import Trip
from nosepoint.simulation.controls import ExcitationLimiters, TapControl
from nosepoint.simulation.events import OutageEvent, ShuntSwitching, chosen_buses, outage_of
from nosepoint.simulation.loads import Demand, RecoveringLoads, with_shares
from nosepoint.simulation.scenario import Response, Scenario
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.results import Margin
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.problem import by_parts

_DEFAULT_RESPONSE = Response(shed_percent=5)


def lowest_voltage_pu(point: OperatingPoint) -> float:
    """Among the buses that are live."""
    return float(np.abs(point.voltage_pu).min(where=point.voltage_pu != 0, initial=np.inf))


class SimulatedGrid:
    """`point` is the settled state, without faults and swings."""

    def __init__(self, scenario: Scenario, network: Network, solver: MarginSolver) -> None:
        self._scenario, self._solver = scenario, solver
        self._intact = stored_point(replace(network, buses=with_shares(network.buses, scenario.loads.zip)))
        self._demand = Demand(scenario, network)
        self._outages, self._shunts = scenario.events_of(OutageEvent), scenario.events_of(ShuntSwitching)
        self._switched = [False] * (len(self._outages) + len(self._shunts))
        self._tripped_generators: set[int] = set()
        self._taps: list[TapControl] = []
        self._limiters: ExcitationLimiters | None = None
        self._recovery: RecoveringLoads | None = None
        self._margin: tuple[OperatingPoint, Margin | None] | None = None
        self._time_s = 0.0
        self._must_solve = self._must_switch = self._has_switched = False
        self._kept_since_solved: FloatArray | float = 1.0  # the share of each load that trips have left
        self.shed_mw = 0.0
        self.point = self._intact
        self._switch()
        self._solve()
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
            generators = tuple(response.trip_generators)
        self._demand.shed(share)
        self._kept_since_solved = self._kept_since_solved * (1 - share)
        self.shed_mw += float(share @ load_mw)
        self._tripped_generators.update(generators)
        self._must_switch |= bool(generators)
        self._must_solve = True

    def true_margin(self) -> Margin | None:
        """The margin of the load now drawn, with the lasting load model and the rated reactive limits."""
        if self._margin is None or self._margin[0] is not self.point:
            self._margin = self.point, self._margin_at(self.point)
        return self._margin[1]

    def _margin_at(self, point: OperatingPoint) -> Margin | None:
        load_pu = point.load_pu
        if self._recovery:
            load_pu = nominal_load_pu(self._rated.buses, drawn_load_pu(point), point.voltage_pu)
        try:
            return self._solver.margin(replace(point, network=self._rated, load_pu=load_pu))
        except NoSolutionError:
            return None

    def _start_controls(self) -> None:
        scenario, network = self._scenario, self._intact.network
        self._taps = [TapControl(settings, self.point) for settings in scenario.tap_changers]
        if scenario.limiters:
            self._limiters = ExcitationLimiters(scenario.limiters, network)
            self._limiters.see(self.point, self._rated)
        if scenario.loads.recovery:
            voltage_pu = np.abs(self.point.voltage_pu)
            self._recovery = RecoveringLoads(scenario.loads.recovery, network.buses, voltage_pu)
            self._adjust_network()

    def _switch(self) -> None:
        """Finds the topology, and the dispatch that goes with it."""
        out = [event for event, active in zip(self._outages, self._switched, strict=False) if active]
        outage = outage_of(out + [OutageEvent(generator=row) for row in self._tripped_generators])
        self._base = self._intact if outage == Outage() else apply_outage(self._intact, outage)
        self._live = islands_of(self._base.network).live
        self._regulates = plants_of(self._base.network).regulates
        self._must_switch, self._has_switched = False, True
        self._adjust_network()

    def _adjust_network(self) -> None:
        """Builds the network as rated, and as it behaves for the moment."""
        network = self._base.network
        tap, shunt_pu = network.branches.tap, network.buses.shunt_pu.copy()
        for control in self._taps:
            tap = control.moved(tap)
        for event, active in zip(self._shunts, self._switched[len(self._outages) :], strict=True):
            shunt_pu[network.bus_position(event.bus)] += 1j * active * event.mvar / network.base_mva
        buses = replace(network.buses, shunt_pu=shunt_pu)
        self._rated = network = replace(network, buses=buses, branches=replace(network.branches, tap=tap))
        if self._recovery:
            network = replace(network, buses=with_shares(buses, self._recovery.transient_shares))
        if self._limiters:
            units = replace(network.generators, q_max_pu=self._limiters.q_max_pu())
            network = replace(network, generators=units)
        self._network = network
        self._must_solve = True

    def _solve(self) -> None:
        demand_pu = self._demand.load_pu * self._live
        from_the_case = replace(
            self._base,
            network=self._network,
            load_pu=by_parts(demand_pu, self._recovery.factor) if self._recovery else demand_pu,
            generation_pu=self._dispatch_pu(demand_pu),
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
        self._must_solve = self._has_switched = False
        self._kept_since_solved = 1.0
        for control in self._taps:
            control.see(self.point)
        if self._limiters:
            self._limiters.see(self.point, self._rated)
        if self._recovery:
            self._recovery.see(np.abs(self.point.voltage_pu))

    def _power_flow(self, start: OperatingPoint, persist: bool) -> OperatingPoint:
        point = self._solver.power_flow(start, persist)
        if lowest_voltage_pu(point) < self._scenario.collapse_below_pu:
            raise NoSolutionError(f"a voltage has fallen below {self._scenario.collapse_below_pu} pu")
        return point

    def _dispatch_pu(self, demand_pu: ComplexArray) -> ComplexArray:
        planned_pu, base_pu = self._base.generation_pu, self._base.load_pu.real @ self._live
        rise = demand_pu.real.sum() / base_pu if base_pu else 1
        guessed_pu = np.where(self._regulates, self.point.generation_pu.imag, planned_pu.imag)
        return np.asarray(planned_pu.real * rise + 1j * guessed_pu)
