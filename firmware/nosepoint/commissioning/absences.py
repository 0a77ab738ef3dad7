"""Findings about whether the data arrive at all: names, flags, time stamps and frozen values."""

from collections.abc import Iterable, Iterator

import numpy as np

from nosepoint.commissioning.findings import Finding
from nosepoint.commissioning.stamps import Stamps
from nosepoint.commissioning.survey import Survey
from nosepoint.measurements.matching import Matcher
from nosepoint.measurements.records import PmuState
from nosepoint.site.loader import LoadedSite
from nosepoint.wording import utc_text

_MOST_FLAGGED_SHARE = 0.1
_FLAGS = {
    PmuState.INVALID: "are flagged as bad, or are a concentrator's filler. Check the PMU and its link.",
    PmuState.UNSYNCHRONISED: "are flagged as unsynchronised. Check its clock and antenna.",
}


def find_absences(site: LoadedSite, survey: Survey, stamps: Iterable[Stamps]) -> Iterator[Finding]:
    """At most one finding for a station or a phasor: the most basic."""
    matcher = Matcher(site.wiring)
    stamps_of = {
        entry: stream
        for stream in stamps
        for source in stream.layout.stations
        for entry in matcher.entries_for(source)
    }
    unmatched = {(mismatch.station, mismatch.channel): mismatch.problem for mismatch in survey.mismatches}
    owner = site.channels.station[survey.slot_channel]
    has_values = ~np.isnan(survey.steady.mean) | (survey.frozen_s > 0)
    alive = np.bincount(owner, has_values, len(site.wiring.pmus)) > 0
    names = [name for wire in site.wiring.wires for name in wire.phasor_names]
    for entry, station in enumerate(site.channels.stations):
        absent = {channel: problem for (name, channel), problem in unmatched.items() if name == station}
        own = np.flatnonzero(owner == entry).tolist()
        slots = {names[slot]: slot for slot in own if names[slot] not in absent}
        if finding := _skewed(station, stamps_of.get(entry), site.settings.concentrator.clock_tolerance_s):
            yield finding
            continue
        yield from (Finding(station, channel, "name", problem) for channel, problem in absent.items())
        if None in absent:
            continue
        if finding := _flagged(station, survey.state_counts[entry].tolist()):
            yield finding
        elif not alive[entry] and slots:
            yield _no_common_time(station, stamps_of.get(entry))
        else:
            yield from _frozen_or_missing(station, slots, survey)


def note_gaps(site: LoadedSite, survey: Survey) -> Iterator[str]:
    """No finding, since recordings need not start and end together."""
    missing = survey.state_counts[:, PmuState.MISSING].tolist()
    for station, count in zip(site.channels.stations, missing, strict=True):
        if _MOST_FLAGGED_SHARE * survey.frames < count < survey.frames:
            yield f"{station} is missing from {count} of {survey.frames} frames."


def _skewed(station: str, stamps: Stamps | None, tolerance_s: float) -> Finding | None:
    if stamps is None or abs(stamps.skew_s) <= tolerance_s:
        return None
    problem = (
        f"clock offset: its time stamps are {stamps.skew_s:+,.1f} s from those that arrive with them. "
        "Set its clock, and theirs, to UTC."
    )
    return Finding(station, None, "clock", problem)


def _flagged(station: str, counts: list[int]) -> Finding | None:
    reported = sum(counts) - counts[PmuState.MISSING]
    for state, problem in _FLAGS.items():
        if counts[state] > _MOST_FLAGGED_SHARE * reported:
            return Finding(
                station, None, state.name.lower(), f"{counts[state]} of its {reported} frames {problem}"
            )
    return None


def _no_common_time(station: str, stamps: Stamps | None) -> Finding:
    problem = "it has no data for the time in which most PMUs report."
    if stamps:
        first, last = (utc_text(time_ns // 10**9)[:19] for time_ns in (stamps.first_ns, stamps.last_ns))
        problem += f" Its stamps run from {first} UTC to {last} UTC."
    problem += " Check for a clock offset, a time zone or a wrong file."
    return Finding(station, None, "missing", problem)


def _frozen_or_missing(station: str, slots: dict[str, int], survey: Survey) -> Iterator[Finding]:
    for name, slot in slots.items():
        if survey.frozen_s[slot]:
            problem = (
                f"frozen: it repeats one value for {survey.frozen_s[slot]:.1f} s or more, while the "
                "grid moves. Check the PMU, and whether a concentrator holds the last value."
            )
            yield Finding(station, name, "frozen", problem)
        elif np.isnan(survey.steady.mean[slot]):
            problem = "it has no value, or a voltage of exactly zero, while its PMU reports. Check its input."
            yield Finding(station, name, "missing", problem)
