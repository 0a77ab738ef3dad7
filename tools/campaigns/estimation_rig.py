"""A true grid, PMUs on it, and an estimator that knows only the case: for its tests and campaign."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.estimator import Estimator
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.islands import closed_branches
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.grid.plants import plants_of
from nosepoint.measurements.monitor import Monitor
from nosepoint.measurements.records import Measurements
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.estimation import EstimationSettings
from nosepoint.site.sps import BlockingSettings
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver

RAMP39_PMUS = (2, 8, 10, 13, 14, 17, 19, 20, 22, 23, 25, 29, 31, 39)


def covering_buses(network, share=1.0, seed=0):
    """A greedy choice of PMU buses, until that share of the buses has a PMU on it or next to it."""
    count, closed = len(network.buses), closed_branches(network)
    near = np.eye(count, dtype=bool)
    near[network.branches.from_bus[closed], network.branches.to_bus[closed]] = True
    near |= near.T
    gain = near.sum(axis=1) + np.random.default_rng(seed).random(count)
    seen, chosen = np.zeros(count, bool), []
    while seen.mean() < share:
        chosen.append(int(gain.argmax()))
        gain -= near[near[chosen[-1]] & ~seen].sum(axis=0)
        seen |= near[chosen[-1]]
    return network.buses.number[chosen].tolist()


def faulted(point, buses, admittance_pu):
    """Sources hold their voltages, and loads their admittances."""
    network = point.network
    sources = plants_of(network).present
    shunts = np.conj(point.load_pu) / np.abs(point.voltage_pu) ** 2
    matrix = bus_admittance(network).tolil()
    matrix.setdiag(matrix.diagonal() + shunts + admittance_pu * np.isin(network.buses.number, buses))
    matrix, voltage = matrix.tocsr(), point.voltage_pu.copy()
    voltage[~sources] = spsolve(
        matrix[~sources][:, ~sources], -matrix[~sources][:, sources] @ voltage[sources]
    )
    load, generation = np.conj(shunts) * np.abs(voltage) ** 2, voltage * np.conj(matrix @ voltage) * sources
    return replace(point, voltage_pu=voltage, load_pu=load, generation_pu=generation)


class Rig:
    def __init__(self, network, buses, noise=0.001, seed=0, solver=None, **settings):
        self.network = network
        self.solver = solver or MarginSolver(network, choose_backend())
        self.pmus = SimulatedPmus(network, buses, noise=noise, seed=seed, frequency_hz=59.9)
        self.channels = self.pmus.channels
        self.estimator = Estimator(
            network, self.channels, EstimationSettings(**settings), self.solver.backend
        )
        self.monitor = Monitor(BlockingSettings(), self.channels, True, self.solver.backend)
        self.frame = 0
        self.gain = 1.0  # of each channel

    def truth(self, loading=1.0, loads=1.0, network=None, start=None):
        """The solved case with each load multiplied by `loading` and `loads`, and generation to match."""
        point = stored_point(network or self.network)
        load = point.load_pu * loading * loads
        level = load.real.sum() / point.load_pu.real.sum()
        generation = point.generation_pu.real * level + 1j * point.generation_pu.imag
        point = replace(point, load_pu=load, generation_pu=generation)
        if start is not None:
            point = replace(point, voltage_pu=start.voltage_pu, limit=start.limit)
        return self.solver.power_flow(point)

    def without(self, point, *branches, generators=()):
        return self.solver.power_flow(apply_outage(point, Outage(branches, generators)))

    def measure(self, point):
        """The next frame. Its arrays are the caller's to tamper with."""
        time_ns = self.pmus.time_ns(self.frame)
        self.frame += 1
        stations = len(self.channels.stations)
        return Measurements(
            channels=self.channels,
            time_s=time_ns / 1e9,
            phasor_pu=self.pmus.read_pu(point, time_ns) * self.gain,
            pmu_state=np.zeros(stations, np.int64),
            frequency_hz=np.full(stations, 59.9),
            branch_closed=np.full(len(self.network.branches), np.nan),
        )

    def estimate(self, measurements):
        """With the disturbance detector's verdict, but with no PMU kept out beforehand."""
        return self.estimator.estimate(measurements, self.monitor.observe(measurements, None).disturbance)

    def see(self, point, frames=1):
        """The state after that many frames of this point."""
        return [self.estimate(self.measure(point)) for _ in range(frames)][-1]

    def margin(self, point):
        return self.solver.margin(point).margin_percent

    def error(self, state, true_point):
        return self.error_from(state, self.margin(true_point))

    def error_from(self, state, true_percent):
        """Of the margin, in points. NaN when it is unknown."""
        try:
            return np.nan if state.point is None else abs(self.margin(state.point) - true_percent)
        except NoSolutionError:
            return np.nan

    def error_and_uncertainty(self, state, true_percent):
        """Of the latest state's margin, in points. NaN when it is unknown."""
        if state.point is None:
            return np.nan, np.nan
        margin = self.solver.margin(state.point)
        return abs(margin.margin_percent - true_percent), self.estimator.interval(margin.sensitivity).percent

    def channel(self, bus, name):
        station = self.channels.stations.index(f"BUS {bus}")
        return next(
            i for i in np.flatnonzero(self.channels.station == station) if self.channels.name[i] == name
        )
