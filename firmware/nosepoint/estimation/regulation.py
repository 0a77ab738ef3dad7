"""Which plants are at a reactive limit, and the voltage that each would hold if it could.

A plant at a limit has Q at that limit and a voltage that has left its set point; one that regulates has
the opposite. Both are judged in standard deviations of the estimate, on values averaged over frames. The
average restarts on any change that noise cannot explain, and the margin's inputs are never averaged.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.estimation.pseudo_measurements import SETPOINT_SIGMA_PU
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, REGULATING
from nosepoint.grid.plants import plants_of
from nosepoint.saved import Stateful

_NEAR_SIGMAS = 3.0
_RESTART_SIGMAS = 4.0
_AVERAGING = 0.1
_LEAST_SIGMA_PU = 1e-6
_LOST_HOLD_PU = 4 * SETPOINT_SIGMA_PU  # no schedule is this far from the last one known


@dataclass
class RegulationMemory:
    limit: IntArray
    remembered_pu: FloatArray
    averages: FloatArray


class Regulation(Stateful):
    """Arrays hold one entry for each of `buses`, the case's regulating plants."""

    def __init__(self, case: Network) -> None:
        plants = plants_of(case)
        self.buses: IntArray = np.flatnonzero(plants.regulates)
        self.surely_limited: BoolArray = np.zeros(len(self.buses), bool)  # its voltage has clearly moved
        limit, averages = np.full(len(self.buses), REGULATING), np.full((2, len(self.buses)), np.inf)
        self.memory: RegulationMemory = RegulationMemory(limit, plants.setpoint_pu[self.buses], averages)

    def take_over(self, old: "Regulation", seen: BoolArray) -> None:
        """What PMUs have shown of a plant outlasts the case. `seen` is per bus."""
        kept = self.buses[np.isin(self.buses, old.buses) & seen[self.buses]]
        for name in ("limit", "remembered_pu", "averages"):
            values = getattr(self.memory, name).copy()
            values[..., np.searchsorted(self.buses, kept)] = getattr(old.memory, name)[
                ..., np.searchsorted(old.buses, kept)
            ]
            setattr(self.memory, name, values)

    @property
    def limit(self) -> IntArray:
        return self.memory.limit

    def update(
        self,
        network: Network,
        values_pu: FloatArray,
        sigmas_pu: FloatArray,
        seen: BoolArray,
        masked_pu: FloatArray,
        is_settled: bool,
    ) -> FloatArray:
        """The set points. Values and sigmas hold reactive outputs in row 0, and regulated voltages in row 1.

        `masked_pu` is how much of a plant's reactive output an unmetered load beside it could be taking.
        Part way through a jump, a voltage is no set point to remember.
        """
        sigmas_pu = np.maximum(sigmas_pu, _LEAST_SIGMA_PU)
        change = values_pu - self.memory.averages
        steady = np.abs(change) < _RESTART_SIGMAS * sigmas_pu
        self.memory.averages = values_pu - (1 - _AVERAGING) * np.where(steady, change, 0)
        reactive, voltage = self.memory.averages

        plants = plants_of(network)
        above = reactive - plants.q_max_pu[self.buses]
        below = plants.q_min_pu[self.buses] - reactive
        sag = (self.memory.remembered_pu - voltage) / sigmas_pu[1]
        excess = np.maximum(above, below) / sigmas_pu[0]
        # In a range no wider than the noise, only the voltage tells the two limits apart.
        narrow = np.minimum(above, below) > -_NEAR_SIGMAS * sigmas_pu[0]
        side = np.where(np.where(narrow, sag > 0, above > below), AT_Q_MAX, AT_Q_MIN)
        hysteresis = np.where(self.limit == REGULATING, -1.0, 1.0)
        running = plants.regulates[self.buses]
        has_limits = running & ~islands_of(network).slack[self.buses]
        near = has_limits & (excess + hysteresis > -_NEAR_SIGMAS - 1)
        limited = near & (excess + np.maximum(side * sag, -2) + hysteresis > 0)
        # No plant absorbs beyond its limit while its voltage is low, so that is the load too.
        within_reach = has_limits & seen & (masked_pu > 0) & ((above + masked_pu > 0) | (below > 0))
        lost_hold = within_reach & (sag - _LOST_HOLD_PU / sigmas_pu[1] + 2 * hysteresis > 0)
        limited, side = limited | lost_hold, np.where(lost_hold, AT_Q_MAX, side)
        self.memory.limit = np.where(limited, side, REGULATING)
        may_be_sinking = within_reach & (voltage < self.memory.remembered_pu)
        holding = running & seen & ~near & ~may_be_sinking & is_settled
        self.memory.remembered_pu = np.where(holding, voltage, self.memory.remembered_pu)

        departure = limited * side * (self.memory.remembered_pu - values_pu[1]) / sigmas_pu[1]
        # Putting it at its lower limit would add to its reserve, on what may be only a higher schedule.
        rescheduled = (
            (side == AT_Q_MIN) & (below < 0) & (voltage < self.memory.remembered_pu + SETPOINT_SIGMA_PU)
        )
        self.surely_limited = (departure > _NEAR_SIGMAS) & (side * sag > _NEAR_SIGMAS) & ~rescheduled
        return np.where(departure > 0, self.memory.remembered_pu, values_pu[1])
