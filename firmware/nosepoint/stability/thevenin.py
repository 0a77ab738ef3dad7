"""The multi-node Thevenin reduction (Su 2016).

Sources G are the slack and the plants that hold a voltage. Over all other buses,

    Z = Y⁻¹        V = K V_G − Z I        Z_th,i = Z_ii        E_th,i = V_i + Z_ii I_i

where I_i is the net current drawn at bus i. Z_ii changes only with the network or the set of sources.
"""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import REGULATING, OperatingPoint, drawn_load_pu
from nosepoint.stability.results import Thevenin
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import Backend
from nosepoint_kernels.bus.thevenin import THEVENIN_EQUIVALENT
from nosepoint_kernels.problem import Goal


class TheveninReducer:
    def __init__(self, network: Network, backend: Backend, solver: MarginSolver | None = None) -> None:
        """A solver, when given, lends its analysis and its choice of reactive limits."""
        self._solver = solver or MarginSolver(network, backend)
        self._latest: tuple[Network, BoolArray, ComplexArray] | None = None

    def reduce(self, point: OperatingPoint) -> Thevenin:
        """At a solved point, for each bus that has a load and is no source."""
        z_th = self.impedances(point, point.limit == REGULATING)
        drawn = net_load_pu(point)
        buses: IntArray = np.flatnonzero((z_th != 0) & (point.load_pu != 0) & (drawn != 0))
        e_th, z_load, margin = self._solver.backend.map(
            THEVENIN_EQUIVALENT, point.voltage_pu[buses], drawn[buses], z_th[buses]
        )
        return Thevenin(buses, z_th[buses], e_th, z_load, margin)

    def impedances(self, point: OperatingPoint, regulating: BoolArray) -> ComplexArray:
        """Z_ii per bus, given which plants hold their voltage. It is 0 at a source."""
        if self._latest is not None:
            network, were_regulating, impedances = self._latest
            if network is point.network and np.array_equal(regulating, were_regulating):
                return impedances
        solver = self._solver.serving(point.network)
        problem = solver.formulation.problem(Goal.IMPEDANCES, point)
        sources = problem.is_reference | (regulating & (problem.q_share > 0))
        no_plants = np.zeros(len(sources))
        problem = replace(problem, is_reference=sources, q_share=no_plants, wants_impedances=True)
        found = solver.solve(problem).impedances
        if found is None:
            raise NoSolutionError("the admittance matrix over the load buses is singular")
        self._latest = (point.network, regulating, found)
        return found


def net_load_pu(point: OperatingPoint) -> ComplexArray:
    return drawn_load_pu(point) - point.generation_pu - point.network.buses.fixed_injection_pu
