"""Where a network is operating: the estimator's product, and the solver's starting point."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.grid.network import Buses, Network
from nosepoint.grid.plants import plants_of
from nosepoint_kernels.problem import by_parts

AT_Q_MIN, REGULATING, AT_Q_MAX = -1, 0, 1
STORED_PRECISION_PU = 1e-4


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """One entry per bus. When solved, V conj(YV) = generation + fixed injection − the load drawn.

    `voltage_pu`, `limit` and a regulating plant's reactive output are only the solver's first guess.
    """

    network: Network
    voltage_pu: ComplexArray  # 0 on a dead bus
    load_pu: ComplexArray  # at 1 pu voltage
    generation_pu: ComplexArray
    setpoint_pu: FloatArray  # of the plant on this bus, for the bus that it regulates
    limit: IntArray  # AT_Q_MIN, REGULATING or AT_Q_MAX
    most_output_pu: FloatArray | None = None  # a plant's limit as it has shown it; NaN where it has not
    least_tap_output: FloatArray | None = None  # how far down the tap changer of this bus may go; else 0


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Total derivatives of λ_max by the entries of an `OperatingPoint`, the growth following the point.

    A complex entry is ∂λ/∂P + j ∂λ/∂Q.
    """

    load: ComplexArray
    generation: ComplexArray
    setpoint: FloatArray
    nose_loading: float  # with the nose's voltages, which give the effect of a change in a branch
    nose_magnitude_pu: FloatArray
    nose_angle_rad: FloatArray


def stored_point(network: Network) -> OperatingPoint:
    """The point as the case gives it, which need not be solved."""
    plants = plants_of(network)
    # A plant that was saved at a limit, with the voltage on that side of its set point, starts there.
    sag_pu = plants.setpoint_pu - np.abs(network.buses.voltage_pu)[plants.regulated_bus]
    reactive_pu = plants.power_pu.imag / plants.limit_factor(np.abs(network.buses.voltage_pu))
    rounding_pu = STORED_PRECISION_PU
    at_most = (reactive_pu > plants.q_max_pu - rounding_pu) & (sag_pu > rounding_pu)
    at_least = (reactive_pu < plants.q_min_pu + rounding_pu) & (sag_pu < -rounding_pu)
    return OperatingPoint(
        network=network,
        voltage_pu=network.buses.voltage_pu,
        load_pu=network.buses.load_pu,
        generation_pu=plants.power_pu,
        setpoint_pu=plants.setpoint_pu,
        limit=np.select([at_most, at_least], [AT_Q_MAX, AT_Q_MIN], REGULATING),
    )


def load_factor(buses: Buses, magnitude_pu: FloatArray) -> ComplexArray:
    """Load drawn over load at 1 pu: the real part for P, the imaginary part for Q."""
    factor = buses.current_share * (magnitude_pu - 1) + buses.impedance_share * (magnitude_pu**2 - 1)
    return np.asarray(factor + (1 + 1j), np.complex128)


def drawn_load_pu(point: OperatingPoint) -> ComplexArray:
    if not point.network.buses.has_zip_loads:
        return point.load_pu
    return by_parts(point.load_pu, load_factor(point.network.buses, np.abs(point.voltage_pu)))


def nominal_load_pu(buses: Buses, drawn_pu: ComplexArray, voltage_pu: ComplexArray) -> ComplexArray:
    """The load at 1 pu that draws `drawn_pu` at these voltages. A dead bus keeps its power."""
    magnitude = np.abs(voltage_pu)
    return over_parts(drawn_pu, load_factor(buses, np.where(magnitude > 0, magnitude, 1.0)))


def over_parts(power_pu: ComplexArray, factor: ComplexArray) -> ComplexArray:
    """The inverse of `by_parts`."""
    return np.asarray(power_pu.real / factor.real + 1j * power_pu.imag / factor.imag, np.complex128)
