"""What is remembered of each plant between frames: whether it is at a limit, and the voltage that it held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.estimation.linearisation import Linearisation
from nosepoint.estimation.pseudo_measurements import SETPOINT_SIGMA_PU
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import REGULATING
from nosepoint.grid.plants import plants_of
from nosepoint.saved import Stateful
from nosepoint_kernels.frame.regulation import JUDGE_PLANTS, Judged, Plants

_LEAST_SIGMA_PU = 1e-6


@dataclass
class RegulationMemory:
    limit: IntArray
    remembered_pu: FloatArray
    averages: FloatArray  # of the reactive outputs in row 0, and of the regulated voltages in row 1


class Regulation(Stateful):
    """Arrays hold one entry for each of `buses`, the case's regulating plants."""

    def __init__(self, case: Network) -> None:
        plants = plants_of(case)
        self.buses: IntArray = np.flatnonzero(plants.regulates)
        self._bound: tuple[Linearisation, Callable[..., Judged]] | None = None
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

    def update(
        self,
        linearisation: Linearisation,
        reactive_pu: FloatArray,
        voltage_pu: FloatArray,
        masked_pu: FloatArray,
        is_settled: bool,
    ) -> Judged:
        """See `judge_plants`."""
        if self._bound is None or self._bound[0] is not linearisation:
            backend = linearisation.problem.model.backend
            self._bound = linearisation, backend.bind(JUDGE_PLANTS, self._plants(linearisation))
        was, judge = self.memory, self._bound[1]
        now = judge(
            was.limit, was.remembered_pu, *was.averages, reactive_pu, voltage_pu, masked_pu, is_settled
        )
        averages = np.array([now.mean_reactive_pu, now.mean_voltage_pu])
        self.memory = RegulationMemory(now.limit, now.remembered_pu, averages)
        return now

    def _plants(self, linearisation: Linearisation) -> Plants:
        problem, spread, buses = linearisation.problem, linearisation.spread, self.buses
        plants, sources = plants_of(problem.circuit.network), problem.model.terminals.source_of_bus[buses]
        running, regulated = plants.regulates[buses], plants.regulated_bus[buses]
        return Plants(
            q_min_pu=plants.q_min_pu[buses],
            q_max_pu=plants.q_max_pu[buses],
            running=running,
            has_limits=running & ~islands_of(problem.circuit.network).slack[buses],
            seen=problem.observed[regulated],
            reactive_sigma_pu=np.maximum(spread.reactive_sigma_pu[sources], _LEAST_SIGMA_PU),
            voltage_sigma_pu=np.maximum(spread.voltage_sigma_pu[regulated], _LEAST_SIGMA_PU),
            near_sigmas=3.0,
            restart_sigmas=4.0,
            averaging=0.1,
            lost_hold_pu=4 * SETPOINT_SIGMA_PU,  # no schedule is this far from the last one known
            setpoint_sigma_pu=SETPOINT_SIGMA_PU,
        )
