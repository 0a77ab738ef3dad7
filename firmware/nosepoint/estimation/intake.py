"""A frame's readings made ready for the fit: screened, turned to a standing reference, breakers followed."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.measurement_model import MeasurementModel
from nosepoint.estimation.problem import FitProblem
from nosepoint.measurements.disturbance import Condition, Disturbance
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind
from nosepoint_kernels.frame.intake import SCREEN_PHASORS, Plausible

_UNFOLLOWED_FALL = 0.1
_BRIDGED_FRAMES = 3
_BRIDGED_FROM_BUSES = 300  # below this, a new factorisation costs about a frame


@dataclass(frozen=True, eq=False)
class ScreenedPhasors:
    time_s: float
    phasor_pu: ComplexArray  # 0 where not present
    present: BoolArray
    branch_closed: FloatArray  # from breaker bits; NaN where there are none
    implausible: BoolArray  # there is a reading, but not of a grid in service
    sagging: bool  # the disturbance detector sees a sag, and the last estimate is from before it
    deepest_fall: float  # as a share, among the voltages that have not gone to nothing


@dataclass
class IntakeMemory:
    absent_frames: IntArray  # per channel
    bits: FloatArray  # per branch: the last that its breakers said


class Intake(Stateful):
    def __init__(self, model: MeasurementModel) -> None:
        self._voltages = np.flatnonzero(model.channels.kind == ChannelKind.VOLTAGE)
        self._voltage_bus = model.channels.bus[self._voltages]
        plausible = Plausible(
            self._voltages,
            largest_pu=np.full(len(model.channels), 1e4),
            lowest_pu=0.2,
            highest_pu=1.7,
            highest_usual_pu=1.3,
            dead_pu=0.02,
        )
        self._screen = model.backend.bind(SCREEN_PHASORS, plausible)
        self._may_bridge = model.bus_count >= _BRIDGED_FROM_BUSES
        absent_frames, bits = np.zeros(len(model.channels), np.int64), np.full(len(model.corridor), np.nan)
        self.memory: IntakeMemory = IntakeMemory(absent_frames, bits)

    def readings(
        self, measurements: Measurements, disturbance: Disturbance, problem: FitProblem, last: StateVector
    ) -> ScreenedPhasors:
        believed = ~problem.assumed.dropped[self._voltages] & problem.circuit.energised[self._voltage_bus]
        screened = self._screen(measurements.phasor_pu, last.unknowns[self._voltage_bus] * believed)
        self.memory.absent_frames = (self.memory.absent_frames + 1) * ~screened.present
        if screened.mostly_high:
            raise NoSolutionError("most voltages read far above nominal, as with a wrong base or ratio")
        if not screened.has_voltage:
            raise NoSolutionError("no PMU reports a usable voltage")
        return ScreenedPhasors(
            time_s=measurements.time_s,
            phasor_pu=screened.phasor_pu,
            present=screened.present,
            branch_closed=measurements.branch_closed,
            implausible=screened.implausible,
            sagging=disturbance.condition is Condition.FAULT and screened.deepest_fall > _UNFOLLOWED_FALL,
            deepest_fall=screened.deepest_fall,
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
