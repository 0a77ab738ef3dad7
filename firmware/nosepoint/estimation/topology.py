"""How the grid in service differs from the case: switching, taps and shunts."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray, SavedState
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.outage import Outage


@dataclass(frozen=True, eq=False)
class Doubt:
    """An outage that was inferred, where others would give the same readings."""

    change: str  # as in `Topology.changes`
    charging_pu: FloatArray  # per bus: the susceptance that puts the network midway between them all
    shifts_pu: ComplexArray  # by outage and bus: how much more the terminals would then be injecting


@dataclass(frozen=True, eq=False)
class Topology:
    case: Network
    closed: BoolArray  # per branch
    stopped: BoolArray  # per bus: its plant has tripped
    tap: ComplexArray  # per branch
    shunt_pu: ComplexArray  # per bus
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of(cls, case: Network) -> "Topology":
        stopped = np.zeros(len(case.buses), bool)
        return cls(case, case.branches.in_service, stopped, case.branches.tap, case.buses.shunt_pu)

    @classmethod
    def restored(cls, case: Network, saved: SavedState) -> "Topology":
        doubts = tuple(Doubt(**doubt) for doubt in saved.get("doubts", ()))
        return cls(case, saved["closed"], saved["stopped"], saved["tap"], saved["shunt_pu"], doubts)

    def changed(self, **changes: Any) -> "Topology":
        """A doubt lasts as long as its outage."""
        changed = replace(self, **changes)
        return replace(
            changed, doubts=tuple(each for each in changed.doubts if each.change in changed.changes)
        )

    @cached_property
    def network(self) -> Network:
        """The case itself while nothing differs."""
        case = self.case
        if not self.changes:
            return _main_island(case)
        running = case.generators.in_service & ~self.stopped[case.generators.bus]
        shunt_pu = self.shunt_pu + 1j * sum(doubt.charging_pu for doubt in self.doubts)
        return _main_island(
            replace(
                case,
                buses=replace(case.buses, shunt_pu=shunt_pu),
                branches=replace(case.branches, in_service=self.closed, tap=self.tap),
                generators=replace(case.generators, in_service=running),
            )
        )

    @property
    def new_reactors(self) -> BoolArray:
        """Per bus."""
        return np.asarray(self.shunt_pu.imag < np.minimum(self.case.buses.shunt_pu.imag, 0))

    @cached_property
    def outages(self) -> Outage:
        """A unit is also out when its bus is cut off."""
        units, cut_off = self.case.generators, self.network.buses.kind == BusKind.ISOLATED
        stopped = self.stopped | (cut_off & islands_of(self.case).main)
        branches = np.flatnonzero(self.case.branches.in_service & ~self.closed) + 1
        generators = np.flatnonzero(units.in_service & stopped[units.bus]) + 1
        return Outage(tuple(branches.tolist()), tuple(generators.tolist()))

    @cached_property
    def changes(self) -> tuple[str, ...]:
        case, number = self.case, self.case.buses.number
        switched = np.flatnonzero(self.closed != case.branches.in_service)
        tapped = np.flatnonzero(self.tap != case.branches.tap)
        shunted = np.flatnonzero(self.shunt_pu != case.buses.shunt_pu)
        return (
            *(f"branch {row + 1} {'closed' if self.closed[row] else 'open'}" for row in switched),
            *(f"plant at bus {bus} off" for bus in number[self.stopped]),
            *(
                f"branch {row + 1} tap {abs(self.tap[row]):.4f} at {np.angle(self.tap[row], deg=True):.1f}°"
                for row in tapped
            ),
            *(
                f"bus {number[bus]} shunt {self.shunt_pu[bus].imag * case.base_mva:.1f} Mvar"
                for bus in shunted
            ),
        )

    def save(self) -> SavedState:
        return {
            "closed": self.closed,
            "stopped": self.stopped,
            "tap": self.tap,
            "shunt_pu": self.shunt_pu,
            "doubts": [asdict(doubt) for doubt in self.doubts],
        }


def with_flags(flags: BoolArray, positions: IntArray | int, value: bool) -> BoolArray:
    changed = flags.copy()
    changed[positions] = value
    return changed


def _main_island(network: Network) -> Network:
    """Isolates every other bus: another island has a frequency of its own, and no bearing on the margin."""
    buses, branches = network.buses, network.branches
    main = islands_of(network).main
    kind = np.where(main, buses.kind, BusKind.ISOLATED)
    closed = closed_branches(network) & main[branches.from_bus]
    if np.array_equal(kind, buses.kind) and np.array_equal(closed, branches.in_service):
        return network
    return replace(network, buses=replace(buses, kind=kind), branches=replace(branches, in_service=closed))
