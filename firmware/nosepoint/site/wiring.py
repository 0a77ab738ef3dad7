"""The `pmus` section resolved against the network: every channel as a weighted sum of named phasors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.c37118.samples import folded
from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.circuits import find_circuit
from nosepoint.site.pmus import BranchEnd, PhasorSettings, PmuSettings, turn
from nosepoint.site.schema import Site
from nosepoint.site.settings_file import Keys, SettingsFile

BASE_MVA_WITHOUT_NETWORK = 100.0
POSITIVE_SEQUENCE = (1 / 3, turn(120) / 3, turn(240) / 3)


@dataclass(frozen=True)
class Wire:
    """One channel. Its primary volts or amperes are Σ weight × phasor."""

    keys: Keys  # its place in the site file
    name: str
    station: int
    kind: ChannelKind
    branch: int
    signal: PhasorSettings
    phasor_names: tuple[str, ...]
    weights: tuple[complex, ...]


@dataclass(frozen=True)
class Contact:
    """One breaker bit."""

    name: str
    station: int
    branch: int
    closed_when: int


@dataclass(frozen=True, eq=False)
class Wiring:
    channels: Channels
    pmus: tuple[PmuSettings, ...]  # per station
    wires: tuple[Wire, ...]  # per channel
    contacts: tuple[Contact, ...]
    base_kv: FloatArray  # per station; NaN where a site with no network leaves it to the data
    base_mva: float
    branch_count: int

    def unit_values(self, base_kv: FloatArray) -> FloatArray:
        """Per channel, the primary volts or amperes of 1 pu."""
        volts = base_kv[self.channels.station] * 1e3 / math.sqrt(3)
        return np.where(self.channels.kind == ChannelKind.VOLTAGE, volts, self.base_mva * 1e6 / 3 / volts)


def resolve_wiring(site: Site, network: Network | None, file: SettingsFile) -> Wiring:
    stations = [_Station(name, place, site, network, file) for place, name in enumerate(site.pmus)]
    wires = tuple(wire for station in stations for wire in station.wires())
    if not wires:
        raise file.error(["pmus"], "no PMU has a phasor. Add at least one 'voltage: ...'.")
    _refuse_double_use(wires, stations, file)
    station_bus = np.array([station.bus for station in stations], np.int64)
    home = np.array([wire.station for wire in wires], np.int64)
    channels = Channels(
        stations=tuple(site.pmus),
        station_bus=station_bus,
        name=tuple(wire.name for wire in wires),
        station=home,
        kind=np.array([wire.kind for wire in wires], np.int64),
        bus=station_bus[home],
        branch=np.array([wire.branch for wire in wires], np.int64),
    )
    return Wiring(
        channels=channels,
        pmus=tuple(site.pmus.values()),
        wires=wires,
        contacts=tuple(contact for station in stations for contact in station.contacts()),
        base_kv=np.array([station.base_kv() for station in stations], np.float64),
        base_mva=network.base_mva if network else BASE_MVA_WITHOUT_NETWORK,
        branch_count=len(network.branches) if network else 0,
    )


def _refuse_double_use(wires: tuple[Wire, ...], stations: list["_Station"], file: SettingsFile) -> None:
    """One phasor counted twice would vouch for itself. Two entries may share a station's voltage, though."""
    users: dict[tuple[str, str], dict[int | None, Wire]] = {}  # by station and phasor, then by IDCODE
    for wire in wires:
        station = stations[wire.station]
        for name in wire.phasor_names:
            by_idcode = users.setdefault((folded(station.pmu.station or station.name), folded(name)), {})
            by_idcode.setdefault(idcode := station.pmu.id, wire)
            # An entry with no `id` reads from any PMU of that name.
            first = next(one for code, one in by_idcode.items() if code == idcode or None in (code, idcode))
            shared_voltage = first.kind == wire.kind == ChannelKind.VOLTAGE and station.network is None
            if first is not wire and not shared_voltage:
                used_as = ".".join(map(str, first.keys))
                raise file.error(wire.keys, f"'{name}' is already used as {used_as}. Keep only one.")


class _Station:
    def __init__(
        self, name: str, place: int, site: Site, network: Network | None, file: SettingsFile
    ) -> None:
        self.name, self.place, self.network = name, place, network
        self.pmu = site.pmus[name]
        self._site, self._file = site, file
        self.bus = self._bus_position()

    def _error(self, message: str, *keys: str) -> InputError:
        return self._file.error(("pmus", self.name, *keys), message)

    def _bus_position(self) -> int:
        if self.network is None:
            return -1
        if self.pmu.bus is None:
            raise self._error("the key 'bus' is missing. Add the number of the bus that this PMU measures.")
        try:
            return self.network.bus_position(self.pmu.bus)
        except InputError as error:
            raise self._error(f"{error} Use a number from the case's bus table.", "bus") from None

    def base_kv(self) -> float:
        in_case = float(self.network.buses.base_kv[self.bus]) if self.network else 0
        base_kv = self.pmu.base_kv or in_case or self._site.base_kv
        if base_kv is None and self.network:
            raise self._error(
                f"{self.network.name} gives no base voltage for bus {self.pmu.bus}. Add 'base_kv: ...' "
                "(line to line) to this PMU, or at the top of the file for all such buses."
            )
        return base_kv or math.nan

    def wires(self) -> Iterator[Wire]:
        pmu = self.pmu
        if not (pmu.voltage or pmu.load or pmu.generator or pmu.branches or pmu.breakers):
            raise self._error("has no channels. Add at least 'voltage: ...', with the channel's name.")
        if math.isnan(self.base_kv()) and pmu.voltage is None:
            raise self._error("with no network, a PMU needs a 'voltage' channel or 'base_kv'. Add one.")
        for kind in (ChannelKind.VOLTAGE, ChannelKind.LOAD, ChannelKind.GENERATOR):
            key = kind.name.lower()
            if signal := getattr(pmu, key):
                if not (name := signal.channel or "/".join(signal.phases or ())):
                    raise self._error("add 'channel: NAME', or 'phases: [A, B, C]'.", key)
                yield self._wire((key,), name, kind, -1, signal)
            elif key in pmu.model_fields_set and self._file.line_of(()):  # typed, and not a dump's null
                raise self._error("has no value. Name the channel, or remove the line.", key)
        for name, end in pmu.branches.items():
            branch = self._branch(end, "branches", name)
            yield self._wire(("branches", name), name, ChannelKind.BRANCH, branch, end)

    def _wire(self, keys: Keys, name: str, kind: ChannelKind, branch: int, signal: PhasorSettings) -> Wire:
        gain = signal.gain * turn(self.pmu.shift_deg)
        return Wire(
            keys=("pmus", self.name, *keys),
            name=name,
            station=self.place,
            kind=kind,
            branch=branch,
            signal=signal,
            phasor_names=tuple(signal.phases or [signal.channel or name]),
            weights=tuple(gain * share for share in POSITIVE_SEQUENCE) if signal.phases else (gain,),
        )

    def contacts(self) -> Iterator[Contact]:
        if self.pmu.breakers and self.network is None:
            raise self._error("breaker bits need a network. Add 'network: ...', or remove them.", "breakers")
        for name, breaker in self.pmu.breakers.items():
            yield Contact(name, self.place, self._branch(breaker, "breakers", name), breaker.closed_when)

    def _branch(self, end: BranchEnd, *keys: str) -> int:
        if self.network is None:
            return -1
        with self._file.blaming(("pmus", self.name, *keys)):
            return find_circuit(self.network, self.bus, end)
