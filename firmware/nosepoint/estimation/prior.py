"""What each terminal is expected to inject, and how firmly.

    S = S₀ + F k

S₀ is the case. The common factors k are estimated with the state: the level of all load and generation,
the loads' power factor, generation against load, and the load of each area. A case scaled as a whole
therefore costs nothing, and only a terminal's own departure from it counts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.estimation.measurement_model import Terminals
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.estimation import EstimationSettings

LOAD_LEVEL = 0  # the position of that factor in k
SETPOINT_SIGMA_PU = 0.01
_FACTOR_SIGMAS = (30.0, 0.1, 0.1)  # the load level is as good as free
_AREA_SIGMA = 0.03
_MOST_AREAS = 16  # each is a dense row of the gain matrix
_LEAST_SIGMA_PU = 0.002
_RELEASED_SIGMA_PU = 30.0
_RECENT_SHARE = 0.01  # by which an injection moves of itself during a disturbance


@dataclass(frozen=True, eq=False)
class Prior:
    """Per terminal. A load's power is negative, and is given at 1 pu voltage."""

    power_pu: ComplexArray
    factors: sparse.csr_array  # F
    factor_sigma: FloatArray
    axis: ComplexArray  # a load varies more in size than in power factor, so its axis is its own angle
    sigma_along_pu: FloatArray
    sigma_across_pu: FloatArray
    idle: BoolArray  # injects nothing
    regulates: BoolArray  # across the axis, it holds a voltage instead
    voltage_pu: FloatArray  # which, at its own bus
    q_min_pu: FloatArray
    q_max_pu: FloatArray

    def expected_pu(self, factors: FloatArray) -> ComplexArray:
        return np.asarray(self.power_pu + self.factors @ factors)

    def releasing(self, released: BoolArray) -> "Prior":
        """Expects next to nothing of terminals that are known to have left the model."""
        return replace(
            self,
            sigma_along_pu=np.where(released, _RELEASED_SIGMA_PU, self.sigma_along_pu),
            sigma_across_pu=np.where(released, _RELEASED_SIGMA_PU, self.sigma_across_pu),
            idle=self.idle & ~released,
        )


def model_prior(network: Network, terminals: Terminals, settings: EstimationSettings) -> Prior:
    buses, plants, bus = network.buses, plants_of(network), terminals.bus
    live = (buses.kind != BusKind.ISOLATED)[bus]
    is_load, is_source = terminals.is_load & live, terminals.is_source & live
    regulates = (plants.regulates | islands_of(network).slack)[bus] & is_source
    slack = regulates & islands_of(network).slack[bus]
    load = buses.load_pu[bus] * is_load
    generation = np.where(regulates, plants.power_pu[bus].real, plants.power_pu[bus]) * is_source
    fixed = buses.fixed_injection_pu[bus] * is_source

    load_sigma = settings.load_deviation_percent / 100 * np.abs(load)
    source_sigma = settings.generation_deviation_percent / 100 * (np.abs(generation) + np.abs(fixed))
    source_sigma[slack] = np.abs(load).sum()
    along, across = load_sigma + source_sigma, load_sigma / 2 + source_sigma
    columns = [generation.real - load, -1j * load.imag, generation.real]
    areas = np.unique(buses.area)
    if 1 < len(areas) <= _MOST_AREAS:
        columns += [-load * (buses.area[bus] == area) for area in areas]

    local = plants.regulated_bus == np.arange(len(buses))
    return Prior(
        power_pu=generation + fixed - load,
        factors=sparse.csr_array(np.column_stack(columns)),
        factor_sigma=np.array([*_FACTOR_SIGMAS, *[_AREA_SIGMA] * (len(columns) - len(_FACTOR_SIGMAS))]),
        axis=np.exp(1j * np.angle(load)),
        sigma_along_pu=np.maximum(along, _LEAST_SIGMA_PU),
        sigma_across_pu=np.maximum(across, _LEAST_SIGMA_PU),
        idle=~is_load & ~(is_source & plants.present[bus]) & (fixed == 0),
        regulates=regulates,
        voltage_pu=np.where(local & plants.regulates, plants.setpoint_pu, np.abs(buses.voltage_pu))[bus],
        q_min_pu=np.where(slack, -np.inf, plants.q_min_pu[bus] + fixed.imag),
        q_max_pu=np.where(slack, np.inf, plants.q_max_pu[bus] + fixed.imag),
    )


@dataclass(frozen=True, eq=False)
class Recent:
    """The estimate of a moment ago."""

    power_pu: ComplexArray  # per terminal, at 1 pu voltage
    voltage_pu: FloatArray
    factors: FloatArray
    running: BoolArray  # the terminals that were injecting
    voltage_change: FloatArray | float = 0.0  # of each load since then, as a share

    def as_prior(self, model: Prior, level: float) -> Prior:
        """Far firmer than the model, since loads do not all move at once, except with their voltage.

        For a moment a load can be anything from constant power to constant impedance, whatever the case says.
        Constant current lies between. `level` is the factor by which the fit will widen the result.
        """
        kept = self.running & ~model.idle
        moved_pu = np.abs(self.power_pu) * np.hypot(_RECENT_SHARE, self.voltage_change / level)
        power_pu = self.power_pu * (1 + self.voltage_change)
        along = np.maximum(moved_pu, np.maximum(model.sigma_along_pu / 10, _LEAST_SIGMA_PU))
        return replace(
            model,
            power_pu=np.where(kept, power_pu - model.factors @ self.factors, model.power_pu),
            sigma_along_pu=np.where(kept, along, model.sigma_along_pu),
            sigma_across_pu=np.where(kept, along, model.sigma_across_pu),
            voltage_pu=np.where(kept, self.voltage_pu, model.voltage_pu),
        )
