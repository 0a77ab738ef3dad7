"""Small grids solved in closed form, and the frames that PMUs on them would give."""

import cmath
import math

import numpy as np

from nosepoint.measurements.records import Measurements
from nosepoint.methods.indicators import IndicatorTracker
from nosepoint.site.loader import site_from_mapping

START_S = 1_767_225_600
RATE = 30

# The two-bus test of Ramírez-Perdomo and Lozano (2014).
PAPER_Z, PAPER_LOAD, PAPER_NOSE = 0.04 + 0.03j, 1 + 0.33j, 4.87557
PAPER_SHARES = 0.351, 0.141, 0.508  # the load of Lee and Han (2019)


def two_bus(z, power, source=1.0, lower=False):
    """The voltage and current of a constant-power load, against the source's angle."""
    drop = z * np.conj(power)
    half = source**2 / 2 - drop.real
    squared = half + (-1 if lower else 1) * math.sqrt(max(half**2 - abs(drop) ** 2, 0))
    voltage = np.conj((squared + drop) / source)
    return voltage, np.conj(power / voltage)


def two_bus_limit(z, power, source=1.0):
    """The largest multiple of `power` that the source can deliver."""
    return source**2 / (2 * (abs(z * power) + (z * np.conj(power)).real))


def zip_factor(voltage, shares=PAPER_SHARES):
    return shares[0] * voltage**2 + shares[1] * voltage + shares[2]


def corridor_phasors(source_z, line_zs, demand, source=1.05, shares=(0, 0, 1)):
    """Sending voltage and currents, then receiving ones. A line of impedance None is open."""
    admittances = np.array([0 if z is None else 1 / z for z in line_zs])
    total_z, voltage = source_z + 1 / admittances.sum(), 1.0
    for _ in range(60 if shares[2] < 1 else 1):
        voltage, current = two_bus(total_z, demand * zip_factor(abs(voltage), shares), source)
    lines = current * admittances / admittances.sum()
    return [source - source_z * current, *lines, voltage, *-lines]


class Rig:
    """A site with no network, whose channels are fed in per unit, at 59.98 Hz."""

    def __init__(self, backend, pmus, noise=0.0, seed=0, **sections):
        site = site_from_mapping({"pmus": pmus, "base_kv": 345, **sections})
        self.channels = site.channels
        self.tracker = IndicatorTracker(
            site.channels, None, backend, site.settings.methods, site.settings.corridors
        )
        self.frame = 0
        self._noise, self._random = noise, np.random.default_rng(seed)

    def measure(self, phasors):
        elapsed_s, stations = self.frame / RATE, len(self.channels.stations)
        self.frame += 1
        errors = self._random.normal(0, self._noise / math.sqrt(2), 2 * len(phasors)).view(complex)
        turned = np.array(phasors, complex) * (1 + errors) * cmath.rect(1, -0.02 * math.tau * elapsed_s)
        states, frequency = np.zeros(stations, int), np.full(stations, 59.98)
        return Measurements(self.channels, START_S + elapsed_s, turned, states, frequency, np.zeros(0))

    def feed(self, frames):
        return [self.tracker.update(self.measure(phasors), None, None) for phasors in frames]


def load_rig(backend, noise=0.0, seed=0, **methods):
    return Rig(backend, {"LOAD": {"voltage": "V", "load": "I"}}, noise, seed, methods=methods)


def corridor_rig(backend, noise=0.0, methods=None, **corridor):
    lines = ["I1", "I2", "I3", "I4"]
    pmu = {"voltage": "V", "branches": dict.fromkeys(lines)}
    ends = {"sending": {"NORTH": lines}, "receiving": {"CITY": lines}}
    pmus = {"NORTH": pmu, "CITY": pmu}
    return Rig(backend, pmus, noise, methods=methods or {}, corridors={"Metro": ends | corridor})
