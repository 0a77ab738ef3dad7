"""Finding a corridor's events, waiting for them to settle, and taking the source impedance from them."""

import cmath
import math
from collections import deque

import numpy as np

from nosepoint.arrays import ComplexArray, SavedState
from nosepoint.methods.corridor import VirtualBus, transfer_impedance_pu
from nosepoint.site.methods import CorridorSettings, MethodSettings
from nosepoint_kernels.bus.load_sample import is_load_step

_RECENT_S = 0.1  # an event is a departure from the mean over about this long
_SWITCHING_SHARE = 0.05  # a change of the transfer impedance that shows a line to have switched
_LEAST_FRAMES = 4

# A row of `_rows`. Only the last two depend on the angle reference.
_TIME, _V_SENDING, _V_LOAD, _S_SENDING, _S_LOAD, _Z_TRANSFER, _V_PHASOR, _I_PHASOR = range(8)
_WATCHED = slice(_V_SENDING, _S_LOAD + 1)


class CorridorEvents:
    """`calm` is False from an event, or from the start, until the swings have stayed small for `settle_s`."""

    def __init__(self, settings: CorridorSettings, methods: MethodSettings) -> None:
        self._settings, self._methods = settings, methods
        self.calm = False
        self.count = 0
        given_pu = settings.source_impedance_pu
        self.source_pu = None if given_pu is None else complex(*given_pu)
        self.source_time_s: float | None = None
        self._rows: deque[list[complex]] = deque()
        self._recent: list[complex] = []
        self._before: ComplexArray | None = None  # the calm rows before the event

    def update(self, time_s: float, sending: VirtualBus, receiving: VirtualBus, turn: complex) -> None:
        row: list[complex] = [
            time_s,
            abs(sending.voltage_pu),
            abs(receiving.voltage_pu),
            sending.power_pu,
            receiving.power_pu,
            transfer_impedance_pu(sending, receiving),
            sending.voltage_pu * turn,
            sending.current_pu * turn,
        ]
        rows = self._rows
        elapsed_s = time_s - rows[-1][_TIME].real if rows else math.inf
        if not 0 < elapsed_s <= self._settings.settle_s:
            # Anything may have happened in a gap, so nothing is compared across it.
            self.calm, self._before, self._recent = False, None, row[_WATCHED]
            rows.clear()
        elif self._departs(row[_WATCHED], elapsed_s):
            if self.calm:
                self.calm, self._before = False, np.array(rows)
                self.count += 1
            rows.clear()
        rows.append(row)
        full = False
        while len(rows) > _LEAST_FRAMES and time_s - rows[0][_TIME].real > self._settings.settle_s:
            full = True
            rows.popleft()
        if full and not self.calm:
            self._settle(np.array(rows))

    def save(self) -> SavedState:
        return {
            "calm": self.calm,
            "count": self.count,
            "source_pu": None if self.source_pu is None else [self.source_pu.real, self.source_pu.imag],
            "source_time_s": self.source_time_s,
            "rows": np.array(self._rows, complex),
            "recent": np.array(self._recent, complex),
            "before": self._before,
        }

    def restore(self, saved: SavedState) -> None:
        self.calm, self.count, self.source_time_s = saved["calm"], saved["count"], saved["source_time_s"]
        self.source_pu = None if saved["source_pu"] is None else complex(*saved["source_pu"])
        self._rows, self._recent = deque(saved["rows"].tolist()), saved["recent"].tolist()
        self._before = saved["before"]

    def _departs(self, watched: list[complex], elapsed_s: float) -> bool:
        pairs = list(zip(watched, self._recent, strict=True))
        threshold = self._settings.event_percent / 100
        departs = any(abs(now - recent) > threshold * abs(recent) for now, recent in pairs)
        pull = 1 if departs else -math.expm1(-elapsed_s / _RECENT_S)
        self._recent = [recent + pull * (now - recent) for now, recent in pairs]
        return departs

    def _settle(self, rows: ComplexArray) -> None:
        if _swings(rows).max() > self._settings.settled_percent / 100:
            return
        self.calm = True
        source = None if self._before is None else self._source_between(self._before, rows)
        if source is not None:
            self.source_pu, self.source_time_s = source, float(rows[-1, _TIME].real)
        self._before = None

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
