"""Node-breaker data. Where open switches part a bus, its equipment moves to a bus for each section.

Equipment that is alone in its section is out of service. So is a line that is open at one end.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from scipy.cluster.hierarchy import DisjointSet

from nosepoint.errors import InputError
from nosepoint.grid.network import BusKind
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BranchRow, BusRow
from nosepoint.wording import listed, quoted

# By a terminal's type: its sections of the file, how many other buses name it, and the field of its id.
_EQUIPMENT = {
    "L": (("load",), 0, 1),
    "F": (("fixed shunt",), 0, 1),
    "M": (("generator",), 0, 1),
    "S": (("switched shunt",), 0, 1),
    "I": (("induction machine",), 0, 1),
    "B": (("branch", "switching device"), 1, 2),
    "2": (("transformer",), 1, 3),
    "3": (("transformer",), 2, 3),
    "D": (("two-terminal DC",), 0, 0),
    "V": (("VSC",), 0, 0),
    "N": (("multi-terminal DC",), 0, 0),
    "A": (("FACTS",), 0, 0),
}
_Key = tuple[str, int, tuple[int, ...], str]  # type, bus, other buses, id
_Field = tuple[Record, int]


def apply_switching(raw: RawFile, buses: BusTable) -> list[BranchRow]:
    """Rewrites the bus numbers in the equipment's records. Returns the ties between different buses."""
    moves: list[tuple[Record, BusRow]] = []
    ties: list[BranchRow] = []
    parts = (raw.sections[name] for name in ("node", "node switch", "terminal"))
    for nodes, switches, terminals in zip(*parts, strict=True):
        ties += _substation(nodes, switches, terminals, buses, moves)
    fields = dict(_bus_fields(raw)) if moves else {}
    for terminal, bus in moves:
        kind = terminal.text(2).upper()
        count = _EQUIPMENT[kind][1] if kind in _EQUIPMENT else 0
        others = tuple(sorted(terminal.whole(3 + index, "J") for index in range(count)))
        label = (
            ""
            if kind == "S" and raw.version < 35
            else next(filter(None, terminal.fields[3 + count :][::-1]), "1")
        )
        if (field := fields.get((kind, terminal.whole(0, "I"), others, label.upper()))) is None:
            raise terminal.error(f"no equipment of type {quoted(kind)} in the case matches this terminal.")
        field[0].fields[field[1]] = str(bus.number)
    if sections := dict.fromkeys(f"{bus.number} (of {terminal.text(0)})" for terminal, bus in moves):
        raw.notes.append(f"Open switches part buses. The sections are added as buses {listed(sections)}.")
    return ties


def coordinates_deg(raw: RawFile) -> Iterator[tuple[int, float, float]]:
    """Writers give 0, 0 for a substation that they cannot place."""
    for (substation,), nodes in zip(raw.sections["place"], raw.sections["node"], strict=True):
        with suppress(InputError):  # a drawing is no reason to refuse a case
            latitude, longitude = substation.real(2, "LATI"), substation.real(3, "LONG")
            if (latitude or longitude) and abs(latitude) <= 90:
                yield from {(node.whole(2, "I"), latitude, longitude) for node in nodes}


def _substation(
    nodes: list[Record],
    switches: list[Record],
    terminals: list[Record],
    buses: BusTable,
    moves: list[tuple[Record, BusRow]],
) -> Iterator[BranchRow]:
    bus_of = {node.whole(0, "NI"): buses.at(node, 2, "I") for node in nodes}
    live = {node.whole(0, "NI") for node in nodes if node.is_on(3, "STATUS")}
    joined, between_buses = DisjointSet(bus_of), []

    def node_at(record: Record, index: int) -> int:
        if (number := record.whole(index, "NI")) not in bus_of:
            raise record.error(f"node {number} is not in this substation.")
        return number

    for switch in switches:
        start, end = node_at(switch, 0), node_at(switch, 1)
        if switch.code(5, "STATUS", range(3)) and {start, end} <= live:
            if bus_of[start] is bus_of[end]:
                joined.merge(start, end)
            else:
                between_buses.append((switch, start, end))
    attached: dict[int, list[Record]] = defaultdict(list)
    for terminal in terminals:
        attached[joined[node_at(terminal, 1)]].append(terminal)
    for switch, *ends in between_buses:
        for end in ends:
            attached[joined[end]].append(switch)
    section_bus = _sections(attached, bus_of, live, buses)
    for section, bus in section_bus.items():
        if bus is not bus_of[section]:
            moves += [(record, bus) for record in attached[section] if record in terminals]
    for switch, start, end in between_buses:
        from_bus, to_bus = section_bus[joined[start]], section_bus[joined[end]]
        yield BranchRow(switch.text(2), from_bus, to_bus, 0, place=switch.place)


def _sections(
    attached: dict[int, list[Record]], bus_of: dict[int, BusRow], live: set[int], buses: BusTable
) -> dict[int, BusRow]:
    """The section with the most equipment keeps the bus's number. On a slack bus, one with a machine does."""

    def rank(section: int) -> tuple[bool, int]:
        has_machine = any(record.text(2).upper() == "M" for record in attached[section])
        count = len(attached[section])
        return bus_of[section].kind == BusKind.SLACK and has_machine and count > 1, count

    section_bus, taken = {}, set()
    for section in sorted(attached, key=rank, reverse=True):
        bus = bus_of[section]
        if bus.kind != BusKind.ISOLATED and (bus.number in taken or section not in live):
            is_live = len(attached[section]) > 1 and section in live
            bus = buses.add_section(bus, min(bus.kind, BusKind.GENERATOR) if is_live else BusKind.ISOLATED)
        taken.add(bus.number)
        section_bus[section] = bus
    return section_bus


def _bus_fields(raw: RawFile) -> Iterator[tuple[_Key, _Field]]:
    """Every field that attaches equipment to a bus."""
    for kind, (sections, other_count, label_at) in _EQUIPMENT.items():
        for lines in (lines for section in sections for lines in raw.sections[section]):
            first = lines[0]
            if kind in "DVN":
                ends = [(line, 0) for line in lines[1 : 1 + first.whole(1, "NCONV") if kind == "N" else 3]]
            else:
                ends = [(first, at) for at in ((1, 2) if kind == "A" else range(1 + other_count))]
            label = "" if kind == "S" and raw.version < 35 else first.text(label_at, "1").upper()
            numbers = [abs(record.whole(at, "I")) for record, at in ends]
            for index, field in enumerate(ends):
                others = tuple(sorted(numbers[:index] + numbers[index + 1 :])) if other_count else ()
                yield (kind, numbers[index], others, label), field
