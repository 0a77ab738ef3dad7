"""Says which of a site's names the data do not hold, and what they hold instead."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from nosepoint.c37118.samples import Station
from nosepoint.measurements.matching import ABSENT, AMBIGUOUS, Matcher, find_name
from nosepoint.site.section import suggest
from nosepoint.site.wiring import Wiring


@dataclass(frozen=True)
class Mismatch:
    station: str
    channel: str | None  # None when the whole station is meant
    problem: str

    def __str__(self) -> str:
        channel = f", channel '{self.channel}'" if self.channel else ""
        return f"Station '{self.station}'{channel}: {self.problem}"


def find_mismatches(wiring: Wiring, seen: Iterable[Station], matched: Sequence[bool]) -> Iterator[Mismatch]:
    """`matched` says, for each of the site's stations, whether it was ever found without doubt."""
    matcher = Matcher(wiring)
    sources: list[list[Station]] = [[] for _ in wiring.pmus]
    unused = []
    for station in seen:
        entries = matcher.entries_for(station)
        if not entries:
            unused.append(station)
        for entry in entries:
            sources[entry].append(station)

    for entry, (key, pmu) in enumerate(zip(wiring.channels.stations, wiring.pmus, strict=True)):
        if not sources[entry]:
            yield Mismatch(key, None, _absent_station(pmu.station or key, pmu.id, unused))
        elif not matched[entry]:
            codes = ", ".join(str(code) for code in sorted({station.idcode for station in sources[entry]}))
            problem = f"several PMUs have this name (IDCODE {codes}). Add 'id: ...' to say which is meant."
            yield Mismatch(key, None, problem)

    wanted = [(wire.station, name, "phasor") for wire in wiring.wires for name in wire.phasor_names]
    wanted += [(contact.station, contact.name, "digital") for contact in wiring.contacts]
    for entry, name, kind in wanted:
        offers = [getattr(station, f"{kind}_names") for station in sources[entry]]
        if offers and (lack := _absent_channel(name, offers, kind)):
            yield Mismatch(wiring.channels.stations[entry], name, lack)


def _absent_station(name: str, idcode: int | None, unused: list[Station]) -> str:
    namesakes = [station.idcode for station in unused if find_name(name, [station.name]) == 0]
    if namesakes:
        return f"its IDCODE in the data is {namesakes[0]}, not {idcode}. Correct 'id'."
    hint = suggest(name, [station.name for station in unused], "other stations") if unused else ""
    return f"the data hold no station of this name. {hint or 'Check that its stream or file is included.'}"


def _absent_channel(name: str, offers: list[Sequence[str]], kind: str) -> str | None:
    found = {find_name(name, names) for names in offers}
    if not found <= {ABSENT, AMBIGUOUS}:
        return None
    if AMBIGUOUS in found:
        return f"the station has several {kind} channels of this name. Rename them in the PMU."
    hint = suggest(name, [other for names in offers for other in names if other], f"{kind} channels")
    return f"the station has no {kind} channel of this name. {hint}"
