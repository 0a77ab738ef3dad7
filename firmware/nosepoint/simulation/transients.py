"""Faults, swings and stalled motors, laid over a settled operating point.

A plant is a voltage E behind its transient reactance, of admittance y_g, and a load is the admittance y_l
that draws its settled power. With further admittances y (faults, stalled motors) and rotors turned by δ:

    (Y + y_g + y_l + y)(V − V₀) = y_g E (e^{jδ} − 1) − y V₀

So every phasor obeys Kirchhoff's laws, but for the fault current, which no PMU measures.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu, nominal_load_pu
from nosepoint.grid.plants import plants_of
from nosepoint.simulation.events import DelayedRecovery, Fault, Swing, chosen_buses
from nosepoint.simulation.scenario import Scenario

TRANSIENT_REACTANCE_PU = 0.3  # on the plant's own rating
STALLED_ADMITTANCE = 4 * np.exp(-1j * np.pi / 3)  # over the motor's running power: 4 times, power factor 0.5
_DIED_DOWN_DEG = 0.01


class Transients:
    def __init__(self, scenario: Scenario, network: Network) -> None:
        self._faults = [(fault, network.bus_position(fault.bus)) for fault in scenario.events_of(Fault)]
        self._stalls = [(s, chosen_buses(network, s.buses)) for s in scenario.events_of(DelayedRecovery)]
        self._swings = [(_ending(s), chosen_buses(network, s.buses)) for s in scenario.events_of(Swing)]
        self._events = [event for event, _ in (*self._faults, *self._stalls, *self._swings)]
        self._circuit: _Circuit | None = None

    def overlay(self, point: OperatingPoint, time_s: float) -> OperatingPoint:
        """The point itself while nothing is going on."""
        if not any(event.active(time_s) for event in self._events):
            return point
        if self._circuit is None or self._circuit.point is not point:
            self._circuit = _Circuit(point, self._circuit)
        count = len(point.voltage_pu)
        fault_pu, stalled, rotor_rad = np.zeros(count, complex), np.zeros(count), np.zeros(count)
        for fault, bus in self._faults:
            fault_pu[bus] += fault.active(time_s) / (1j * fault.reactance_pu)
        for stall, buses in self._stalls:
            if stall.active(time_s):
                stalled += buses * stall.stalled_percent / 100 * (1 - (time_s - stall.at_s) / stall.for_s)
        for swing, buses in self._swings:
            if swing.active(time_s):
                rotor_rad += buses * _rotor_angle_rad(swing, time_s - swing.at_s)
        return self._circuit.solve(fault_pu, stalled, rotor_rad)


def _decay_per_s(swing: Swing) -> float:
    damping = swing.damping_percent / 100
    return 2 * math.pi * swing.frequency_hz * damping / math.sqrt(1 - damping**2)


def _rotor_angle_rad(swing: Swing, since_s: float) -> float:
    envelope = math.radians(swing.amplitude_deg) * math.exp(-_decay_per_s(swing) * since_s)
    return envelope * math.sin(2 * math.pi * swing.frequency_hz * since_s)


def _ending(swing: Swing) -> Swing:
    """The swing, ending as the rotors pass through rest, so that it leaves no step."""
    lasts_s = swing.for_s or math.inf
    if swing.damping_percent:
        lasts_s = min(lasts_s, math.log(1 + swing.amplitude_deg / _DIED_DOWN_DEG) / _decay_per_s(swing))
    if math.isinf(lasts_s):
        return swing
    half_cycle_s = 0.5 / swing.frequency_hz
    return swing.model_copy(update={"for_s": math.ceil(lasts_s / half_cycle_s) * half_cycle_s})


class _Circuit:
    def __init__(self, point: OperatingPoint, previous: "_Circuit | None") -> None:
        self.point = point
        if previous is not None and previous.point.network is point.network:
            self._y: sparse.csc_array = previous._y
        else:
            self._y = bus_admittance(point.network).tocsc()
        columns = np.repeat(np.arange(self._y.shape[0]), np.diff(self._y.indptr))
        self._diagonal = np.flatnonzero(self._y.indices == columns)
        self._dead = point.voltage_pu == 0
        voltage = np.where(self._dead, 1, point.voltage_pu)
        self._load_pu = drawn_load_pu(point).conj() / np.abs(voltage) ** 2
        self._plant_pu = _rating_pu(point) / (1j * TRANSIENT_REACTANCE_PU) * ~self._dead
        self._source_pu = self._plant_pu * point.voltage_pu + (point.generation_pu / voltage).conj()

    def solve(self, fault_pu: ComplexArray, stalled: FloatArray, rotor_rad: FloatArray) -> OperatingPoint:
        motors_pu = stalled * STALLED_ADMITTANCE * np.maximum(self._load_pu.real, 0)
        source_pu = self._source_pu * np.exp(1j * rotor_rad)
        matrix = self._y.copy()
        matrix.data[self._diagonal] += self._plant_pu + self._load_pu + fault_pu + motors_pu + self._dead
        settled = self.point.voltage_pu
        change = splu(matrix).solve(source_pu - self._source_pu - (fault_pu + motors_pu) * settled)
        voltage = np.where(self._dead, 0, settled + change)
        drawn_pu = (self._load_pu + motors_pu).conj() * np.abs(voltage) ** 2
        return replace(
            self.point,
            voltage_pu=voltage,
            load_pu=nominal_load_pu(self.point.network.buses, drawn_pu, voltage),
            generation_pu=voltage * (source_pu - self._plant_pu * voltage).conj(),
        )


def _rating_pu(point: OperatingPoint) -> FloatArray:
    """Cases give no machine ratings, so they are inferred from the limits and the output."""
    units = point.network.generators
    size = np.hypot(*(np.where(np.isfinite(top), top, 0) for top in (units.p_max_pu, units.q_max_pu)))
    rating = np.bincount(units.bus, size * units.in_service, len(point.voltage_pu))
    return np.asarray(np.maximum(rating, np.abs(point.generation_pu)) * plants_of(point.network).present)
