"""A frame's readings made ready for the fit: screened, turned to a standing reference, breakers followed."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.measurement_model import MeasurementModel
from nosepoint.estimation.problem import FitProblem
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind

_LOWEST_PLAUSIBLE_PU, _HIGHEST_PLAUSIBLE_PU = 0.2, 1.7
_NO_VOLTAGE_PU, _HIGHEST_USUAL_PU = 0.02, 1.3
_LARGEST_READING_PU = 1e4
_SAG = 0.1
_BRIDGED_FRAMES = 3
_BRIDGED_FROM_BUSES = 300  # below this, a new factorisation costs about a frame


@dataclass(frozen=True, eq=False)
class ScreenedPhasors:
    time_s: float
    phasor_pu: ComplexArray  # 0 where not present
    present: BoolArray
    branch_closed: FloatArray  # from breaker bits; NaN where there are none
    implausible: BoolArray  # there is a reading, but not of a grid in service
    sagging: bool  # since the last estimate, more than one voltage has fallen by a tenth
    deepest_fall: float  # as a share, among the voltages that have not gone to nothing


@dataclass
class IntakeMemory:
    absent_frames: IntArray  # per channel
    bits: FloatArray  # per branch: the last that its breakers said


class Intake(Stateful):
    def __init__(self, model: MeasurementModel) -> None:
        self._voltages = np.flatnonzero(model.channels.kind == ChannelKind.VOLTAGE)
        self._voltage_bus = model.channels.bus[self._voltages]
        self._may_bridge = model.bus_count >= _BRIDGED_FROM_BUSES
        absent_frames, bits = np.zeros(len(model.channels), np.int64), np.full(len(model.corridor), np.nan)
        self.memory: IntakeMemory = IntakeMemory(absent_frames, bits)

    def readings(self, measurements: Measurements, problem: FitProblem, last: StateVector) -> ScreenedPhasors:
        size = np.abs(measurements.phasor_pu)
        magnitude = size[self._voltages]
        present = size < _LARGEST_READING_PU
        present[self._voltages] = (magnitude > _LOWEST_PLAUSIBLE_PU) & (magnitude < _HIGHEST_PLAUSIBLE_PU)
        self.memory.absent_frames = (self.memory.absent_frames + 1) * ~present
        phasors = np.where(present, measurements.phasor_pu, 0)

        believed = ~problem.assumed.dropped[self._voltages] & problem.circuit.energised[self._voltage_bus]
        expected = last.unknowns[self._voltage_bus] * believed
        high = (magnitude > _HIGHEST_USUAL_PU) & (magnitude < _LARGEST_READING_PU)
        if np.count_nonzero(high) > np.count_nonzero(magnitude <= _HIGHEST_USUAL_PU):
            raise NoSolutionError("most voltages read far above nominal, as with a wrong base or ratio")
        if not present[self._voltages].any():
            raise NoSolutionError("no PMU reports a usable voltage")
        # Off nominal frequency all angles turn together.
        phasors *= np.exp(-1j * np.angle(np.vdot(expected, phasors[self._voltages])))
        was = np.abs(expected)
        compared = (was > 0) & (magnitude < _LARGEST_READING_PU)
        fall = 1 - magnitude[compared] / was[compared]
        alive = magnitude[compared] > _NO_VOLTAGE_PU
        return ScreenedPhasors(
            time_s=measurements.time_s,
            phasor_pu=phasors,
            present=present,
            branch_closed=measurements.branch_closed,
            implausible=~present & ~np.isnan(size),
            sagging=bool(np.count_nonzero(fall > _SAG) > 1),
            deepest_fall=float(fall.max(where=alive, initial=0)),
        )

    def can_bridge(self, absent: BoolArray) -> bool:
        """Whether the last estimate may stand in for these channels, which have only just gone missing."""
        is_brief = bool(self.memory.absent_frames[absent].max() <= _BRIDGED_FRAMES)
        return self._may_bridge and is_brief and bool(absent.mean() <= 0.5)

    def switched(self, measurements: Measurements, problem: FitProblem) -> BoolArray | None:
        """Which branches are closed, if a breaker bit is new. It acts once, so phasors can overrule it."""
        bits = measurements.branch_closed
        new = ~np.isnan(bits) & (bits != self.memory.bits)
        if not new.any():
            return None
        self.memory.bits = np.where(new, bits, self.memory.bits)
        was = problem.assumed.topology.closed
        closed = np.where(new, bits == 1, was) & (problem.circuit.network.branches.impedance_pu != 0)
        return None if np.array_equal(closed, was) else closed
