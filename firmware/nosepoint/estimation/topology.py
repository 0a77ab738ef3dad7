"""How the grid in service differs from the case in force: switching, taps, shunts and impedances."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.outage import Outage


@dataclass(frozen=True, eq=False)
class Topology:
    closed: BoolArray  # per branch
    stopped: BoolArray  # per bus: its plant has tripped
    tap: ComplexArray  # per branch
    shunt_pu: ComplexArray  # per bus
    impedance_error: ComplexArray  # per branch, as calibrated: a share of the case's impedance
    charging_pu: (
        FloatArray  # per bus: the susceptance that puts the network midway between look-alike outages
    )

    @classmethod
    def of(cls, case: Network) -> "Topology":
        branches, count = case.branches, len(case.buses)
        stopped, exact = np.zeros(count, bool), np.zeros(len(branches), np.complex128)
        return cls(branches.in_service, stopped, branches.tap, case.buses.shunt_pu, exact, np.zeros(count))

    @cached_property
    def key(self) -> bytes:
        arrays = (self.closed, self.stopped, self.tap, self.shunt_pu, self.impedance_error, self.charging_pu)
        return b"".join(array.tobytes() for array in arrays)

    def switching(self, rows: IntArray | int, closed: bool) -> "Topology":
        return replace(self, closed=with_flags(self.closed, rows, closed))

    def network(self, case: Network) -> Network:
        """The case itself while nothing differs."""
        if self.key == Topology.of(case).key:
            return _main_island(case)
        impedance_pu = case.branches.impedance_pu * (1 + self.impedance_error)
        running = case.generators.in_service & ~self.stopped[case.generators.bus]
        return _main_island(
            replace(
                case,
                buses=replace(case.buses, shunt_pu=self.shunt_pu + 1j * self.charging_pu),
                branches=replace(
                    case.branches, in_service=self.closed, tap=self.tap, impedance_pu=impedance_pu
                ),
                generators=replace(case.generators, in_service=running),
            )
        )

    def changes(self, case: Network, planned: Network) -> tuple[str, ...]:
        """Branches differ from the site's own case, and the rest from the case in force."""
        number = case.buses.number
        switched = np.flatnonzero(self.closed != planned.branches.in_service)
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

    def outages(self, network: Network, planned: Network) -> Outage:
        """`network` is this topology's. A unit is also out when its bus is cut off."""
        units, cut_off = (
            network.generators,
            (network.buses.kind == BusKind.ISOLATED) & islands_of(planned).main,
        )
        branches = np.flatnonzero(planned.branches.in_service & ~self.closed) + 1
        generators = (
            np.flatnonzero(planned.generators.in_service & (~units.in_service | cut_off[units.bus])) + 1
        )
        return Outage(tuple(branches.tolist()), tuple(generators.tolist()))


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
