"""Lines and switching devices, and the table that they share with transformers."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nosepoint.grid.network import Branches
from nosepoint.grid.raw.buses import BusTable, RawBus
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.ties import TIE_THRESHOLD_PU

_MOST_FIELDS_BEFORE_34 = 24


class RawBranch(NamedTuple):
    record: Record
    start: RawBus
    end: RawBus
    label: str
    impedance_pu: complex
    is_on: bool
    charging_pu: float = 0.0
    from_shunt_pu: complex = 0j
    to_shunt_pu: complex = 0j
    tap: complex | None = None  # None for a line
    ratings_mva: tuple[float, float] = (math.inf, math.inf)


def ratings_mva(record: Record, at: int) -> tuple[float, float]:
    """The first two: normal and emergency. A 0 is no rating."""
    normal = abs(record.limit(at, "RATEA", 0)) or math.inf
    return normal, abs(record.limit(at + 1, "RATEB", 0)) or normal


def read_lines(raw: RawFile, buses: BusTable) -> Iterator[RawBranch]:
    shunts_at = 19 if raw.version >= 34 else 9
    for record in raw.records("branch"):
        if not _fits_version(record, raw.version):
            raise record.error(f"this is not a branch of version {raw.version}. Correct REV on line 1.")
        yield RawBranch(
            record=record,
            start=buses.at(record, 0, "I"),
            end=buses.at(record, 1, "J"),
            label=record.text(2, "1"),
            impedance_pu=complex(record.real(3, "R"), record.real(4, "X", None)),
            is_on=record.is_on(shunts_at + 4, "ST"),
            charging_pu=record.real(5, "B"),
            from_shunt_pu=complex(record.real(shunts_at, "GI"), record.real(shunts_at + 1, "BI")),
            to_shunt_pu=complex(record.real(shunts_at + 2, "GJ"), record.real(shunts_at + 3, "BJ")),
            ratings_mva=ratings_mva(record, 6 + (raw.version >= 34)),
        )
    rating_sets = {record.text(0): ratings_mva(record, 2) for record in raw.records("rating set")}
    for record in raw.records("switching device"):
        start, end = buses.at(record, 0, "I"), buses.at(record, 1, "J")
        if raw.version >= 36:
            status_at, ratings = 5, rating_sets.get(record.text(4), (math.inf, math.inf))
        else:
            status_at, ratings = 16, ratings_mva(record, 4)
        is_closed = record.code(status_at, "STAT", range(3)) != 0  # 2 is stuck closed
        reactance = record.real(3, "X")
        yield RawBranch(
            record, start, end, record.text(2, "1"), 1j * reactance, is_closed, ratings_mva=ratings
        )


def _fits_version(record: Record, version: int) -> bool:
    """Version 34 put a name and twelve ratings where there were three ratings."""
    is_long = any(record.fields[_MOST_FIELDS_BEFORE_34:])
    has_name = not re.fullmatch(r"[\d.]+(?:[eE]\+?\d+)?", record.text(6))
    return (is_long or has_name) if version >= 34 else not is_long


def _is_tie(row: RawBranch) -> bool:
    return row.tap is None and row.impedance_pu.real == 0 and abs(row.impedance_pu) <= TIE_THRESHOLD_PU


def finished_branches(rows: list[RawBranch], base_mva: float) -> Branches:
    # PSS/E drops the reactance of a tie, and other programs keep it. The stored voltages show which it was.
    impedances = [
        0 if _is_tie(row) and row.start.voltage_pu == row.end.voltage_pu else row.impedance_pu for row in rows
    ]
    normal, emergency = np.array([row.ratings_mva for row in rows]).reshape(-1, 2).T / base_mva
    return Branches(
        from_bus=np.array([row.start.position for row in rows], np.int64),
        to_bus=np.array([row.end.position for row in rows], np.int64),
        impedance_pu=np.array(impedances, complex),
        charging_pu=np.array([row.charging_pu for row in rows]),
        from_shunt_pu=np.array([row.from_shunt_pu for row in rows], complex),
        to_shunt_pu=np.array([row.to_shunt_pu for row in rows], complex),
        tap=np.array([1 if row.tap is None else row.tap for row in rows], complex),
        is_transformer=np.array([row.tap is not None for row in rows], bool),
        in_service=np.array([row.is_on for row in rows], bool),
        label=tuple(row.label for row in rows),
        is_tie=np.array(list(map(_is_tie, rows)), bool),
        rating_pu=normal,
        emergency_rating_pu=emergency,
    )
