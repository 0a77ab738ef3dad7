"""Assembles a network from the sections of a RAW file."""

from dataclasses import replace

from nosepoint.grid.network import Network
from nosepoint.grid.raw.branches import mark_ties, read_lines
from nosepoint.grid.raw.buses import BusTable, add_loads
from nosepoint.grid.raw.converters import ordered_injections, regulating_converters, with_injections
from nosepoint.grid.raw.facts import series_elements, shunt_converters
from nosepoint.grid.raw.generators import note_regulation, read_machines
from nosepoint.grid.raw.sections import split_sections
from nosepoint.grid.raw.shunts import add_fixed_shunts, add_switched_shunts
from nosepoint.grid.raw.substations import apply_switching, coordinates_deg
from nosepoint.grid.raw.tap_changers import read_tap_changers
from nosepoint.grid.raw.transformers import read_transformers
from nosepoint.grid.rows import Rows
from nosepoint.wording import listed

_IGNORED = (
    *("system-wide", "voltage droop control", "area", "multi-section line"),
    *("zone", "inter-area transfer", "owner", "GNE"),
)


def read_raw(name: str, text: str, source: str) -> Network:
    """What has no row of its own in the file's generator and branch data comes after those that have."""
    raw = split_sections(text, source)
    rows = Rows(name, raw.base_mva, raw.notes)
    buses = BusTable(raw, rows)
    ties = apply_switching(raw, buses)
    add_loads(raw, buses)
    add_fixed_shunts(raw, buses)
    rows.units = [*read_machines(raw, buses), *regulating_converters(raw, buses)]
    rows.units += shunt_converters(raw, buses)
    add_switched_shunts(raw, buses, rows)
    lines, transformers = list(read_lines(raw, buses)), list(read_transformers(raw, buses))
    rows.branches = [*lines, *(row for row, _ in transformers), *series_elements(raw, buses), *ties]
    mark_ties(rows.branches)
    injections = ordered_injections(raw, buses)
    note_regulation(rows.units, raw)
    rows.tap_changers = read_tap_changers(raw, buses, transformers, len(lines))
    if buses.star_points:
        numbers = listed(bus.number for bus in buses.star_points)
        raw.notes.append(f"Added as the star points of three-winding transformers: buses {numbers}.")
    if ignored := [section for section in _IGNORED if raw.sections[section]]:
        raw.notes.append(f"Ignored: {', '.join(ignored)} data.")
    network = with_injections(rows.network(source), injections)
    return replace(network, coordinates_deg=tuple(coordinates_deg(raw)))
