"""The indices of a load S = V conj(I) behind a source E and an impedance Z.

With the drop D = Z I, every one is a function of |V|, |D| and their product V·D = RP + XQ:

    |S|/S_max = 2(|V||D| + V·D)/|E|²          P_M/P = ±(|V| − |D|)² / (2(|V||D| + V·D))

The limit along any direction d solves (h − t Z·d)² = |Z|²|S + t d|², where h = (|V|² + |D|²)/2. Its root is
taken in the form that does not cancel as R or X goes to zero.
"""

import numpy as np

from nosepoint_kernels.backend import BusKernel, Columns
from nosepoint_kernels.problem import Complexes, Floats


def _dot(first: Complexes, second: Complexes | complex) -> Floats:
    return np.asarray((first * np.conj(second)).real)


def room_along(
    z_th: Complexes, voltage: Complexes, current: Complexes, direction: Complexes | complex
) -> Floats:
    """The t at which S + t × direction is the most that the equivalent can deliver."""
    z_squared, voltage_squared = np.abs(z_th) ** 2, np.abs(voltage) ** 2
    drop_squared = z_squared * np.abs(current) ** 2
    along = _dot(z_th, direction)
    square = (z_th * np.conj(direction)).imag ** 2
    power_along = _dot(voltage * current.conj(), direction)
    half_linear = z_squared * power_along + (voltage_squared + drop_squared) / 2 * along
    constant = ((voltage_squared - drop_squared) / 2) ** 2
    return np.asarray(constant / (half_linear + np.sqrt(half_linear**2 + square * constant)))


def _share_of_limit(source: Complexes, voltage: Complexes) -> Floats:
    drop = source - voltage
    return np.asarray(2 * (np.abs(voltage * drop) + _dot(voltage, drop)) / np.abs(source) ** 2)


def _load_indices(z_th: Complexes, voltage: Complexes, current: Complexes) -> Columns:
    drop, power = z_th * current, voltage * current.conj()
    source, size, gap = voltage + drop, np.abs(voltage), np.abs(voltage) - np.abs(drop)
    ptsi = _share_of_limit(source, voltage)
    vsi = 1 - ptsi
    for direction, present in ((1 + 0j, power.real), (1j, power.imag)):
        room = room_along(z_th, voltage, current, direction)
        vsi = np.fmin(vsi, room / np.abs(present + room))
    return (
        source,
        gap / size,
        size / np.abs(drop),
        vsi,
        _dot(voltage, source) / np.abs(source) - np.abs(source) / 2,
        gap**2 / (4 * np.abs(z_th)),
        ptsi,
        gap * np.abs(gap) / (ptsi * np.abs(source) ** 2),
    )


def _line_vcpi(
    from_voltage: Complexes, to_voltage: Complexes, tap: Complexes, impedance: Complexes
) -> Columns:
    start = from_voltage / tap
    forward = _dot(start + to_voltage, (start - to_voltage) / impedance) >= 0
    return (_share_of_limit(np.where(forward, start, to_voltage), np.where(forward, to_voltage, start)),)


# Outputs: E, ISI, VSLBI, VSI, TPSI, VIP, PTSI and P_M/P.
LOAD_INDICES = BusKernel("load_indices", (complex,) * 3, (complex, *(float,) * 7), _load_indices)
LINE_VCPI = BusKernel("line_vcpi", (complex,) * 4, (float,), _line_vcpi)
