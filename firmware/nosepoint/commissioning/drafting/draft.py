"""Writes the guesses out as a site file, and marks those that are in doubt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nosepoint.c37118.samples import Sample
from nosepoint.commissioning.drafting.buses import BusGuesser
from nosepoint.commissioning.drafting.outlets import Outlets, Pairing
from nosepoint.commissioning.drafting.quantities import Quantity, Source, read_sources
from nosepoint.commissioning.drafting.scaling import Scaling, guess_scaling
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.site.circuits import circuits_at
from nosepoint.site.generate import inline
from nosepoint.site.streams import StreamSettings

MARK = "GUESS"
_HEADING = f"""\
# A first site file, from `nosepoint init`. Compare each {MARK} with the drawings, then run
#     nosepoint check THIS_FILE [RECORDING...]
"""
_FOOTING = """\

# The protection scheme. In shadow mode, the default, it decides and logs but drives nothing.
# sps:
#   mode: shadow
#   alarm_below_percent: 10
#   trip_below_percent: 4
#   delay_s: 1.0
"""


@dataclass(frozen=True)
class Draft:
    text: str
    stations: int
    guesses: int
    unused: int  # phasors that were given no place


@dataclass(frozen=True)
class _Yaml:
    text: str
    guess: str | None = None

    def __str__(self) -> str:
        line = f"{self.text:<36} # {MARK}: {self.guess}" if self.guess else self.text
        return "".join(character if character.isprintable() else "?" for character in line)


def draft_site(
    samples: Sequence[Sample],
    point: OperatingPoint | None,
    case: str | None,
    streams: Sequence[StreamSettings],
) -> Draft:
    """`point` is the case, solved if possible, or None for no network. `case` is its name or path."""
    sources = read_sources(samples)
    pmus = list(_with_network(sources, point) if point else _without_network(sources))
    network = f"network: {inline(case)}" if point else "# network: CASE   # without one: local estimates only"
    lines = [_Yaml(network), *_streams(streams, samples), _Yaml("pmus:"), *pmus]
    text = _HEADING + "".join(f"{line}\n" for line in lines) + _FOOTING
    unused = sum(line.text.lstrip().startswith("# unused") for line in pmus)
    return Draft(text, len(sources), sum(line.guess is not None for line in lines), unused)


def _streams(streams: Sequence[StreamSettings], samples: Sequence[Sample]) -> Iterator[_Yaml]:
    if streams:
        yield _Yaml("streams:")
        yield from (_Yaml(f"  - {inline(stream.model_dump(exclude_defaults=True))}") for stream in streams)
        return
    yield _Yaml("# streams:                # needed for a live run")
    # A spreadsheet has no IDCODE: the number that it is given lies beyond theirs.
    recorded = {sample.layout.stream_id for sample in samples if sample.layout.stream_id < 2**16}
    for stream_id in sorted(recorded) or [1]:
        yield _Yaml(f'#   - {{url: "tcp://HOST:4712", id: {stream_id}}}')


def _with_network(sources: list[Source], point: OperatingPoint) -> Iterator[_Yaml]:
    network, outlets = point.network, Outlets(point)
    guesser = BusGuesser(outlets)
    buses = guesser.guess(sources)
    guesser.settle_bases(sources, buses)
    seen_pu = guesser.voltages_seen(sources, buses)
    for source in sources:
        if source.key not in buses:
            yield _Yaml(f"  # unused: the station {inline(source.key)}, for which no bus is left")
            continue
        bus, reason = buses[source.key]
        scaling = guesser.scaling(source, bus)
        pairing = outlets.pair(bus, source.currents, scaling, seen_pu)
        if not source.voltages and not pairing.outlets:
            yield _Yaml(f"  # unused: the station {inline(source.key)}, which has no voltage")
            continue
        yield from _head(source)
        yield _Yaml(f"    bus: {network.buses.number[bus]}", reason)
        yield from _voltage(source, scaling, network.buses.base_kv[bus] <= 0)
        yield from _currents(pairing, network, bus)
        yield from _leftovers(source, [one for one in source.currents if one not in pairing.outlets])


def _without_network(sources: list[Source]) -> Iterator[_Yaml]:
    for source in sources:
        yield from _head(source)
        yield from _voltage(source, guess_scaling(source, 0), needs_base=True)
        if len(source.currents) == 1:
            yield _Yaml(
                f"    load: {_entry(source.currents[0], {})}", "its only current; it must flow to a load"
            )
        elif source.currents:
            yield _Yaml("    branches:", "make one of these `load`, if it is the whole load")
            for current in source.currents:
                yield _Yaml(f"      {inline(current.label)}: {inline(_phases(current))}")
        yield from _leftovers(source, [])


def _head(source: Source) -> Iterator[_Yaml]:
    yield _Yaml(f"  {inline(source.key)}:")
    if source.has_namesake:
        yield _Yaml(f"    station: {inline(source.station.name)}")
        yield _Yaml(f"    id: {source.station.idcode}")


def _voltage(source: Source, scaling: Scaling, needs_base: bool) -> Iterator[_Yaml]:
    if needs_base:
        has_data = abs(scaling.voltage_pu) > 0
        reason = "from its voltage, taken as primary and to neutral" if has_data else "no data"
        yield _Yaml(f"    base_kv: {inline(float(scaling.base_kv))}", reason)
    if source.voltages:
        voltage = source.voltages[0]
        reasons = [scaling.reason, "the first of its largest voltages" if source.voltages[1:] else None]
        yield _Yaml(f"    voltage: {_entry(voltage, scaling.keys)}", "; ".join(filter(None, reasons)) or None)


def _currents(pairing: Pairing, network: Network, bus: int) -> Iterator[_Yaml]:
    ratio: dict[str, object] = {} if pairing.ratio == 1 else {"ratio": pairing.ratio}
    caveat = "secondary values, so take the ratio from the nameplate" if ratio else ""
    branches = []
    for current, (outlet, reason) in pairing.outlets.items():
        doubt = "; ".join(filter(None, (reason, caveat))) or None
        if outlet.key != "branches":
            yield _Yaml(f"    {outlet.key}: {_entry(current, ratio)}", doubt)
            continue
        keys = {**circuits_at(network, bus)[outlet.branch], **_phases(current), **ratio}
        target = inline(keys if len(keys) > 1 else keys["to"])
        branches.append(_Yaml(f"      {inline(current.label)}: {target}", doubt))
    if branches:
        yield from (_Yaml("    branches:"), *branches)


def _leftovers(source: Source, currents: list[Quantity]) -> Iterator[_Yaml]:
    for unit, quantities in (("V", source.voltages[1:]), ("A", currents)):
        for quantity in quantities:
            size = f"{abs(quantity.value):.6g} {unit}" if abs(quantity.value) >= 0 else "no data"
            yield _Yaml(f"    # unused: {inline(quantity.label)} ({size})")
    if bits := [name for name in source.station.digital_names if name]:
        listed = ", ".join(bits[:8]) + (", ..." if bits[8:] else "")
        yield _Yaml(f"    # bits, for `breakers: {{NAME: FAR_BUS}}`: {listed}")


def _phases(quantity: Quantity) -> dict[str, object]:
    return {"phases": quantity.names} if quantity.names[1:] else {}


def _entry(quantity: Quantity, keys: dict[str, object]) -> str:
    names = _phases(quantity) or {"channel": quantity.names[0]}
    return inline(names | keys) if keys else inline(*names.values())
