"""The networks of the campaign, their PMUs, and how to load them to a chosen margin."""

from functools import cache, cached_property

import numpy as np

from nosepoint.commissioning.placement import place_pmus
from nosepoint.errors import NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import single_outages
from nosepoint.grid.plants import plants_of
from nosepoint.simulation.grid import SimulatedGrid
from nosepoint.simulation.scenario import Scenario
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver

COVERAGES = ("seen once", "seen twice", "every bus")


class UnsuitableError(Exception):
    """A draw that is not the kind of scenario asked for. Another is drawn."""


class _HastySolver(MarginSolver):
    """Hundreds of power flows here are meant to fail, and the pivoting solver is slow to agree."""

    def power_flow(self, point, persist=True):
        return super().power_flow(point, persist=False)


class Grid:
    def __init__(self, case):
        self.network = load_case(case)
        self.backend = choose_backend()
        self.solver = _HastySolver(self.network, self.backend)
        self.numbers = self.network.buses.number
        self.load_buses = self.numbers[self.network.buses.load_pu.real > 0]
        self.plant_buses = self.numbers[plants_of(self.network).regulates]
        self._margins, self._pmus = {}, {"every bus": self.numbers.tolist()}

    @cached_property
    def outages(self):
        return single_outages(self.network)

    def pmu_buses(self, coverage):
        """`seen once` is the fewest PMUs that see every bus, and leaves next to no redundancy."""
        if coverage not in self._pmus:
            times = 1 + COVERAGES.index(coverage)
            self._pmus[coverage] = list(
                place_pmus(self.network, redundancy=times, zero_injection=False).buses
            )
        return self._pmus[coverage]

    def margin(self, outage=None):
        """Of the case as given."""
        if outage not in self._margins:
            point = stored_point(self.network)
            try:
                self._margins[outage] = self.solver.margin(apply_outage(point, outage) if outage else point)
            except NoSolutionError as error:
                raise UnsuitableError from error
        return self._margins[outage]

    def scale_for(self, margin_percent, outage=None):
        return self.margin(outage).lambda_max / (1 + margin_percent / 100)

    def draw_outage(self, random, least_loss_percent=0.0, branches_only=False):
        """One that costs some of the loadability, but not most of it."""
        for index in random.permutation(len(self.outages)):
            outage = self.outages[index]
            if branches_only and not outage.branches:
                continue
            loss_percent = 100 * (1 - self.margin(outage).lambda_max / self.margin().lambda_max)
            if least_loss_percent <= loss_percent < 35:
                return outage
        raise UnsuitableError

    def around(self, bus, count, among):
        """The `count` buses of `among` that the fewest branches separate from `bus`."""
        branches = self.network.branches
        hops = np.where(self.numbers == bus, 0, len(self.numbers))
        for _ in range(12):
            np.minimum.at(hops, branches.from_bus, hops[branches.to_bus] + 1)
            np.minimum.at(hops, branches.to_bus, hops[branches.from_bus] + 1)
        ordered = self.numbers[np.argsort(hops, kind="stable")]
        return ordered[np.isin(ordered, among)][:count].tolist()

    def simulate(self, scenario):
        try:
            return SimulatedGrid(Scenario(network=self.network.name, **scenario), self.network, self.solver)
        except NoSolutionError as error:
            raise UnsuitableError from error


@cache
def grid_of(case):
    return Grid(case)


def outage_event(outage, at_s):
    row = {"branch": outage.branches[0]} if outage.branches else {"generator": outage.generators[0]}
    return {"outage": {"at_s": at_s, **row}}
