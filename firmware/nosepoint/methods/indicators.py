"""The published estimates, on every frame. They inform and alarm, and none may trip on its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, IntArray
from nosepoint.estimation.state import State
from nosepoint.grid.network import Network
from nosepoint.measurements.records import Measurements
from nosepoint.methods.indices import LoadIndices, least, multi_node_indices
from nosepoint.methods.measured.angle_reference import AngleReference
from nosepoint.methods.measured.corridor_tracker import CorridorReading, CorridorTracker
from nosepoint.methods.measured.load_estimates import LoadEstimates
from nosepoint.methods.measured.load_tracker import LoadTracker
from nosepoint.methods.measured.loads import Loads
from nosepoint.methods.vcpi import LineIndices, line_indices
from nosepoint.saved import Stateful
from nosepoint.site.channels import Channels
from nosepoint.site.methods import CorridorSettings, MethodSettings
from nosepoint.site.wiring import BASE_MVA_WITHOUT_NETWORK
from nosepoint.stability.results import Assessment
from nosepoint_kernels import Backend


class MultiNodeIndices(NamedTuple):
    """The indices on the multi-node equivalents."""

    numbers: list[int]  # of all buses
    bus: IntArray  # positions
    indices: LoadIndices


@dataclass(frozen=True, eq=False)
class Indicators:
    time_s: float
    margin_percent: float | None = None  # with no model: the least over the loads and corridors
    margin_mw: float | None = None
    weakest: str | None = None  # the name of that load or corridor
    reason: str | None = None  # why the margin is unknown
    corridor_index: float | None = None  # the largest |Z_th|/|Z_L|, from phasors alone; 1 at the nose
    loads: LoadEstimates | None = None
    corridors: tuple[CorridorReading, ...] = ()
    buses: MultiNodeIndices | None = None
    lines: LineIndices | None = None

    def summary(self) -> dict[str, Any]:
        """JSON values, for the `indicators` key of a replay line."""
        buses = self.buses
        return {
            "margin_percent": self.margin_percent,
            "margin_mw": self.margin_mw,
            "weakest": self.weakest,
            "reason": self.reason,
            "local": self.loads and self.loads.summary(),
            "corridors": {corridor.name: corridor.summary() for corridor in self.corridors},
            "multi_node": buses and buses.indices.worst(buses.numbers, buses.bus),
            "vcpi": self._worst_line(),
        }

    def _worst_line(self) -> dict[str, Any] | None:
        lines = self.lines
        if lines is None or (place := least(-lines.vcpi)) is None:
            return None
        return {"value": float(lines.vcpi[place]), "branch": int(lines.row[place])}


@dataclass
class IndicatorMemory:
    in_service: BoolArray | None = None  # the branches, then the units


class IndicatorTracker(Stateful):
    memory: IndicatorMemory

    def __init__(
        self,
        channels: Channels,
        network: Network | None,
        backend: Backend,
        settings: MethodSettings,
        corridors: Mapping[str, CorridorSettings] | None = None,
    ) -> None:
        base_mva = network.base_mva if network else BASE_MVA_WITHOUT_NETWORK
        self._backend, self._enabled = backend, settings.enabled
        self._numbers: list[int] = network.buses.number.tolist() if network else []
        reference = settings.angle_reference
        self._reference = None if reference is None else AngleReference(channels, reference)
        self._loads = Loads(channels, network)
        self._tracker = LoadTracker(self._loads.names, base_mva, backend, settings)
        self._corridors = {
            name: CorridorTracker(name, corridor, settings, channels, backend, base_mva)
            for name, corridor in (corridors or {}).items()
        }
        self.memory = IndicatorMemory()

    def parts(self) -> dict[str, Stateful | None]:
        corridors = {f"corridor {name}": corridor for name, corridor in self._corridors.items()}
        return {"reference": self._reference, "loads": self._tracker, **corridors}

    def update(
        self, measurements: Measurements, state: State | None, assessment: Assessment | None
    ) -> Indicators:
        turn = self._reference.turn(measurements) if self._reference else 1 + 0j
        # Protection may rely on a corridor, so `enabled` does not switch those off.
        corridors = tuple(corridor.update(measurements, turn) for corridor in self._corridors.values())
        loads = buses = lines = None
        reason = "not enough change" if self._enabled else "methods.enabled is false"
        if self._enabled and state and state.point:
            self._follow_topology(state.point.network)
            lines = line_indices(self._backend, state.point)
        if self._enabled and assessment and assessment.thevenin:
            indices = multi_node_indices(self._backend, assessment.thevenin)
            buses = MultiNodeIndices(self._numbers, assessment.thevenin.bus, indices)
        if self._enabled and self._loads.names:
            voltage, current = self._loads.read(measurements, state)
            loads = self._tracker.update(measurements.time_s, voltage, current, turn)
            if loads is None and np.isnan(voltage * current * turn).all():
                reason = "the loads' phasors are missing"
        elif corridors:
            reason = corridors[0].reason or reason
        elif self._enabled:
            reason = "no PMU has both a voltage and a load current, and there is no corridor"
        percent, mw, weakest = _least_margin(loads, corridors)
        index = max((each.equivalent.index for each in corridors if each.equivalent), default=None)
        why = reason if percent is None else None
        time_s = measurements.time_s
        return Indicators(time_s, percent, mw, weakest, why, index, loads, corridors, buses, lines)

    def _follow_topology(self, network: Network) -> None:
        in_service = np.concatenate([network.branches.in_service, network.generators.in_service])
        if self.memory.in_service is not None and not np.array_equal(in_service, self.memory.in_service):
            self._tracker.restart()
        self.memory.in_service = in_service


def _least_margin(
    loads: LoadEstimates | None, corridors: tuple[CorridorReading, ...]
) -> tuple[float, float, str] | tuple[None, None, None]:
    found = [
        (each.margin_percent, each.load_mw, each.name)
        for each in corridors
        if each.margin_percent is not None
    ]
    if loads is not None:
        found.append(loads.best_margin())
    if not found:
        return None, None, None
    percent, load_mw, name = min(found)
    return percent, percent / 100 * load_mw, name
