"""From each frame's estimate to the point whose margin is the long-term one: see long_term.py.

That point holds only what changes slowly: the demand, the dispatch, the set points and the limits.
So it is known soon after an outage, while voltages and flows are still on their way.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint, nominal_load_pu
from nosepoint.grid.plants import plants_of
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.measurements.readings import smoothing_share
from nosepoint.saved import Stateful
from nosepoint.stability.controls import is_governed, modelled_taps
from nosepoint.stability.demand import Demand
from nosepoint.stability.long_term import long_term_network
from nosepoint.stability.plant_limits import PlantLimits
from nosepoint.stability.slow_work import fingerprint
from nosepoint_kernels import Backend

DISPATCH_S = 5.0  # rotors swing faster than this, and schedules move slower


@dataclass
class EquilibriumMemory:
    dispatch_pu: FloatArray | None = None
    network: str = ""


class LiveEquilibrium(Stateful):
    memory: EquilibriumMemory

    def __init__(self, network: Network, measured: BoolArray, backend: Backend) -> None:
        self._limits = PlantLimits(network, backend)
        self._demand = Demand(network, measured) if len(modelled_taps(network)) else None
        self.memory = EquilibriumMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {"limits": self._limits, "demand": self._demand}

    def update(
        self,
        point: OperatingPoint,
        observed: BoolArray,
        watched: BoolArray,
        disturbance: Disturbance,
        interval_s: float,
    ) -> OperatingPoint:
        """`observed` are the buses that the PMUs see, and `watched` the plants that may show a limit."""
        memory, network = self.memory, long_term_network(point.network)
        switched, memory.network = memory.network not in ("", fingerprint(network)), fingerprint(network)
        settled = self._limits.applied_to(replace(point, network=network), watched, disturbance, interval_s)
        load_pu, tap_output = point.load_pu, None
        if self._demand:
            buses, load_pu, tap_output = self._demand.buses, load_pu.copy(), np.zeros(len(load_pu))
            restored_pu, voltage_pu = np.zeros(len(load_pu), complex), np.ones(len(load_pu), complex)
            restored_pu[buses], voltage_pu[buses], tap_output[buses] = self._demand.update(
                point, observed, disturbance, switched, interval_s
            )
            load_pu[buses] = nominal_load_pu(network.buses, restored_pu, voltage_pu)[buses]
        generation_pu = point.generation_pu
        if is_governed(network):
            before = generation_pu.real if memory.dispatch_pu is None else memory.dispatch_pu
            after = before + smoothing_share(interval_s, DISPATCH_S) * (generation_pu.real - before)
            memory.dispatch_pu = np.where(plants_of(network).present, after, generation_pu.real)
            generation_pu = memory.dispatch_pu + 1j * generation_pu.imag
        return replace(settled, load_pu=load_pu, generation_pu=generation_pu, least_tap_output=tap_output)
