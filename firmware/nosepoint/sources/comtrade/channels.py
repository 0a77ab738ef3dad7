"""What each channel of a COMTRADE file means.

Writers of synchrophasor files name a channel `STATION:name`, and mark its part in the phase field: `Pm` and
`Pa` for a magnitude and an angle, `S0` to `SF` for the bits of STAT, `T0` to `T15` for the time quality, and
`B0` to `BF` for any other word. Other files tell the parts apart by their names or units alone.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import IntArray
from nosepoint.errors import InputError
from nosepoint.sources.comtrade.configuration import AnalogChannel, CfgFile, Channel
from nosepoint.sources.openhistorian import tagged_phasor_part
from nosepoint.sources.signal_names import (
    is_angle_unit,
    is_unit,
    phasor_part,
    scalar_signal,
    split_part,
    unknown_unit,
)
from nosepoint.sources.signals import Role, Signal, paired_columns, with_neighbours_paired
from nosepoint.wording import quoted

_PHASE_PARTS = {"m": Role.MAGNITUDE, "a": Role.ANGLE, "r": Role.REAL, "i": Role.IMAGINARY}
_PHASE_SCALARS = {"f": Role.FREQUENCY, "df": Role.ROCOF, "an": Role.ANALOG}
_STATUS_BIT = re.compile(r"S([0-9A-F])", re.I)
_QUALITY_BIT = re.compile(r"T(\d|1[0-6])", re.I)
_WORD_BIT = re.compile(r"B([0-9A-F])", re.I)
_NO_CHANNEL = -1  # the reader appends a column of zeros to the bits


@dataclass(frozen=True)
class ChannelRoles:
    signals: list[Signal]  # the analog channels, and then the words that the digital ones make up
    word_bits: IntArray  # the digital channel behind each bit of each word; the last word is the time quality


def interpret_channels(configuration: CfgFile, source: str) -> ChannelRoles:
    signals = _analog_signals(configuration.analogs, source)
    stations = {signal.station for signal in signals}
    status: dict[str, list[int]] = defaultdict(lambda: [_NO_CHANNEL] * 16)
    others: dict[str, list[tuple[int, str]]] = defaultdict(list)
    quality: dict[int, int] = {}
    uses = Counter(channel.name for channel in configuration.digitals)
    for index, channel in enumerate(configuration.digitals):
        station, name = _station_and_name(channel)
        if bit := _STATUS_BIT.fullmatch(channel.phase):
            owner = station or name.rpartition("_")[0]
            if station and station not in stations and any(stations):
                owner = _tagged_owner(station, stations)
                stations.add(owner)  # a PMU whose phasors were not exported speaks for no other
            word = status[owner if owner in stations else ""]
            if word[int(bit[1], 16)] != _NO_CHANNEL:
                raise InputError(
                    f"{source}: whose STAT word is {quoted(channel.name)} a part of?"
                    " Name the analog and the digital channels of each PMU as STATION:name."
                )
            word[int(bit[1], 16)] = index
        elif bit := _QUALITY_BIT.fullmatch(channel.phase):
            quality[int(bit[1])] = index
        elif uses[channel.name] > 1 and (bit := _WORD_BIT.fullmatch(channel.phase)):
            others[station].append((index, f"{name} {int(bit[1], 16)}"))
        else:
            owner = station if station in stations else _tagged_owner(station, stations)
            others[owner].append((index, name))
    signals += [Signal("STAT", Role.STATUS, station) for station in status]
    word_bits = list(status.values())
    for station, bits in others.items():
        for start in range(0, len(bits), 16):
            indices, names = zip(*(bits[start : start + 16] + [(_NO_CHANNEL, "")] * 16)[:16], strict=True)
            signals.append(Signal(names[0], Role.DIGITAL, station, bit_names=names))
            word_bits.append(list(indices))
    lowest = int(16 in quality)  # the writer of openPDC counts from T1 to T16
    word_bits.append([quality.get(lowest + bit, _NO_CHANNEL) for bit in range(16)])
    return ChannelRoles(signals, np.array(word_bits, np.int64))


def _tagged_owner(device: str, stations: set[str]) -> str:
    """A digital's tag has the company before the device, and no circuit."""
    return next(
        (station for station in sorted(stations) if station and device.endswith(f"_{station}")), device
    )


def _station_and_name(channel: Channel) -> tuple[str, str]:
    station, colon, name = channel.name.partition(":")
    names_a_part = len(name) > 1 and split_part(channel.name)[0] == station  # as in `VALPM:Magnitude`
    # openHistorian names a channel by its tag, which holds the device, and gives the device as the circuit.
    if colon and not names_a_part and channel.circuit and f"_{channel.circuit}" in station:
        return channel.circuit, name.strip()
    if channel.circuit and channel.name.startswith(f"{channel.circuit}:"):
        return channel.circuit, channel.name[len(channel.circuit) + 1 :].strip()
    if not colon or names_a_part:
        return "", channel.name
    return station.strip(), name.strip()


def _analog_signals(analogs: tuple[AnalogChannel, ...], source: str) -> list[Signal]:
    uses = Counter(channel.name for channel in analogs)
    signals = [_analog_signal(channel, shares_name=uses[channel.name] > 1) for channel in analogs]
    signals = with_neighbours_paired(source, signals)
    paired = paired_columns(signals)
    if not paired:
        raise InputError(
            f"{source} holds no phasors: no analog channel in V or A has a partner in deg or rad."
            " If it records waveforms, export synchrophasors instead."
        )
    for column, (signal, channel) in enumerate(zip(signals, analogs, strict=True)):
        if column not in paired:
            station, name = _station_and_name(channel)
            signal = scalar_signal(name, channel.unit, station, _PHASE_SCALARS.get(channel.phase.lower()))
        elif math.isnan(signal.scale):
            raise unknown_unit(f"{source}, line {channel.line}", signal)
        if signal.role not in (Role.ANGLE, Role.FREQUENCY, Role.ROCOF):
            signal = replace(signal, scale=signal.scale * channel.to_primary)
        signals[column] = signal
    return signals


def _analog_signal(channel: AnalogChannel, shares_name: bool) -> Signal:
    station, label = _station_and_name(channel)
    tagged = tagged_phasor_part(channel.name, channel.unit, ())
    if (
        tagged
        and channel.phase.lower() in ("pm", "pa")
        and not channel.name.startswith(f"{channel.circuit}:")
    ):
        return replace(tagged, station=channel.circuit or tagged.station)
    name, role = split_part(label)
    marked = _PHASE_PARTS.get(channel.phase[1:]) if len(channel.phase) == 2 else None
    has_phasor_unit = is_unit(channel.unit)
    # The unit has the last word, since the phase field may only name a phase, such as `ca` or `AN`.
    if is_angle_unit(channel.unit):
        marked = Role.ANGLE
    elif has_phasor_unit and marked in (None, Role.ANGLE):
        marked = Role.MAGNITUDE if role in (None, Role.ANGLE) else None
    if marked and (role is not marked or shares_name):
        name, role = label, marked  # what looked like a part, such as the A of `V A`, belongs to the name
    if role is None or (channel.phase.lower() in _PHASE_SCALARS and not has_phasor_unit):
        return Signal(label, Role.ANALOG, station)
    return phasor_part(label, role, name, channel.unit, station)
