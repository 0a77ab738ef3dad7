"""What each station in the data measures: its phasors, with three phases taken as one quantity."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nosepoint.c37118.samples import Sample, Station, folded
from nosepoint.commissioning.survey import take_survey
from nosepoint.errors import InputError
from nosepoint.measurements.matching import find_name
from nosepoint.pdc.alignment import align
from nosepoint.site.loader import site_from_mapping
from nosepoint.site.wiring import POSITIVE_SEQUENCE

_BETWEEN_PHASES = (("ab", "bc", "ca"), ("12", "23", "31"))
_PHASE_MARKS = (*_BETWEEN_PHASES, "abc", "123", "rst", "ryb", "uvw")


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]  # one channel, or phases A, B and C
    value: complex  # as reported; NaN when the data hold none
    between_phases: bool = False

    @property
    def label(self) -> str:
        return "/".join(self.names)


@dataclass(frozen=True)
class Source:
    key: str  # its name in the site file
    station: Station
    has_namesake: bool
    voltages: list[Quantity]  # the largest first
    currents: list[Quantity]


def read_sources(samples: Sequence[Sample]) -> list[Source]:
    stations = _stations(samples)
    if not stations:
        raise InputError("The data hold no phasors. Give a stream or a recording that has some.")
    namesakes = Counter(folded(station.name) for station in stations.values())
    values = _steady_values(stations, samples)
    sources = []
    for key, station in stations.items():
        kinds = _kinds(station)
        voltages, currents = (
            _combine({name: value for name, value in values[key].items() if kinds[name] == kind})
            for kind in ("voltage", "current")
        )
        # Voltages within a few percent keep their order, so that noise does not choose among them.
        voltages.sort(key=lambda voltage: -round(np.log(np.nan_to_num(abs(voltage.value)) + 1e-9) * 4))
        sources.append(Source(key, station, namesakes[folded(station.name)] > 1, voltages, currents))
    return sources


def _stations(samples: Sequence[Sample]) -> dict[str, Station]:
    """A station that is spread over several files gets the phasors of them all."""
    latest: dict[tuple[str, int], Station] = {}
    for layout in dict.fromkeys(sample.layout for sample in samples):
        for station in (one for one in layout.stations if one.name and _distinct_names(one)):
            known = latest.setdefault((folded(station.name), station.idcode), station)
            if known is not station:
                kinds = _kinds(known) | _kinds(station)
                merged = replace(known, phasor_names=tuple(kinds), phasor_kinds=tuple(kinds.values()))
                latest[folded(station.name), station.idcode] = merged
    names = Counter(name for name, _ in latest)
    return {
        station.name if names[name] == 1 else f"{station.name} {idcode}": station
        for (name, idcode), station in latest.items()
    }


def _kinds(station: Station) -> dict[str, Literal["voltage", "current"]]:
    kinds = dict(zip(station.phasor_names, station.phasor_kinds, strict=True))
    return {name: kinds[name] for name in _distinct_names(station)}


def _distinct_names(station: Station) -> list[str]:
    folded_names = [folded(name) for name in station.phasor_names]
    return [name for name in station.phasor_names if name and find_name(folded(name), folded_names) >= 0]


def _steady_values(stations: dict[str, Station], samples: Sequence[Sample]) -> dict[str, dict[str, complex]]:
    """Files that do not overlap in time take one pass each."""
    values = {key: dict.fromkeys(_distinct_names(one), complex("nan")) for key, one in stations.items()}
    waiting = list(stations)
    while waiting:
        pmus = {
            key: {"station": stations[key].name, "id": stations[key].idcode, "base_kv": 1}
            | {"branches": dict.fromkeys(values[key])}
            for key in waiting
        }
        means = iter(take_survey(site_from_mapping({"pmus": pmus}), align(samples)).steady.mean.tolist())
        values |= {key: {name: next(means) for name in values[key]} for key in waiting}
        unknown = [key for key in waiting if np.isnan(list(values[key].values())).all()]
        waiting = unknown if len(unknown) < len(waiting) else []
    return values


def _combine(phasors: dict[str, complex]) -> list[Quantity]:
    """Where a PMU sends a positive sequence beside its phases, that one is kept."""
    singles = dict(phasors)
    triples = []
    for names, marks in _triples(list(phasors)):
        if singles.keys() >= set(names) and (order := _phase_order(names, phasors, marks == "abc")):
            value = complex(np.dot(POSITIVE_SEQUENCE, [singles.pop(name) for name in order]))
            triples.append(Quantity(order, value, marks in _BETWEEN_PHASES))
    return [Quantity((name,), value) for name, value in singles.items()] + [
        triple
        for triple in triples
        if not any(abs(value - triple.value) < 0.002 * abs(value) for value in singles.values())
    ]


def _triples(names: list[str]) -> Iterator[tuple[tuple[str, ...], Sequence[str]]]:
    """Names that differ in nothing but a mark of the phase."""
    by_folded = {name.casefold(): name for name in names}
    for marks in _PHASE_MARKS:
        for name in by_folded:
            for found in re.finditer(marks[0], name):
                siblings = [name[: found.start()] + mark + name[found.end() :] for mark in marks]
                if all(sibling in by_folded for sibling in siblings):
                    yield tuple(by_folded[sibling] for sibling in siblings), marks


def _phase_order(names: tuple[str, ...], phasors: dict[str, complex], surely: bool) -> tuple[str, ...] | None:
    """Lines 1, 2 and 3 are named like phases too, but do not lie 120° apart."""
    for order in (names, (names[0], names[2], names[1])):
        parts = np.multiply(POSITIVE_SEQUENCE, [phasors[name] for name in order])
        if abs(parts.sum()) > 0.9 * np.abs(parts).sum() and np.abs(parts).min() > 0.5 * np.abs(parts).max():
            return order
    return names if surely else None
