"""What each terminal is expected to inject, and how firmly.

    S = S₀ + S₁ Re k + j Im S₁ Im k

S₀ is the case, and S₁ the part of it that scales. The factor k is estimated with the state: the level and
the power factor of its area's load, or the level of all generation. A case that is scaled as a whole
therefore costs nothing, and only a terminal's own departure from it counts.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.estimation.measurement_model import MeasurementModel, buses_with
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind
from nosepoint_kernels.frame.residuals import expected_power

SETPOINT_SIGMA_PU = 0.01  # from a planning case's
# Each is the deviation of a level, + j that of the reactive share. The system's level is as good as free.
_GENERATION_SIGMA, _SYSTEM_SIGMA = 0.1 + 1j, 30 + 0.1j
_LEAST_SIGMA_PU = 0.002
_RELEASED_SIGMA_PU = 10.0
_RESTLESSNESS = (
    0.003,
    0.01,
)  # the share by which an injection moves of itself: in calm, and in a disturbance
_SWING, _MOST_SWING = 3.0, 0.15  # the share of its power that a machine swings by: per radian, and at most
_CONDENSER_SHARE = 0.5  # of its Qmax, which stands for its active power
_MOST_VOLTAGE_SWING_PU = 0.04
_LEAST_MOVE_PU = 0.0005


@dataclass(frozen=True)
class Deviations:
    """How far the grid may be from the case, as standard deviations."""

    load: float  # a share of each load. Its power factor gets half as much
    generation: float
    setpoint_pu: float
    area: float  # of an area's load from the system's. Its reactive share gets half as much

    def are_within(self, factor: float, other: "Deviations") -> bool:
        return all(value < factor * getattr(other, name) for name, value in vars(self).items())


@dataclass(frozen=True, eq=False)
class Baseline:
    """The estimate of a moment ago, which stands in for the case while a sudden change is explained."""

    unknowns: ComplexArray
    power_pu: ComplexArray  # per terminal, at 1 pu voltage; NaN where it was idle
    error_pu: ComplexArray  # per output: what the readings and the model then disagreed by
    reading_pu: ComplexArray  # per channel; 0 where there was none
    closed: BoolArray  # per branch
    severity: float = 0.0  # the share by which at least two PMUs have seen their voltage move since
    voltage_change: FloatArray | None = None  # per terminal, as a share


@dataclass(frozen=True, eq=False)
class PseudoMeasurements:
    """Per terminal. A load's power is negative, and is given at 1 pu voltage."""

    power_pu: ComplexArray
    scaling_pu: ComplexArray
    size_pu: FloatArray  # of a source
    axis: ComplexArray  # a load varies more in size than in power factor, so its axis is its own angle
    sigma_pu: ComplexArray  # along the axis, + j across it
    factor_sigma: ComplexArray
    is_load: BoolArray
    idle: BoolArray  # injects nothing
    regulates: BoolArray  # across the axis, it holds a voltage instead
    voltage_pu: FloatArray  # which, at its own bus
    voltage_sigma_pu: float
    q_min_pu: FloatArray
    q_max_pu: FloatArray

    def expected_pu(self, factor: ComplexArray) -> ComplexArray:
        """`factor` is each terminal's."""
        return expected_power(self.power_pu, self.scaling_pu, factor)

    def releasing(self, released: BoolArray) -> "PseudoMeasurements":
        """Expects next to nothing of terminals that are known to have left the model."""
        sigma_pu = np.where(released, _RELEASED_SIGMA_PU * (1 + 1j), self.sigma_pu)
        return replace(self, sigma_pu=sigma_pu, idle=self.idle & ~released)

    def after(self, baseline: Baseline, model: MeasurementModel) -> "PseudoMeasurements":
        """Far firmer than the case, since injections do not all move at once, except with their voltage.

        For a moment a load can be anything from constant power to constant impedance, whatever the case says.
        Constant current lies between. A plant's power swings with the angles, and its regulator takes time.
        """
        kept, was_pu = ~np.isnan(baseline.power_pu) & ~self.idle, np.nan_to_num(baseline.power_pu)
        change = (0.0 if baseline.voltage_change is None else baseline.voltage_change) * self.is_load
        own_pu = np.abs(was_pu) * np.hypot(np.clip(baseline.severity, *_RESTLESSNESS), change)
        swing_pu = self.size_pu * min(_SWING * baseline.severity, _MOST_SWING) * self.regulates
        least_pu = np.maximum(self.sigma_pu.real / 30, _LEAST_MOVE_PU)  # which leaves the slack loose
        sigma_pu = np.maximum(np.hypot(own_pu, swing_pu), least_pu) * (1 + 1j)
        scaled_pu = self.expected_pu(baseline.unknowns[model.terminals.factor]) - self.power_pu
        factor_sigma = self.factor_sigma.copy()
        factor_sigma[:-2] = _RESTLESSNESS[0] * (1 + 1j)
        return replace(
            self,
            power_pu=np.where(kept, was_pu * (1 + change) - scaled_pu, self.power_pu),
            sigma_pu=np.where(kept, sigma_pu, self.sigma_pu),
            factor_sigma=factor_sigma,
            voltage_pu=np.where(kept, np.abs(baseline.unknowns[model.terminals.bus]), self.voltage_pu),
            voltage_sigma_pu=min(_LEAST_MOVE_PU + baseline.severity, _MOST_VOLTAGE_SWING_PU),
        )


