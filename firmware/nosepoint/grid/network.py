"""A network as tables of arrays, per unit on `Network.base_mva`.

Tables refer to a bus by its position in `Buses`. Users only ever see `Buses.number`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.errors import InputError
from nosepoint.grid.controls import Machines, SwitchedShunts, TapChangers

Derived = TypeVar("Derived")


class BusKind(IntEnum):
    LOAD = 1
    GENERATOR = 2  # regulates a voltage while it has a unit in service
    SLACK = 3
    ISOLATED = 4


class UnitKind(IntEnum):
    """Reactive limits are those at 1 pu. All but machines follow the case's own generator rows."""

    MACHINE = 0
    CONVERTER = 1  # its limits are in Mvar
    STATCOM = 2  # or any converter whose limit is a current, and so goes with |V|
    SVC = 3  # its limit is a susceptance, and so goes with |V|²


@dataclass(frozen=True, eq=False)
class Buses:
    """A load draws P(1 − a_i − a_z + a_i|V| + a_z|V|²), and likewise Q.

    The real part of a share applies to P and the imaginary part to Q.
    """

    number: IntArray
    name: tuple[str, ...]
    kind: IntArray
    base_kv: FloatArray  # line to line; 0 where the case gives none
    voltage_pu: ComplexArray  # as stored in the case
    load_pu: ComplexArray  # at 1 pu voltage
    current_share: ComplexArray
    impedance_share: ComplexArray
    fixed_injection_pu: ComplexArray  # HVDC terminals and the like, which never grow
    shunt_pu: ComplexArray  # G + jB
    v_min_pu: FloatArray
    v_max_pu: FloatArray
    area: IntArray
    zone: IntArray

    def __len__(self) -> int:
        return len(self.number)

    @cached_property
    def has_zip_loads(self) -> bool:
        return bool(self.current_share.any() or self.impedance_share.any())

    def with_zip_shares(self, impedance: float, current: float) -> "Buses":
        """The same shares on every bus, for P and for Q."""
        both = np.full(len(self), 1 + 1j)
        return replace(self, impedance_share=impedance * both, current_share=current * both)


@dataclass(frozen=True, eq=False)
class Branches:
    """A π section behind an ideal transformer of ratio `tap`:1 at the from end."""

    from_bus: IntArray
    to_bus: IntArray
    impedance_pu: ComplexArray
    charging_pu: FloatArray  # total susceptance, half at each end of the π section
    from_shunt_pu: ComplexArray  # at the bus itself, and switched with the branch
    to_shunt_pu: ComplexArray
    tap: ComplexArray
    is_transformer: BoolArray
    in_service: BoolArray
    label: tuple[str, ...]  # the circuit's own id in a RAW file, else ""
    is_tie: BoolArray  # it has no impedance in the case, and only a token one here
    rating_pu: FloatArray  # of apparent power; infinite where the case gives none
    emergency_rating_pu: FloatArray  # the one that holds after an outage

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class Generators:
    """A unit on a `BusKind.LOAD` bus is a fixed injection."""

    bus: IntArray
    power_pu: ComplexArray
    p_max_pu: FloatArray
    q_min_pu: FloatArray  # may be infinite
    q_max_pu: FloatArray
    setpoint_pu: FloatArray
    regulated_bus: IntArray  # its own bus unless it regulates a remote one
    q_share: FloatArray  # the weight of its bus among those that regulate the same bus
    in_service: BoolArray
    label: tuple[str, ...]
    kind: IntArray
    rating_pu: FloatArray  # the base of the unit's own data; NaN where the case gives none

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Network:
    """Never changed in place: a new topology, tap or shunt is a new `Network`, so `is` detects a change."""

    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    notes: tuple[str, ...] = ()  # what the reader ignored or assumed
    machines: Machines | None = None
    tap_changers: TapChangers | None = None
    switched_shunts: SwitchedShunts | None = None
    coordinates_deg: tuple[tuple[int, float, float], ...] = ()  # bus number, latitude, longitude; for drawing
    long_term: bool = False  # those controls act, as in stability/long_term.py

    def __repr__(self) -> str:
        sizes = f"{len(self.buses):,} buses, {len(self.branches):,} branches, {len(self.generators):,} units"
        return (
            f"<Network {self.name}: {sizes}, {self.buses.load_pu.real.sum() * self.base_mva:,.0f} MW of load>"
        )

    @cached_property
    def _positions(self) -> dict[int, int]:
        return {number: position for position, number in enumerate(self.buses.number.tolist())}

    def bus_position(self, number: int) -> int:
        try:
            return self._positions[number]
        except KeyError:
            raise InputError(f"{self.name} has no bus {number}.") from None


def once_per_network(derive: Callable[[Network], Derived]) -> Callable[[Network], Derived]:
    """Keeps each result for as long as its network lives. The result must not refer to the network."""
    results: WeakKeyDictionary[Network, Derived] = WeakKeyDictionary()

    @wraps(derive)
    def cached(network: Network) -> Derived:
        if (result := results.get(network)) is None:
            result = results[network] = derive(network)
        return result

    return cached
