"""Finding a corridor's events, waiting for them to settle, and taking the source impedance from them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.methods.corridor import VirtualBus, transfer_impedance_pu
from nosepoint.saved import Stateful
from nosepoint.site.methods import CorridorSettings, MethodSettings
from nosepoint_kernels.bus.load_sample import is_load_step

_RECENT_S = 0.1  # an event is a departure from the mean over about this long
_SWITCHING_SHARE = 0.05  # a change of the transfer impedance that shows a line to have switched
_LEAST_FRAMES = 4

# A row of `rows`. Only the last two depend on the angle reference.
_TIME, _V_SENDING, _V_LOAD, _S_SENDING, _S_LOAD, _Z_TRANSFER, _V_PHASOR, _I_PHASOR = range(8)
_WATCHED = slice(_V_SENDING, _S_LOAD + 1)


@dataclass
class EventMemory:
    calm: bool = False  # False from an event, or the start, until the swings have stayed small for `settle_s`
    count: int = 0
    source_pu: tuple[float, float] | None = None  # R and X
    source_time_s: float | None = None
    rows: ComplexArray | None = None
    recent: ComplexArray | None = None  # the running mean of what is watched
    before: ComplexArray | None = None  # the calm rows before the event


class CorridorEvents(Stateful):
    memory: EventMemory

    def __init__(self, settings: CorridorSettings, methods: MethodSettings) -> None:
        self._settings, self._methods = settings, methods
        given_pu = settings.source_impedance_pu
        self.memory = EventMemory(source_pu=None if given_pu is None else (given_pu[0], given_pu[1]))

    @property
    def source_pu(self) -> complex | None:
        return None if self.memory.source_pu is None else complex(*self.memory.source_pu)

    def update(self, time_s: float, sending: VirtualBus, receiving: VirtualBus, turn: complex) -> None:
        row = np.array(
            [
                time_s,
                abs(sending.voltage_pu),
                abs(receiving.voltage_pu),
                sending.power_pu,
                receiving.power_pu,
                transfer_impedance_pu(sending, receiving),
                sending.voltage_pu * turn,
                sending.current_pu * turn,
            ]
        )
        memory, settle_s = self.memory, self._settings.settle_s
        earlier, recent, rows = memory.rows, memory.recent, row[None]
        if earlier is None or recent is None or not 0 < time_s - earlier[-1, _TIME].real <= settle_s:
            # Anything may have happened in a gap, so nothing is compared across it.
            memory.calm, memory.before, memory.recent = False, None, row[_WATCHED]
        elif (np.abs(row[_WATCHED] - recent) > self._settings.event_percent / 100 * np.abs(recent)).any():
            if memory.calm:
                memory.calm, memory.before, memory.count = False, earlier, memory.count + 1
            memory.recent = row[_WATCHED]
        else:
            pull = -math.expm1(-(time_s - earlier[-1, _TIME].real) / _RECENT_S)
            memory.recent, rows = recent + pull * (row[_WATCHED] - recent), np.concatenate([earlier, rows])
        expired = np.count_nonzero(time_s - rows[:-_LEAST_FRAMES, _TIME].real > settle_s)
        memory.rows = rows[expired:]
        if expired and not memory.calm:
            self._settle(memory.rows)

    def _settle(self, rows: ComplexArray) -> None:
        if _swings(rows).max() > self._settings.settled_percent / 100:
            return
        memory = self.memory
        source = None if memory.before is None else self._source_between(memory.before, rows)
        if source is not None:
            memory.source_pu, memory.source_time_s = (source.real, source.imag), float(rows[-1, _TIME].real)
        memory.calm, memory.before = True, None

    def _source_between(self, early: ComplexArray, late: ComplexArray) -> complex | None:
        before, after = early.mean(axis=0), late.mean(axis=0)
        voltage_change, load_change = (abs(after[k] / before[k]) - 1 for k in (_V_LOAD, _S_LOAD))
        switched = abs(after[_Z_TRANSFER] - before[_Z_TRANSFER]) > _SWITCHING_SHARE * abs(before[_Z_TRANSFER])
        # An event behind the sending end changes the source itself, and then the formula does not hold.
        if not switched and not is_load_step(voltage_change, load_change):
            return None
        if self._methods.angle_reference is None:
            source, step = _source_from_magnitudes(before, after, self._methods.source_angle_deg)
        else:
            change = complex(after[_I_PHASOR] - before[_I_PHASOR])
            source = complex(before[_V_PHASOR] - after[_V_PHASOR]) / change if change else cmath.nanj
            step = abs(change)
        noise = math.sqrt(sum(_swings(rows)[0] ** 2 / len(rows) for rows in (early, late)))
        allowed = self._methods.max_uncertainty_percent / 100 * abs(source + after[_Z_TRANSFER])
        certain = 2 * noise * abs(after[_V_SENDING]) < allowed * step
        return source if certain and source.imag + source.real >= 0 else None


def _swings(rows: ComplexArray) -> ComplexArray:
    """The rms distance of each watched quantity from its straight line, as a share of it."""
    time = rows[:, _TIME].real - rows[:, _TIME].real.mean()
    mean = rows[:, _WATCHED].mean(axis=0)
    deviation = rows[:, _WATCHED] - mean
    deviation -= np.outer(time, time @ deviation / (time @ time))
    return np.asarray(np.sqrt((np.abs(deviation) ** 2).mean(axis=0)) / np.abs(mean))


def _source_from_magnitudes(
    before: ComplexArray, after: ComplexArray, angle_deg: float
) -> tuple[complex, float]:
    """The Z_g of this angle that keeps |V_S + Z_g I_S| the same, and the step of current that shows it."""
    direction = cmath.rect(1, math.radians(angle_deg))

    def terms(row: ComplexArray) -> ComplexArray:
        voltage, power = abs(row[_V_SENDING]), row[_S_SENDING]
        return np.array([abs(power / voltage) ** 2, (direction * power.conjugate()).real, voltage**2])

    square, half_linear, constant = (terms(after) - terms(before)).real.tolist()
    discriminant = half_linear**2 - square * constant
    if not discriminant > 0:
        return cmath.nanj, 0.0
    root = math.copysign(math.sqrt(discriminant), square)
    size = -constant / (half_linear + root) if half_linear + root else math.nan
    return size * direction, abs(root) / abs(after[_V_SENDING])
