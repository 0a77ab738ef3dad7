"""Buses, with the loads and shunts on them."""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.errors import InputError
from nosepoint.grid.network import Buses, BusKind
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.wording import listed, quoted

_MOST_BUS_FIELDS = 13


@dataclass
class RawBus:
    """Powers are in MVA at 1 pu voltage."""

    record: Record
    position: int
    number: int
    name: str
    kind: int
    base_kv: float
    voltage_pu: complex
    area: int
    zone: int
    v_min_pu: float
    v_max_pu: float
    shunt: complex = 0j
    power_load: complex = 0j
    current_load: complex = 0j
    impedance_load: complex = 0j
    injection: complex = 0j


class BusTable:
    def __init__(self, raw: RawFile) -> None:
        self._by_number: dict[int, RawBus] = {}
        for position, record in enumerate(raw.records("bus")):
            bus = _bus(record, position, raw.version)
            if self._by_number.setdefault(bus.number, bus) is not bus:
                raise record.error(f"bus {bus.number} is listed twice. Give each bus its own number.")
        if not self._by_number:
            raise InputError(f"{raw.source} has no buses. Is it a whole RAW file?")
        self.rows = list(self._by_number.values())
        self.star_points: list[RawBus] = []
        self._last_number = 10 ** len(str(max(self._by_number)))
        star_count = sum(len(lines) == 5 for lines in raw.sections["transformer"])
        self._last_section = self._last_number + star_count

    def get(self, number: int) -> RawBus | None:
        return self._by_number.get(number)

    def at(self, record: Record, index: int, name: str) -> RawBus:
        """The bus that a field refers to. A minus sign only marks the metered end."""
        bus = self.get(abs(record.whole(index, name, None)))
        if bus is None:
            number = quoted(record.text(index))
            raise record.error(f"bus {number} is not in the bus data. Add it, or correct {name}.")
        return bus

    def add_section(self, whole: RawBus, kind: int) -> RawBus:
        """A part of a bus that open switches cut off. These are numbered after the star points."""
        self._last_section += 1
        name = f"{whole.name or whole.number} section"
        section = replace(whole, position=len(self.rows), number=self._last_section, name=name, kind=kind)
        self.rows.append(section)
        self._by_number[section.number] = section
        return section

    def add_star_point(self, record: Record, first: RawBus, voltage_pu: complex, is_live: bool) -> RawBus:
        self._last_number += 1
        star = RawBus(
            record=record,
            position=len(self.rows),
            number=self._last_number,
            name=f"star {'-'.join(record.fields[:3])} {record.text(3, '1')}",
            kind=BusKind.LOAD if is_live else BusKind.ISOLATED,
            base_kv=first.base_kv,
            voltage_pu=voltage_pu,
            area=first.area,
            zone=first.zone,
            v_min_pu=0.0,
            v_max_pu=2.0,
        )
        self.rows.append(star)
        self.star_points.append(star)
        return star


def _bus(record: Record, position: int, version: int) -> RawBus:
    area_at, voltage_at = (6, 8) if version == 30 else (4, 7)
    if any(record.fields[_MOST_BUS_FIELDS:]):
        raise record.error("too many fields for a bus. Use decimal points, and end the bus data with a 0.")
    magnitude = record.positive(voltage_at, "VM", 1.0)
    has_limits = version >= 33
    return RawBus(
        record=record,
        position=position,
        number=abs(record.whole(0, "I", None)),
        name=record.text(1),
        kind=record.code(3, "IDE", range(1, 5)),
        base_kv=record.real(2, "BASKV"),
        voltage_pu=complex(magnitude * np.exp(1j * np.radians(record.real(voltage_at + 1, "VA")))),
        area=record.whole(area_at, "AREA", 1),
        zone=record.whole(area_at + 1, "ZONE", 1),
        v_max_pu=record.limit(9, "NVHI", 1.1) if has_limits else 1.1,
        v_min_pu=record.limit(10, "NVLO", 0.9) if has_limits else 0.9,
        shunt=complex(record.real(4, "GL"), record.real(5, "BL")) if version == 30 else 0j,
    )


def add_loads(raw: RawFile, buses: BusTable) -> None:
    unscalable = []
    for record in raw.records("load"):
        bus = buses.at(record, 0, "I")
        if record.is_on(2, "STATUS"):
            bus.power_load += complex(record.real(5, "PL"), record.real(6, "QL"))
            bus.current_load += complex(record.real(7, "IP"), record.real(8, "IQ"))
            # YQ is a susceptance, and so negative for a load that draws reactive power.
            bus.impedance_load += complex(record.real(9, "YP"), -record.real(10, "YQ"))
            if raw.version >= 34 and record.whole(16, "DGENF"):
                bus.injection += complex(record.real(14, "DGENP"), record.real(15, "DGENQ"))
            if raw.version >= 32 and record.text(12) == "0":
                unscalable.append(bus.number)
    if unscalable:
        numbers = listed(dict.fromkeys(unscalable))
        raw.notes.append(f"Loads that are marked as fixed (SCALE 0) grow like the others: buses {numbers}.")


def finished_buses(table: BusTable, base_mva: float) -> Buses:
    rows = table.rows
    parts = np.array([(bus.power_load, bus.current_load, bus.impedance_load) for bus in rows]) / base_mva
    p, p_current, p_impedance, p_fixed, g = _shares(*parts.real.T)
    q, q_current, q_impedance, q_fixed, b = _shares(*parts.imag.T)
    return Buses(
        number=np.array([bus.number for bus in rows], np.int64),
        name=tuple(bus.name for bus in rows),
        kind=np.array([bus.kind for bus in rows], np.int64),
        base_kv=np.array([bus.base_kv for bus in rows]),
        voltage_pu=np.array([bus.voltage_pu for bus in rows]),
        load_pu=p + 1j * q,
        current_share=p_current + 1j * q_current,
        impedance_share=p_impedance + 1j * q_impedance,
        fixed_injection_pu=np.array([bus.injection for bus in rows]) / base_mva - (p_fixed + 1j * q_fixed),
        shunt_pu=np.array([bus.shunt for bus in rows]) / base_mva + (g - 1j * b),
        v_min_pu=np.array([bus.v_min_pu for bus in rows]),
        v_max_pu=np.array([bus.v_max_pu for bus in rows]),
        area=np.array([bus.area for bus in rows], np.int64),
        zone=np.array([bus.zone for bus in rows], np.int64),
    )


def _shares(power: FloatArray, current: FloatArray, impedance: FloatArray) -> tuple[FloatArray, ...]:
    """The total and its two shares; then what becomes a fixed power and a shunt, where the parts cancel."""
    cancels = np.abs(power + current + impedance) < 1e-9
    total = np.where(cancels, current, power + current + impedance)
    divisor = np.where(total == 0, 1, total)
    return total, current / divisor, impedance * ~cancels / divisor, power * cancels, impedance * cancels
