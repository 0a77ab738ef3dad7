"""The estimator's measurement model, with room for the case to be a little wrong.

    readings   z = M x + (effects of c and u)       x: the state        u: a stray current at each bus
    the case   0 = s,  0 = c,  0 = u                s, c: a branch's error in series and in shunt current

Every row has a deviation, so a wrong impedance is bad data like any other. Nothing is assumed of the loads. A
very weak row for each unknown keeps what no PMU sees from making the fit singular.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.estimation.hypothesis_test import HypothesisTest, probes
from nosepoint.estimation.measurement_model import (
    MeasurementModel,
    buses_with,
    series_currents_pu,
    unit_columns,
)
from nosepoint.estimation.weighting import Weighting, mean_squares, squares
from nosepoint.grid.network import Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint_kernels import Backend
from nosepoint_kernels.least_squares import Sparsity

_BALANCE_PU = 1e-4
_TELLING = 0.1  # a redundancy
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


class SteadyEquations:
    """The rows are the channels, then s, c and u, then the idle terminals, then the weak ones."""

    def __init__(
        self, network: Network, channels: Channels, tolerances: Tolerances, backend: Backend
    ) -> None:
        self.network, self.channels, self.tolerances = network, channels, tolerances
        buses, branches = network.buses, network.branches
        self.model = model = MeasurementModel(network, channels, backend)
        charging = model.from_effect @ sparse.diags_array(1 / branches.tap.conj()) + model.to_effect
        state = model.matrix(network)[:, : model.factors.start]
        outputs = sparse.csr_array(sparse.hstack([state, charging, model.shunt_effect]))
        as_current = sparse.diags_array(1 / np.where(branches.in_service, -branches.impedance_pu, 1))

        # A load or generator channel proves that there is one, whatever the case says.
        has_load = (buses.load_pu != 0) | buses_with(ChannelKind.LOAD, channels, len(buses))
        has_source = plants_of(network).present | (buses.fixed_injection_pu != 0)
        has_source |= buses_with(ChannelKind.GENERATOR, channels, len(buses))
        terminals = model.terminals
        idle = ~np.where(terminals.is_source, has_source[terminals.bus], has_load[terminals.bus])
        unknowns = sparse.eye_array(outputs.shape[1], format="csr")
        rows = [
            outputs[model.channel_rows],
            as_current @ outputs[model.branch_rows],
            unknowns[state.shape[1] :],
        ]
        rows += [outputs[model.terminal_rows][np.flatnonzero(idle)], unknowns[: state.shape[1]]]
        self.matrix = sparse.coo_array(sparse.vstack(rows))
        row, column = np.array(self.matrix.coords, np.int64)
        self.least_squares = backend.least_squares(Sparsity(row, column, self.matrix.shape))
        self.series_rows: IntArray = len(channels) + np.arange(len(branches))
        self.charging_rows: IntArray = self.series_rows + len(branches)
        self.stray_rows: IntArray = len(channels) + 2 * len(branches) + np.arange(len(buses))
        self._weak_rows = slice(-state.shape[1], None)

    def __len__(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def case_power_pu(self) -> ComplexArray:
        """Per current channel, the complex power that it would carry at the case's stored operating point."""
        network, channels, voltage = self.network, self.channels, self.network.buses.voltage_pu
        series = series_currents_pu(network.branches, voltage) * network.branches.in_service
        state = np.concatenate([voltage, series])
        flows = voltage[channels.bus] * np.conj(self.matrix.tocsr()[: len(channels), : len(state)] @ state)
        kinds = [channels.kind == ChannelKind.LOAD, channels.kind == ChannelKind.GENERATOR]
        powers = [network.buses.load_pu[channels.bus], plants_of(network).power_pu[channels.bus]]
        return np.select(kinds, powers, flows)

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
        deviations[self._weak_rows] = FREE_PU
        deviations[: len(phasors)] = self.channel_deviations(phasors)
        deviations[self.series_rows] = tolerances.impedance * size + floor
        deviations[self.charging_rows] = tolerances.impedance * shunt * branches.in_service + floor / 2
        deviations[self.stray_rows] = tolerances.impedance * np.abs(self.network.buses.shunt_pu) + floor
        return deviations


class SteadyFit:
    """The weighted least-squares fit of one set of readings. NaN readings are left out."""

    def __init__(self, equations: SteadyEquations, phasors: ComplexArray, deviations: FloatArray) -> None:
        self.equations, self.phasors = equations, phasors
        self.deviations = np.where(np.isnan(deviations), FREE_PU, deviations)
        weighting = Weighting.of((1 + 1j) / self.deviations, np.ones(len(equations), np.complex128))
        matrix = equations.matrix
        factors = equations.least_squares.factorise(weighting.entries(matrix.data, matrix.row))
        readings = np.pad(np.nan_to_num(phasors), (0, len(equations) - len(phasors)))
        state, left = factors.fit(weighting.rows(readings))
        self._probed = factors.fit(probes(len(equations)))[1]
        self.test = HypothesisTest(factors, weighting, left, self._probed)
        self.residual, self.state = self.test.residual, state + self.test.step

    @property
    def series_pu(self) -> ComplexArray:
        return self.state[self.equations.model.currents]

    @cached_property
    def _redundancy(self) -> FloatArray:
        return mean_squares(self._probed) / 2 * (self.deviations < FREE_PU)

    @property
    def degrees_of_freedom(self) -> float:
        return float(self._redundancy.sum())

    @property
    def typical_misfit(self) -> float:
        """The residuals' variance over what the deviations assume, by their median."""
        telling = self._redundancy > _TELLING
        normalised = squares(self.residual[telling]) / self._redundancy[telling]
        return float(np.median(normalised) / np.log(2)) if telling.any() else 1.0

    def redundancy_of(self, row: int) -> float:
        column = unit_columns(np.array([row]), len(self.equations), self.deviations[row])
        return float(self.test.responses(column).exposure[0, 0])