def from_case(
    network: Network, model: MeasurementModel, deviations: Deviations, level: float
) -> PseudoMeasurements:
    """`level` is the load over the case's, by which the deviations widen."""
    buses, plants, bus = network.buses, plants_of(network), model.terminals.bus
    live = (buses.kind != BusKind.ISOLATED)[bus]
    # A load channel proves that there is one, whatever the case says.
    has_load = (buses.load_pu != 0) | buses_with(ChannelKind.LOAD, model.channels, len(buses))
    is_source = model.terminals.is_source & live
    is_load = has_load[bus] & live & ~is_source
    regulates = (plants.regulates | islands_of(network).slack)[bus] & is_source
    slack = regulates & islands_of(network).slack[bus]
    load = buses.load_pu[bus] * is_load
    generation = np.where(regulates, plants.power_pu[bus].real, plants.power_pu[bus]) * is_source
    fixed = buses.fixed_injection_pu[bus] * is_source

    load_sigma = deviations.load * np.abs(load)
    # A condenser's rotor swings too. Beside a load, that is lost in the load's own deviation.
    rating_pu = _CONDENSER_SHARE * np.minimum(np.abs(plants.q_max_pu), _RELEASED_SIGMA_PU) * ~has_load
    size_pu = np.maximum(np.abs(generation) + np.abs(fixed), rating_pu[bus] * regulates)
    source_sigma = deviations.generation * size_pu
    source_sigma[slack] = np.abs(load).sum()
    along, across = np.maximum([load_sigma + source_sigma, load_sigma / 2 + source_sigma], _LEAST_SIGMA_PU)
    area_count = model.factors.stop - model.factors.start - 2
    local = plants.regulated_bus == np.arange(len(buses))
    return PseudoMeasurements(
        power_pu=generation + fixed - load,
        scaling_pu=generation.real - load,
        size_pu=size_pu,
        axis=np.exp(1j * np.angle(load)),
        sigma_pu=level * (along + 1j * across),
        factor_sigma=np.array(
            [*[deviations.area * (1 + 0.5j)] * area_count, _GENERATION_SIGMA, _SYSTEM_SIGMA]
        ),
        is_load=is_load,
        idle=~is_load & ~(is_source & plants.present[bus]) & (fixed == 0),
        regulates=regulates,
        voltage_pu=np.where(local & plants.regulates, plants.setpoint_pu, np.abs(buses.voltage_pu))[bus],
        voltage_sigma_pu=deviations.setpoint_pu,
        q_min_pu=np.where(slack, -np.inf, plants.q_min_pu[bus] + fixed.imag),
        q_max_pu=np.where(slack, np.inf, plants.q_max_pu[bus] + fixed.imag),
    )
