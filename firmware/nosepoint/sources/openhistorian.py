"""The point tags by which openHistorian and openPDC name their signals.

    ACME_NORTH-PM1:SELV   ACME_NORTH-PA1:SELVH   ACME_NORTH:SELF   ACME_NORTH:SELS     the classic form
    ACME_NORTH-BUS_1_V1_230:MAG   ACME_NORTH-BUS_1_V1_230:ANG   ACME_NORTH:FREQ        the newer form

`SEL` stands for the maker, and may be absent. Angles are in degrees.
"""

import re
from collections.abc import Collection
from dataclasses import replace

from nosepoint.sources.signal_names import phasor_part, scalar_signal
from nosepoint.sources.signals import Kind, Role, Signal

_CLASSIC_PHASOR = re.compile(r"(?P<device>.+)-P(?P<part>[MA])(?P<index>\d+):\w*?(?P<kind>[VI])H?", re.I)
_NEWER_PHASOR = re.compile(
    r"(?P<device>.+?)[-:](?P<name>[^:]*_(?P<kind>[VI])[012ABCN+-]?(?:_\d+)?)[:.](?P<part>M)?(?(part)AG|ANG)",
    re.I,
)
_SCALARS = (
    (Role.ROCOF, re.compile(r"\w*DF|DFDT", re.I)),
    (Role.ANALOG, re.compile(r"\w*QF|QUAL", re.I)),
    (Role.FREQUENCY, re.compile(r"\w*F|FREQ", re.I)),
    (Role.STATUS, re.compile(r"\w*S|FLAG|STAT", re.I)),
    (Role.DIGITAL, re.compile(r"\w*DV\d+|DIGI\d*", re.I)),
)


def is_classic_phasor_tag(tag: str) -> bool:
    return bool(_CLASSIC_PHASOR.fullmatch(tag))


def tagged_phasor_part(tag: str, unit: str, devices: Collection[str]) -> Signal | None:
    """`devices` are those that other tags name. They show whether a hyphen belongs to the device."""
    if found := _CLASSIC_PHASOR.fullmatch(tag):
        name, is_magnitude = f"Phasor {found['index']}", found["part"].upper() == "M"
        device = found["device"]
    elif found := _NEWER_PHASOR.fullmatch(tag):
        stems = (tag[:at] for at in reversed(range(found.end("name"))) if tag[at] == "-")
        device = next((stem for stem in stems if stem in devices), found["device"])
        name, is_magnitude = tag[len(device) + 1 : found.end("name")], bool(found["part"])
    else:
        return None
    kind: Kind = "voltage" if found["kind"].upper() == "V" else "current"
    role, usual_unit = (Role.MAGNITUDE, "V") if is_magnitude else (Role.ANGLE, "deg")
    return replace(phasor_part(tag, role, name, unit or usual_unit, device), kind=kind)


def tagged_scalar(tag: str) -> Signal:
    device, _, code = tag.rpartition(":")
    role = next((role for role, pattern in _SCALARS if device and pattern.fullmatch(code)), Role.ANALOG)
    return scalar_signal(code, "", device, role)
