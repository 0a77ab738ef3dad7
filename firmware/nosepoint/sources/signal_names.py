"""What a column or channel holds, judged from its name and its unit."""

import math
import re

from nosepoint.errors import InputError
from nosepoint.sources.signals import Kind, Role, Signal
from nosepoint.wording import quoted

UNKNOWN_SCALE = math.nan  # of an angle whose unit is not given
DEGREE = math.pi / 180

_ANGLE_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "degs", "°", "º"), DEGREE),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), 1.0),
}
_ELECTRICAL_UNIT = re.compile(r"(k|kilo)?(?:(v|volts?)|a|amps?|amperes?)[ _-]?(?:rms)?")
_PER_UNIT = ("pu", "p.u.", "per unit")
_PARTS = {
    **dict.fromkeys(("magnitude", "magn", "mag", "m"), Role.MAGNITUDE),
    **dict.fromkeys(("angle", "ang", "phase", "a"), Role.ANGLE),
    **dict.fromkeys(("real", "re"), Role.REAL),
    **dict.fromkeys(("imaginary", "imag", "im"), Role.IMAGINARY),
}
_SEPARATORS = " :._-"
_PART_LAST = re.compile(
    r"(magnitude|magn?|angle|ang|real|imag(?:inary)?|(?<=[ :._-])(?:phase|re|im|m|a))\.?$", re.I
)
_PART_FIRST = re.compile(r"(magnitude|mag|angle|ang|real|imaginary|imag)[ :._-]+", re.I)
_SCALARS = (
    (Role.ROCOF, re.compile(r"(?:^|[ :._-])(?:df[ _/]?dt|dfreq|rocof|df)$", re.I)),
    (Role.FREQUENCY, re.compile(r"(?:^|[ :._-])(?:f|freq|frequency)$", re.I)),
    (Role.STATUS, re.compile(r"^(?:stat|status|status[ _]?(?:word|flags))$", re.I)),
    (Role.DIGITAL, re.compile(r"^digitals?[ _]?\d*$", re.I)),
)
# The surest first: a whole word, then V or I standing alone, then a first letter.
_KIND_HINTS: tuple[tuple[Kind, re.Pattern[str]], ...] = (
    ("voltage", re.compile("volt", re.I)),
    ("current", re.compile("curr", re.I)),
    ("voltage", re.compile(r"^v[pabc012]?[ ._-]", re.I)),
    ("current", re.compile(r"^i[pabc012]?[ ._-]", re.I)),
    ("voltage", re.compile(r"[ ._-]v[pabc012]?$", re.I)),
    ("current", re.compile(r"[ ._-]i[pabc012]?$", re.I)),
    ("voltage", re.compile(r"^(?:v|u[abc\d]?\b|l[123]$)", re.I)),
    ("current", re.compile(r"^(?:i|c[123]$)", re.I)),
)


def is_unit(text: str) -> bool:
    unit = text.casefold()
    return unit in _ANGLE_UNITS or unit in _PER_UNIT or bool(_ELECTRICAL_UNIT.fullmatch(unit))


def is_angle_unit(text: str) -> bool:
    return text.casefold() in _ANGLE_UNITS


def split_part(label: str) -> tuple[str, Role | None]:
    """`VALPM:Magnitude` is the magnitude of `VALPM`."""
    first, last = _PART_FIRST.match(label), _PART_LAST.search(label)
    # In `Magnitude V A`, the last letter names a phase.
    if last and last.start() and not (first and len(last[1]) == 1):
        return label[: last.start()].rstrip(_SEPARATORS), _PARTS.get(last[1].lower())
    if first:
        return label[first.end() :], _PARTS.get(first[1].lower())
    return label, None


def scalar_signal(label: str, unit: str, station: str = "", role: Role | None = None) -> Signal:
    """A frequency, a word of bits or, failing those, an analog value."""
    role = role or next((role for role, pattern in _SCALARS if pattern.search(label)), Role.ANALOG)
    if role is Role.FREQUENCY and unit.casefold() not in ("", "hz", "hertz"):
        role = Role.ANALOG  # such as a deviation in mHz
    bits = tuple(f"{label} {bit}" for bit in range(16)) if role is Role.DIGITAL else ()
    return Signal(label, role, station, bit_names=bits)


def phasor_part(label: str, role: Role, name: str, unit: str, station: str = "") -> Signal:
    """An unknown unit leaves the scale unknown, which matters only if the part has a partner."""
    unit = unit.casefold()
    if role is Role.ANGLE:
        return Signal(label, role, station, name, unit=unit, scale=_ANGLE_UNITS.get(unit, UNKNOWN_SCALE))
    if electrical := _ELECTRICAL_UNIT.fullmatch(unit):
        kind: Kind = "voltage" if electrical[2] else "current"
        return Signal(label, role, station, name, kind, unit, 1e3 if electrical[1] else 1.0)
    hinted = next((kind for kind, hint in _KIND_HINTS if hint.search(name)), None)
    scale = 1.0 if unit in ("", *_PER_UNIT) else UNKNOWN_SCALE
    return Signal(label, role, station, name, hinted, unit, scale)


def unknown_unit(place: str, signal: Signal) -> InputError:
    units = "deg or rad" if signal.role is Role.ANGLE else "V, kV, A, kA or pu"
    return InputError(
        f"{place}: the unit of {quoted(signal.label)} is unclear."
        f" Give it as {units} (in a CSV file, in brackets after the name)."
    )
