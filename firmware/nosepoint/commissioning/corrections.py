"""What one channel needs, in words and as the line of the site file that supplies it."""

import cmath
import math
from dataclasses import dataclass, field

from nosepoint.commissioning.findings import Finding
from nosepoint.site.channels import ChannelKind
from nosepoint.site.generate import inline
from nosepoint.site.loader import LoadedSite
from nosepoint.site.pmus import VoltageSettings
from nosepoint.site.wiring import Wire

_ROOT_3 = math.sqrt(3)
SECONDARY_FROM = 15  # no wrong tap of an instrument transformer is this far off
_DEAD_FROM = 1e8  # a gain
_DEAD = "it reads nothing, where the other channels show a current. Check for a shorted or open circuit."


@dataclass
class Correction:
    """Gathers all that is found about a channel, so that one line puts it right."""

    gain: complex = 1
    swapped_with: Wire | None = None  # the channel whose phasors belong here
    phases_reversed: bool = False
    rough: bool = False  # the size of the gain rests on the voltage being near 1 pu
    alternatives: list[str] = field(default_factory=list)

    @property
    def changes_nothing(self) -> bool:
        return _snapped(self.gain) == (1, 0) and not (self.swapped_with or self.phases_reversed)


def rounded(value: float, share: float = 0.004) -> float:
    """The roundest number within that share of it, since nameplates are round."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(candidate for candidate in candidates if abs(candidate - value) <= share * abs(value))


def wrapped_deg(degrees: float) -> float:
    return round(math.remainder(degrees, 360), 2) + 0.0


def describe_gain(gain: complex) -> str:
    size, degrees = _snapped(gain)
    parts = [] if size == 1 else [f"a ratio that is out by {size:.3g}"]
    if degrees:
        parts.append("reversed" if abs(degrees) == 180 else f"shifted by {-degrees:g}°")
    return " and ".join(parts) or "slightly off"


def finding_for(site: LoadedSite, wire: Wire, correction: Correction) -> Finding:
    entry = wire.signal.model_dump()
    station = site.channels.stations[wire.station]
    alternatives = tuple(dict.fromkeys(correction.alternatives))
    problems: dict[str, str] = {}
    if other := correction.swapped_with:
        where = site.channels.stations[other.station]
        if where != station:
            problem = f"swapped with '{other.name}' of {where}. Exchange their wires, or the stations' buses."
            return Finding(station, wire.name, "swapped", problem, alternatives=alternatives)
        problems["swapped"] = f"swapped with '{other.name}'"
        entry["phases"] = other.signal.phases
        entry["channel"] = None if other.signal.phases else other.phasor_names[0]
    if correction.phases_reversed:
        problems["phases"] = "two of its phases are swapped"
        entry["phases"] = [entry["phases"][phase] for phase in (0, 2, 1)]
    if abs(correction.gain) > _DEAD_FROM:
        return Finding(station, wire.name, "dead", _DEAD, alternatives=alternatives)
    size, degrees = _snapped(correction.gain)
    problems |= _correct_size(entry, wire, size, correction.rough)
    if entry.get("line_to_line", False) != getattr(wire.signal, "line_to_line", False) and entry["phases"]:
        degrees += 30 if entry["line_to_line"] else -30  # on three phases that key turns them as well
    problems |= _correct_angle(entry, wrapped_deg(degrees))
    return Finding(
        station,
        wire.name,
        kind=next(iter(problems), "ratio"),
        problem="; ".join(problems.values() or ["it disagrees slightly with the other channels"]) + ".",
        fix=_line_for(wire, entry, (other or wire).name),
        line=site.file.line_of(wire.keys) or None,
        alternatives=alternatives,
    )


def _snapped(gain: complex) -> tuple[float, float]:
    size, degrees = abs(gain), math.degrees(cmath.phase(gain))
    size = next((known for known in (1, _ROOT_3, 1 / _ROOT_3) if abs(size / known - 1) < 0.004), size)
    step = 30 * round(degrees / 30)
    return size, step if abs(degrees - step) < 0.3 else round(degrees, 1)


def _correct_size(entry: dict[str, object], wire: Wire, size: float, rough: bool) -> dict[str, str]:
    if size == 1:
        return {}
    signal = wire.signal
    if isinstance(signal, VoltageSettings) and size == (_ROOT_3 if signal.line_to_line else 1 / _ROOT_3):
        entry["line_to_line"] = not signal.line_to_line
        given, meant = ("neutral", "line") if signal.line_to_line else ("line", "neutral")
        return {"line-to-line": f"it is a line-to-{given} voltage taken for line-to-{meant} (√3)"}
    entry["ratio"] = rounded(signal.ratio * size, 0.02 if rough else 0.002)
    caveat = " (estimated from the nominal voltage: take the ratio from the nameplate)" if rough else ""
    if size > SECONDARY_FROM:
        return {"secondary": f"it reads {size:.4g} times too low: secondary values, or another unit{caveat}"}
    base = ", or a wrong base_kv" if wire.kind == ChannelKind.VOLTAGE else ""
    return {"ratio": f"it reads {1 / size:.4g} times what it should: a wrong ratio{base}{caveat}"}


def _correct_angle(entry: dict[str, object], degrees: float) -> dict[str, str]:
    phases, shift = entry["phases"], entry["shift_deg"]
    assert isinstance(shift, float | int)
    if degrees == 0:
        return {}
    if abs(degrees) == 180:
        entry["reversed"] = not entry["reversed"]
        return {"reversed": "its polarity is reversed"}
    if abs(degrees) == 120 and isinstance(phases, list):
        first = 1 if degrees < 0 else 2
        entry["phases"] = phases[first:] + phases[:first]
    else:
        entry["shift_deg"] = wrapped_deg(shift + degrees)
    cause = {30: ", as by a delta connection", 120: ": it is on the wrong phase"}.get(round(abs(degrees)), "")
    return {"shift": f"its angle is shifted by {-degrees:g}°{cause}"}


def _line_for(wire: Wire, entry: dict[str, object], label: str) -> str:
    """`label` goes with the entry's phases, since the key that it had may now name another's channel."""
    fields = type(wire.signal).model_fields
    given = {key: value for key, value in entry.items() if value != fields[key].default}
    key = wire.keys[-1]
    if wire.kind == ChannelKind.BRANCH and wire.signal.channel is None:
        key = str(given.pop("channel", label))
    if given.keys() == {"to" if wire.kind == ChannelKind.BRANCH else "channel"}:
        return f"{inline(key)}: {inline(*given.values())}"
    return f"{inline(key)}: {inline(given)}"
