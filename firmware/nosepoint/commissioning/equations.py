"""The network's equations, with room for the case to be a little wrong.

    readings   z = M x + (effects of s, c and u)        x: the state        u: a stray current at each bus
    the case   0 = s,  0 = c,  0 = u                    s, c: a branch's error in series and shunt current

Every row has a deviation σ, so a wrong impedance is bad data like any other. With H the rows over their σ,
the residual of b is P b = b − H x̂, from

    [ I    H ] [ P b ]   [ b ]
    [ Hᴴ  −ε ] [  x̂  ] = [ 0 ]        ε keeps what no PMU sees from making this singular.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.commissioning.nodal_model import MeasurementModel
from nosepoint.grid.network import Network
from nosepoint.site.channels import ChannelKind, Channels

_EPSILON = 1e-6
_PROBES = 128
_BALANCE_PU = 1e-4
FREE_PU = 1e3  # the deviation of a row that is left out


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations on a sound site. The floors are per unit, and the rest are shares."""

    voltage: float
    current: float
    impedance: float
    current_floor: float
    least_error: float  # a smaller one is never reported, however sure

    @classmethod
    def of(cls, percent: float) -> "Tolerances":
        return cls(0.0018 * percent, 0.0033 * percent, 0.015 * percent, 0.001 * percent, 0.01 * percent)


class Equations:
    """The rows are the channels, then s, c and u, then the balances of the zero-injection buses."""

    def __init__(self, network: Network, channels: Channels, tolerances: Tolerances) -> None:
        self.network, self.channels, self.tolerances = network, channels, tolerances
        branches = network.branches
        model = MeasurementModel(network, channels)
        from_effect = model.from_effect @ sparse.diags_array(1 / branches.tap.conj())
        effects = [from_effect - model.to_effect, from_effect + model.to_effect, model.shunt_effect]
        outputs = sparse.csr_array(sparse.hstack([model.matrix(network), *effects]))
        idle = len(channels) + model.terminals.idle
        errors = 2 * len(branches) + len(network.buses)
        own_rows = sparse.eye_array(errors, outputs.shape[1], k=len(model.terminals))
        self.matrix = sparse.csr_array(sparse.vstack([outputs[: len(channels)], own_rows, outputs[idle]]))
        self.series_rows: IntArray = len(channels) + np.arange(len(branches))
        self.charging_rows: IntArray = self.series_rows + len(branches)
        self.stray_rows: IntArray = len(channels) + 2 * len(branches) + np.arange(len(network.buses))
        self._first_series = len(model.terminals)

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    def channel_deviations(self, phasors: ComplexArray) -> FloatArray:
        tolerances, size = self.tolerances, np.abs(phasors)
        currents = np.hypot(tolerances.current * size, tolerances.current_floor)
        return np.where(self.channels.kind == ChannelKind.VOLTAGE, tolerances.voltage * size + 1e-6, currents)

    def deviations(self, phasors: ComplexArray, series_pu: FloatArray) -> FloatArray:
        """`series_pu` is a guess at the size of each branch's current, for those that no channel meters."""
        branches, tolerances = self.network.branches, self.tolerances
        metered = np.flatnonzero(self.channels.kind == ChannelKind.BRANCH)
        size = np.full(len(branches), np.nan)
        np.fmin.at(size, self.channels.branch[metered], np.abs(phasors[metered]))
        shunt = np.abs([branches.charging_pu / 2, branches.from_shunt_pu, branches.to_shunt_pu]).sum(axis=0)
        size = np.where(np.isnan(size), series_pu, size + shunt) * branches.in_service
        floor = tolerances.current_floor
        deviations = np.full(len(self), _BALANCE_PU)
        deviations[: len(phasors)] = self.channel_deviations(phasors)
        deviations[self.series_rows] = tolerances.impedance * size + floor
        deviations[self.charging_rows] = tolerances.impedance * shunt * branches.in_service + floor / 2
        deviations[self.stray_rows] = tolerances.impedance * np.abs(self.network.buses.shunt_pu) + floor
        return deviations

    def voltage_drops(self, state: ComplexArray) -> ComplexArray:
        """Across each branch's series impedance."""
        branches = self.network.branches
        return np.asarray(state[branches.from_bus] / branches.tap - state[branches.to_bus])

    def series_currents(self, state: ComplexArray) -> ComplexArray:
        branches = self.network.branches
        drops, by_the_case = self.voltage_drops(state), np.zeros(len(branches), complex)
        np.divide(drops, branches.impedance_pu, out=by_the_case, where=branches.in_service)
        return np.asarray(by_the_case + state[self._first_series : self._first_series + len(branches)])


class Fit:
    """The weighted least-squares fit of one set of readings. NaN readings are left out."""

    def __init__(self, equations: Equations, phasors: ComplexArray, deviations: FloatArray) -> None:
        self.equations, self.phasors = equations, phasors
        self.deviations = np.where(np.isnan(deviations), FREE_PU, deviations)
        weighted = sparse.diags_array(1 / self.deviations) @ equations.matrix
        rows, columns = weighted.shape
        blocks = [
            [sparse.eye_array(rows), weighted],
            [weighted.conj().T, -_EPSILON * sparse.eye_array(columns)],
        ]
        self._factors = splu(sparse.block_array(blocks, format="csc"))
        readings = np.zeros((rows, 1), complex)
        readings[: len(phasors), 0] = np.nan_to_num(phasors) / self.deviations[: len(phasors)]
        residual, state = self.respond(readings)
        self.residual: ComplexArray = residual[:, 0]
        self.state: ComplexArray = state[:, 0]

    def respond(self, weighted: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """P b and x̂, for each column b."""
        padded = np.zeros((self._factors.shape[0], weighted.shape[1]), complex)
        padded[: len(weighted)] = weighted
        solved = self._factors.solve(padded)
        return solved[: len(weighted)], solved[len(weighted) :]

    def exposure(self, weighted: sparse.csc_array) -> FloatArray:
        """About aᴴ P a for each column a: P is a projector, so that is the mean of |aᴴ P w|² for random w."""
        return np.asarray(np.mean(np.abs(weighted.conj().T @ self._probes) ** 2, axis=1))

    @property
    def degrees_of_freedom(self) -> float:
        """About the trace of P, over the rows that are not left out."""
        return float(np.sum(np.abs(self._probes[self.deviations < FREE_PU]) ** 2) / _PROBES)

    @cached_property
    def _probes(self) -> ComplexArray:
        random = np.random.default_rng(0)
        return self.respond(np.exp(2j * np.pi * random.random((len(self.equations), _PROBES))))[0]
