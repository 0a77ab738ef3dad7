"""Assembles a network from the sections of a RAW file."""

from nosepoint.grid.network import Network
from nosepoint.grid.raw.branches import finished_branches, read_lines
from nosepoint.grid.raw.buses import BusTable, add_loads, finished_buses
from nosepoint.grid.raw.converters import ordered_injections, regulating_converters, with_injections
from nosepoint.grid.raw.facts import series_elements, shunt_converters
from nosepoint.grid.raw.generators import finished_generators, read_machines
from nosepoint.grid.raw.sections import RawFile, split_sections
from nosepoint.grid.raw.shunts import add_fixed_shunts, read_switched_shunts
from nosepoint.grid.raw.substations import apply_switching, coordinates_deg
from nosepoint.grid.raw.tap_changers import read_tap_changers
from nosepoint.grid.raw.transformers import read_transformers
from nosepoint.grid.validation import Locate, Table, validated
from nosepoint.wording import listed

_IGNORED = (
    *("system-wide", "voltage droop control", "area", "multi-section line"),
    *("zone", "inter-area transfer", "owner", "GNE"),
)


def read_raw(name: str, text: str, source: str) -> Network:
    """What has no row of its own in the file's generator and branch data comes after those that have."""
    raw = split_sections(text, source)
    buses = BusTable(raw)
    ties = apply_switching(raw, buses)
    add_loads(raw, buses)
    add_fixed_shunts(raw, buses)
    units = read_machines(raw, buses)
    banks, svcs = read_switched_shunts(raw, buses)
    units += [*regulating_converters(raw, buses), *shunt_converters(raw, buses), *svcs]
    lines, transformers = list(read_lines(raw, buses)), list(read_transformers(raw, buses))
    rows = [*lines, *(row for row, _ in transformers), *series_elements(raw, buses), *ties]
    injections = ordered_injections(raw, buses)
    network = Network(
        name=name,
        base_mva=raw.base_mva,
        buses=finished_buses(buses, raw.base_mva),
        branches=finished_branches(rows, raw.base_mva),
        generators=finished_generators(units, raw),
        tap_changers=read_tap_changers(raw, buses, transformers, len(lines)),
        switched_shunts=banks,
        coordinates_deg=tuple(coordinates_deg(raw)),
        notes=(*raw.notes, *_notes(raw, buses)),
    )
    places: dict[Table, Locate] = {
        "bus": lambda row: buses.rows[row].record.place,
        "branch": lambda row: rows[row].record.place,
        "generator": lambda row: units[row].record.place,
    }
    return with_injections(validated(network, source, places), injections)


def _notes(raw: RawFile, buses: BusTable) -> list[str]:
    notes = []
    if buses.star_points:
        numbers = listed(bus.number for bus in buses.star_points)
        notes.append(f"Added as the star points of three-winding transformers: buses {numbers}.")
    if ignored := [section for section in _IGNORED if raw.sections[section]]:
        notes.append(f"Ignored: {', '.join(ignored)} data.")
    return notes
