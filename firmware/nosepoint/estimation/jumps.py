"""Sudden changes in the readings, and the estimate from before them.

A PMU's filter smears a switching over a few frames, and a fault may come first. Every frame of such an
episode is therefore judged against the same baseline, and only the last judgement stands. Against a baseline
the constant errors cancel, which shows even the trip of a line that no PMU meters.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.linearisation import SMALLEST_SCALE_PU
from nosepoint.estimation.problem import Assumptions, FitProblem
from nosepoint.estimation.pseudo_measurements import Baseline
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint_kernels import Backend
from nosepoint_kernels.frame.intake import COMPARE_CHANNELS, JumpLimits

SMEARED_FRAMES = 4
_JUMP_SIGMAS = 6.0
_LEAST_CURRENT_JUMP_PU = 0.01
_RESTLESS_RATE = 0.05
_SLIGHT_SHARE = 0.15
_SLIGHT_VOLTAGE_CHANGE = 0.01
_LONGEST_S = 0.5  # beyond this, a change is taken for the new normal
_LONGEST_FAULT_S = 2.0  # backup protection has acted by then


@dataclass
class Episode:
    assumed: Assumptions  # with `baseline`, the last estimate before it
    baseline: Baseline
    since_s: float
    frames: int = 0
    unexplained: bool = True  # the readings have moved on since its last search
    so_far: Assumptions | None = None  # of a search that goes on at the next frame
    faulted: bool = False  # a short circuit is on

    @classmethod
    def after(cls, last: Fit, assumed: Assumptions, time_s: float) -> "Episode":
        problem, channels, error_pu = last.problem, last.problem.model.channel_rows, -last.at.outputs
        error_pu[channels] = (error_pu[channels] + last.phasor_pu * problem.assumed.correction) * problem.live
        error_pu[problem.model.terminal_rows] = 0
        baseline = Baseline(
            unknowns=last.at.state.unknowns,
            power_pu=np.where(problem.pseudo.idle, np.nan, last.at.nominal_power_pu),
            error_pu=error_pu,
            reading_pu=last.phasor_pu * problem.live,
            closed=problem.circuit.network.branches.in_service,
        )
        return cls(assumed, baseline, time_s)

    def is_over(self, time_s: float) -> bool:
        return not 0 <= time_s - self.since_s < (_LONGEST_FAULT_S if self.faulted else _LONGEST_S)


@dataclass
class JumpMemory:
    last_pu: ComplexArray  # per channel
    last_change_pu: ComplexArray
    restlessness: FloatArray  # the mean square of its changes, as beside an arc furnace
    quiet_frames: int = 2  # since the last jump, counted no further than this
    episode: Episode | None = None


class JumpDetector(Stateful):
    def __init__(self, channels: Channels, backend: Backend) -> None:
        least_pu = _LEAST_CURRENT_JUMP_PU * (channels.kind != ChannelKind.VOLTAGE)
        limits = JumpLimits(least_pu, _JUMP_SIGMAS, SMALLEST_SCALE_PU, _RESTLESS_RATE)
        self._compare = backend.bind(COMPARE_CHANNELS, limits)
        unknown, none = np.full(len(channels), np.nan, np.complex128), np.zeros(len(channels), np.complex128)
        self.memory: JumpMemory = JumpMemory(unknown, none, np.zeros(len(channels)))

    @property
    def jumped(self) -> bool:
        return self.memory.quiet_frames == 0

    def note_fault(self, episode: Episode, faulted: bool, time_s: float) -> None:
        """The switching that clears a fault is a jump like any other, and is given as long."""
        if episode.faulted and not faulted:
            episode.since_s, episode.frames, episode.unexplained = time_s, 0, True
            self.memory.quiet_frames = 0
        episode.faulted = faulted

    def barely_moved(self, departure_pu: ComplexArray) -> bool:
        """Whether the last frame's change is small beside this, as while a fault stays on."""
        return bool(np.abs(self.memory.last_change_pu).max() < _SLIGHT_SHARE * np.abs(departure_pu).max())

    def observe(
        self, readings: ScreenedPhasors, usable: BoolArray, anchor_scale_pu: FloatArray, noise: float
    ) -> None:
        """A jump is a change that is neither noise nor the last frame's change over again, as on a ramp."""
        memory = self.memory
        if memory.episode and memory.episode.is_over(readings.time_s):
            memory.episode = None
        before = memory.last_pu, memory.last_change_pu, memory.restlessness
        now = self._compare(readings.phasor_pu, usable, *before, anchor_scale_pu, noise)
        memory.last_pu, memory.last_change_pu, memory.restlessness = (
            now.latest_pu,
            now.change_pu,
            now.restlessness,
        )
        jumped = now.jumped
        if episode := memory.episode:
            episode.frames += 1
            jumped |= now.moved and episode.frames < SMEARED_FRAMES
            if jumped:
                episode.unexplained, episode.so_far = True, None
        memory.quiet_frames = 0 if jumped else min(memory.quiet_frames + 1, 2)


def responding(problem: FitProblem, magnitude_pu: FloatArray, readings: ScreenedPhasors) -> FitProblem:
    """Lets a baseline's loads follow their voltages, per terminal. This very problem if they already do."""
    baseline, model = problem.assumed.baseline, problem.model
    if baseline is None:
        return problem
    voltages = problem.live & (model.channels.kind == ChannelKind.VOLTAGE) & (baseline.reading_pu != 0)
    ratios = readings.phasor_pu[voltages] / baseline.reading_pu[voltages]
    # One wrong voltage drags the fit too, and must not loosen the pseudo-measurements that would expose it.
    credible, severity = 2 * _second_largest(np.abs(np.abs(ratios) - 1)), _second_largest(np.abs(ratios - 1))
    change = np.clip(magnitude_pu / np.abs(baseline.unknowns[model.terminals.bus]) - 1, -credible, credible)
    before = baseline.voltage_change
    if before is not None and np.abs(change - before).max() < _SLIGHT_VOLTAGE_CHANGE:
        return problem
    return problem.assuming(baseline=replace(baseline, severity=severity, voltage_change=change))


def _second_largest(values: FloatArray) -> float:
    return float(np.sort(values)[-2]) if len(values) > 1 else 0.0
