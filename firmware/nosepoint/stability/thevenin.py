"""The multi-node Thevenin reduction (Su 2016).

Sources G are the slack and the plants that hold a voltage. Over all other buses,

    Z = Y⁻¹        V = K V_G − Z I        Z_th,i = Z_ii        E_th,i = V_i + Z_ii I_i

where I_i is the net current drawn at bus i. Z_ii changes only with the network or the set of sources.
"""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import REGULATING, OperatingPoint, drawn_load_pu
from nosepoint.stability.results import Thevenin
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import Backend
from nosepoint_kernels.bus.thevenin import THEVENIN_EQUIVALENT
from nosepoint_kernels.problem import Goal

_KEPT_SOURCE_SETS = 8  # a plant on the edge of its limit comes and goes


class _Impedances:
    """Those of one network."""

    def __init__(self, solver: MarginSolver, point: OperatingPoint) -> None:
        self.network, self._solver = point.network, solver
        self._problem = solver.formulation.problem(Goal.IMPEDANCES, point)
        self._by_sources: dict[bytes, ComplexArray] = {}

    def given(self, regulating: BoolArray) -> ComplexArray:
        known, key = self._by_sources, regulating.tobytes()
        known[key] = known.pop(key) if key in known else self._solved(regulating)
        if len(known) > _KEPT_SOURCE_SETS:
            del known[next(iter(known))]
        return known[key]

    def _solved(self, regulating: BoolArray) -> ComplexArray:
        sources = self._problem.is_reference | (regulating & (self._problem.q_share > 0))
        no_plants = np.zeros(len(sources))
        problem = replace(self._problem, is_reference=sources, q_share=no_plants, wants_impedances=True)
        if (found := self._solver.solve(problem).impedances) is None:
            raise NoSolutionError("the admittance matrix over the load buses is singular")
        return found


class TheveninReducer:
    def __init__(self, network: Network, backend: Backend, solver: MarginSolver | None = None) -> None:
        """A solver, when given, lends its analysis and its choice of reactive limits."""
        self._solver = solver or MarginSolver(network, backend)
        self._impedances: _Impedances | None = None

    def reduce(self, point: OperatingPoint) -> Thevenin:
        """At a solved point, for each bus that has a load and is no source."""
        z_th = self.impedances(point, point.limit == REGULATING)
        drawn = net_load_pu(point)
        (buses,) = ((z_th != 0) & (point.load_pu != 0) & (drawn != 0)).nonzero()
        given = point.voltage_pu.take(buses), drawn.take(buses), z_th.take(buses)
        return Thevenin(buses, given[2], *self._solver.backend.map(THEVENIN_EQUIVALENT, *given))

    def impedances(self, point: OperatingPoint, regulating: BoolArray) -> ComplexArray:
        """Z_ii per bus, given which plants hold their voltage. It is 0 at a source."""
        if self._impedances is None or self._impedances.network is not point.network:
            self._impedances = _Impedances(self._solver.serving(point.network), point)
        return self._impedances.given(regulating)


def net_load_pu(point: OperatingPoint) -> ComplexArray:
    return drawn_load_pu(point) - point.generation_pu - point.network.buses.fixed_injection_pu
