"""The two-bus equivalent of a transmission corridor (Lee and Han 2019).

The lines merge into a virtual bus at each end, S sending and L receiving: I = ΣI_k and V = ΣS_k / conj(I).

    Z_g = (V_S − V_S′)/(I_S′ − I_S)      Y_S = (I_S − I_L)/V_S      Z_T = (V_S − V_L)/I_L
    Z_th = Z_T + 1/(1/Z_g + Y_S)         E_th = V_L + Z_th I_L      index = |Z_th|/|Z_L|

Primes mark the settled state after an event. At the load's power factor, with r = |Z_th|/|Z_L| and
c = cos(α − θ), the equivalent's nose curve is

    V = |E_th| / √(1 + 2cr + r²)         |S| = r V² / |Z_th|

which solves V⁴ + (2(PR + QX) − E²)V² + |Z_th|²|S|² = 0, and passes the nose at r = 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.methods.zip_fit import ZipLoad

_INDEX_GRID = np.geomspace(0.25, 100, 241, dtype=np.float64)  # where the largest demand is looked for


class VirtualBus(NamedTuple):
    voltage_pu: complex
    current_pu: complex  # towards the load

    @property
    def power_pu(self) -> complex:
        return self.voltage_pu * self.current_pu.conjugate()


def merge_lines(voltage_pu: ComplexArray, current_pu: ComplexArray) -> VirtualBus | None:
    """None when a phasor is unknown or nothing flows."""
    current, power = complex(current_pu.sum()), complex(np.vdot(current_pu, voltage_pu))
    return VirtualBus(power / current.conjugate(), current) if abs(current) > 0 and abs(power) > 0 else None


def transfer_impedance_pu(sending: VirtualBus, receiving: VirtualBus) -> complex:
    return (sending.voltage_pu - receiving.voltage_pu) / receiving.current_pu


@dataclass(frozen=True)
class CorridorEquivalent:
    z_th_pu: complex
    load: VirtualBus

    @classmethod
    def measured(cls, sending: VirtualBus, receiving: VirtualBus, source_pu: complex) -> "CorridorEquivalent":
        shunt = (sending.current_pu - receiving.current_pu) / sending.voltage_pu
        return cls(transfer_impedance_pu(sending, receiving) + source_pu / (1 + source_pu * shunt), receiving)

    @property
    def e_th_pu(self) -> complex:
        return self.load.voltage_pu + self.z_th_pu * self.load.current_pu

    @property
    def index(self) -> float:
        return abs(self._ratio)

    def curve(self, index: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The active power and the voltage at each value of the index."""
        voltage_squared = abs(self.e_th_pu) ** 2 / (1 + (2 * self._ratio.real / self.index + index) * index)
        power = self.load.power_pu
        active = index * voltage_squared * (power.real / abs(power) / abs(self.z_th_pu))
        return active, np.sqrt(voltage_squared)

    def zip_margin(self, load: ZipLoad) -> float | None:
        """The share by which the demand can grow, negative beyond its peak. None when it has no peak."""
        power, voltage = self.curve(_INDEX_GRID)
        factor = load.factor(voltage)
        if factor.min() <= 0:
            return None
        demand = power / factor
        peak = int(demand.argmax())
        if not 0 < peak < len(demand) - 1:
            return None
        before, top, after = demand[peak - 1 : peak + 2].tolist()
        critical = top + (after - before) ** 2 / (8 * (2 * top - before - after))
        present = self.load.power_pu.real / float(load.factor(abs(self.load.voltage_pu)))
        return math.copysign(critical / present - 1, _INDEX_GRID[peak] - self.index)

    def index_at_nose_after(self, added_pu: complex) -> float:
        """The index at the load which would be the nose, were `added_pu` put in series: an alarm level."""
        weaker = (self.z_th_pu + added_pu) * self.load.current_pu / self.load.voltage_pu
        # Both curves share E_th and the power factor, so 1/r + r + 2c scales with |Z| + Re(Z/Z_L)|Z_L|.
        half_sum = (abs(weaker) + weaker.real - self._ratio.real) / self.index
        return half_sum - math.sqrt(half_sum**2 - 1) if half_sum > 1 else 1.0

    @property
    def _ratio(self) -> complex:
        return self.z_th_pu * self.load.current_pu / self.load.voltage_pu
