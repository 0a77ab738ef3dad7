"""Which phase or sequence component each phasor is, in the codes of CFG-3."""

import re

from nosepoint.c37118.samples import Station

_CODES = {"0": 0, "1": 1, "+": 1, "2": 2, "-": 2, "a": 4, "b": 5, "c": 6}
_UNSPECIFIED = 3  # reserved: no component fits a voltage between two phases
_BETWEEN_PHASES = re.compile(r"(?<![a-z])[vu](?:ab|bc|ca)(?:pm)?(?![a-z])")
_MARKS = (
    re.compile(r"(?<![a-z])(?:phase|ph)[ _-]?([abc])(?![a-z])"),
    re.compile(r"[ _]([abc])p[vi]$|[ _]([0+-])s[vi]$"),  # openPDC: BUS 1 APV, BUS 1 +SV
    re.compile(r"(?<![a-z])[vi]([abc012])[lwxyzst]?pm(?![a-z])"),  # SEL: VALPM, I1WPM
    re.compile(r"(?<![a-z])[viu][ _]?([abc+])n?(?![a-z])"),
)
_NUMBERED = re.compile(r"(?<![a-z])[viu]?([viulc])(\d)(?!\d)")


def phasor_components(station: Station) -> tuple[int, ...]:
    """As the device gave them, or else by name. A phasor that nothing marks is the positive sequence."""
    names = [name.lower() for name in station.phasor_names]
    return station.phasor_components or tuple(_by_name(name, names) for name in names)


def _by_name(name: str, names: list[str]) -> int:
    if _BETWEEN_PHASES.search(name):
        return _UNSPECIFIED
    for pattern in _MARKS:
        if mark := pattern.search(name):
            return _CODES[mark[mark.lastindex or 0]]
    if mark := _NUMBERED.search(name):
        digits = {d for d in "01234" if name[: mark.start(2)] + d + name[mark.end() :] in names}
        if digits == set("012") and mark[2] in digits:
            return _CODES[mark[2]]
        if digits == set("123") and mark[2] in digits and mark[1] in "lcu":
            return _CODES["abc"[int(mark[2]) - 1]]  # L1, L2 and L3; I1, I2 and I3 may be three lines
    return _CODES["+"]
