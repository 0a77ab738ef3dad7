"""The controls that change the equations of problem.py: what a plant's output means, and who covers the load.

A plant's regulator sets its output x. Without controls that is its reactive power Q. With them:

    a converter or an SVC    Q = x (1 + current_share (|V| − 1) + impedance_share (|V|² − 1))
    a machine                x = (field current − 1) rating / xd, so the limit on x is its OEL's
    a tap changer            Q = 0, and x moves the inverse ratio τ of its transformers from 1

τ = 1 + x where the regulated bus is at a transformer's to end, and 1 − x where it is at the from end. It
multiplies y_ft and y_tf, and its square multiplies y_ff. With droop, a plant holds set point − droop x.

With a shared balance no plant is the slack. One bus keeps its angle, and the unknown k takes that angle's
place. Each plant adds to its active power

    min(k share, room) + max(0, k − ceiling) share

The second term goes on where every plant is at Pmax, so that the nose beyond is still found.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
NO_BALANCE = -1


class MachineData(NamedTuple):
    """Reactances are on the rating, which is 0 where there is no machine."""

    rating: Floats
    xd: Floats
    xq: Floats
    xl: Floats
    saturation_m: Floats
    saturation_n: Floats


@dataclass(frozen=True, eq=False)
class Controls:
    """Real arrays have an entry for each of the pattern's `plant_buses`."""

    droop: Floats
    current_share: Floats
    impedance_share: Floats
    machines: MachineData
    moves_taps: NDArray[np.bool_]
    tap_admittance: NDArray[np.complex128]  # y_ff, y_ft and y_tf, for each of the pattern's `taps`
    balance_share: Floats
    balance_room: Floats
    balance_ceiling: float = np.inf
    balance_bus: int = NO_BALANCE  # the one that keeps its angle; it is not a reference bus

    def added_power(self, balance: float) -> Floats:
        beyond = max(0.0, balance - self.balance_ceiling) * self.balance_share
        return np.asarray(np.minimum(balance * self.balance_share, self.balance_room) + beyond)

    def added_power_slope(self, balance: float) -> Floats:
        moving = (balance * self.balance_share < self.balance_room) | (balance >= self.balance_ceiling)
        return np.asarray(self.balance_share * moving)

    def output_for(
        self, active: NDArray[Any], reactive: NDArray[Any], magnitude: NDArray[Any]
    ) -> NDArray[Any]:
        """The x at which each plant gives that power at that voltage."""
        factor = 1 + self.current_share * (magnitude - 1) + self.impedance_share * (magnitude**2 - 1)
        output, rows = np.asarray(reactive / factor), np.flatnonzero(self.machines.rating)
        if len(rows):
            machines = MachineData(*(column[rows] for column in self.machines))
            field = field_current(machines, active[rows], reactive[rows], magnitude[rows])
            output[rows] = (field - 1) * machines.rating / machines.xd
        return output


def field_current(
    machines: MachineData, active: NDArray[Any], reactive: NDArray[Any], magnitude: NDArray[Any]
) -> NDArray[Any]:
    """In the steady state, per unit on the air-gap line. With V real and I = (P − jQ)/V:

        s = 1 + m |V + j xl I|ⁿ        Xs = xl + (X − xl)/s, on each axis        E = V + j Xqs I
        field current = s (|E| + (Xds − Xqs) Id)        Id = (|E| − V cos arg E)/Xqs

    It takes no absolute value, so that it can be differentiated by a complex step.
    """
    in_phase, lagging = (power / (machines.rating * magnitude) for power in (active, reactive))
    air_gap_squared = (magnitude + machines.xl * lagging) ** 2 + (machines.xl * in_phase) ** 2
    saturation = 1 + machines.saturation_m * air_gap_squared ** (machines.saturation_n / 2)
    xd, xq = (machines.xl + (x - machines.xl) / saturation for x in (machines.xd, machines.xq))
    along = magnitude + xq * lagging
    internal = np.sqrt(along**2 + (xq * in_phase) ** 2)
    return np.asarray(saturation * (internal + (xd - xq) * (internal - magnitude * along / internal) / xq))
