"""Buses, with the loads and shunts on them."""

from dataclasses import replace

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.network import BusKind
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BusRow, Rows
from nosepoint.wording import listed, quoted

_MOST_BUS_FIELDS = 13


class BusTable:
    def __init__(self, raw: RawFile, rows: Rows) -> None:
        self._rows, self._by_number = rows, dict[int, BusRow]()
        for record in raw.records("bus"):
            bus = rows.add_bus(_bus(record, raw.version))
            if self._by_number.setdefault(bus.number, bus) is not bus:
                raise record.error(f"bus {bus.number} is listed twice. Give each bus its own number.")
        if not self._by_number:
            raise InputError(f"{raw.source} has no buses. Is it a whole RAW file?")
        self.star_points: list[BusRow] = []
        self._last_number = 10 ** len(str(max(self._by_number)))
        star_count = sum(len(lines) == 5 for lines in raw.sections["transformer"])
        self._last_section = self._last_number + star_count

    def get(self, number: int) -> BusRow | None:
        return self._by_number.get(number)

    def at(self, record: Record, index: int, name: str) -> BusRow:
        """The bus that a field refers to. A minus sign only marks the metered end."""
        bus = self.get(abs(record.whole(index, name, None)))
        if bus is None:
            number = quoted(record.text(index))
            raise record.error(f"bus {number} is not in the bus data. Add it, or correct {name}.")
        return bus

    def add_section(self, whole: BusRow, kind: int) -> BusRow:
        """A part of a bus that open switches cut off. These are numbered after the star points."""
        self._last_section += 1
        name = f"{whole.name or whole.number} section"
        section = self._rows.add_bus(replace(whole, number=self._last_section, name=name, kind=kind))
        self._by_number[section.number] = section
        return section

    def add_star_point(self, record: Record, first: BusRow, voltage_pu: complex, is_live: bool) -> BusRow:
        self._last_number += 1
        name = f"star {'-'.join(record.fields[:3])} {record.text(3, '1')}"
        star = self._rows.add_bus_beside(first, name)
        star.number, star.voltage_pu, star.place = self._last_number, voltage_pu, record.place
        star.kind = BusKind.LOAD if is_live else BusKind.ISOLATED
        self.star_points.append(star)
        return star


def _bus(record: Record, version: int) -> BusRow:
    area_at, voltage_at = (6, 8) if version == 30 else (4, 7)
    if any(record.fields[_MOST_BUS_FIELDS:]):
        raise record.error("too many fields for a bus. Use decimal points, and end the bus data with a 0.")
    magnitude = record.positive(voltage_at, "VM", 1.0)
    has_limits = version >= 33
    return BusRow(
        place=record.place,
        number=abs(record.whole(0, "I", None)),
        name=record.text(1),
        kind=record.code(3, "IDE", range(1, 5)),
        base_kv=record.real(2, "BASKV"),
        voltage_pu=complex(magnitude * np.exp(1j * np.radians(record.real(voltage_at + 1, "VA")))),
        area=record.whole(area_at, "AREA", 1),
        zone=record.whole(area_at + 1, "ZONE", 1),
        v_max_pu=record.limit(9, "NVHI", 1.1) if has_limits else 1.1,
        v_min_pu=record.limit(10, "NVLO", 0.9) if has_limits else 0.9,
        shunt_mva=complex(record.real(4, "GL"), record.real(5, "BL")) if version == 30 else 0j,
    )


def add_loads(raw: RawFile, buses: BusTable) -> None:
    unscalable = []
    for record in raw.records("load"):
        bus = buses.at(record, 0, "I")
        if record.is_on(2, "STATUS"):
            bus.power_load_mva += complex(record.real(5, "PL"), record.real(6, "QL"))
            bus.current_load_mva += complex(record.real(7, "IP"), record.real(8, "IQ"))
            # YQ is a susceptance, and so negative for a load that draws reactive power.
            bus.impedance_load_mva += complex(record.real(9, "YP"), -record.real(10, "YQ"))
            if raw.version >= 34 and record.whole(16, "DGENF"):
                bus.fixed_injection_mva += complex(record.real(14, "DGENP"), record.real(15, "DGENQ"))
            if raw.version >= 32 and record.text(12) == "0":
                unscalable.append(bus.number)
    if unscalable:
        numbers = listed(dict.fromkeys(unscalable))
        raw.notes.append(f"Loads that are marked as fixed (SCALE 0) grow like the others: buses {numbers}.")
