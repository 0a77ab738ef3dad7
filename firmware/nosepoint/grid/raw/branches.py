"""Lines and switching devices."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BranchRow
from nosepoint.grid.ties import TIE_THRESHOLD_PU

_MOST_FIELDS_BEFORE_34 = 24


def ratings_mva(record: Record, at: int) -> tuple[float, float]:
    """The first two: normal and emergency. A 0 is no rating."""
    normal = abs(record.limit(at, "RATEA", 0)) or math.inf
    return normal, abs(record.limit(at + 1, "RATEB", 0)) or normal


def read_lines(raw: RawFile, buses: BusTable) -> Iterator[BranchRow]:
    shunts_at = 19 if raw.version >= 34 else 9
    for record in raw.records("branch"):
        if not _fits_version(record, raw.version):
            raise record.error(f"this is not a branch of version {raw.version}. Correct REV on line 1.")
        normal_mva, emergency_mva = ratings_mva(record, 6 + (raw.version >= 34))
        yield BranchRow(
            place=record.place,
            from_bus=buses.at(record, 0, "I"),
            to_bus=buses.at(record, 1, "J"),
            label=record.text(2, "1"),
            impedance_pu=complex(record.real(3, "R"), record.real(4, "X", None)),
            in_service=record.is_on(shunts_at + 4, "ST"),
            charging_pu=record.real(5, "B"),
            from_shunt_pu=complex(record.real(shunts_at, "GI"), record.real(shunts_at + 1, "BI")),
            to_shunt_pu=complex(record.real(shunts_at + 2, "GJ"), record.real(shunts_at + 3, "BJ")),
            rating_mva=normal_mva,
            emergency_rating_mva=emergency_mva,
        )
    rating_sets = {record.text(0): ratings_mva(record, 2) for record in raw.records("rating set")}
    for record in raw.records("switching device"):
        start, end = buses.at(record, 0, "I"), buses.at(record, 1, "J")
        if raw.version >= 36:
            status_at, ratings = 5, rating_sets.get(record.text(4), (math.inf, math.inf))
        else:
            status_at, ratings = 16, ratings_mva(record, 4)
        is_closed = record.code(status_at, "STAT", range(3)) != 0  # 2 is stuck closed
        row = BranchRow(record.text(2, "1"), start, end, 1j * record.real(3, "X"), is_closed)
        yield replace(row, rating_mva=ratings[0], emergency_rating_mva=ratings[1], place=record.place)


def _fits_version(record: Record, version: int) -> bool:
    """Version 34 put a name and twelve ratings where there were three ratings."""
    is_long = any(record.fields[_MOST_FIELDS_BEFORE_34:])
    has_name = not re.fullmatch(r"[\d.]+(?:[eE]\+?\d+)?", record.text(6))
    return (is_long or has_name) if version >= 34 else not is_long


def mark_ties(rows: list[BranchRow]) -> None:
    for row in rows:
        impedance = row.impedance_pu
        row.is_tie = not row.is_transformer and impedance.real == 0 and abs(impedance) <= TIE_THRESHOLD_PU
        # PSS/E drops a tie's reactance, and other programs keep it. The stored voltages show which it was.
        if row.is_tie and row.from_bus.voltage_pu == row.to_bus.voltage_pu:
            row.impedance_pu = 0
