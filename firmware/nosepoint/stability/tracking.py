"""The exact margin on every frame, from the last frame's nose and its limited plants.

Climbing from there finds the nearest maximum of λ, where the margin is the first. So a full trace decides
instead after a change of network, a jump, a failure, and for a state below the nose. Another one checks the
tracked value at regular frame counts, as slow work.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import SavedState
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.growth import Growth
from nosepoint.stability.results import Margin
from nosepoint.stability.slow_work import Scheduler, SlowTask, fingerprint
from nosepoint.stability.solver import MarginSolver, depth_below_pu
from nosepoint_kernels.problem import Goal, Position, Problem, Trace

LARGEST_JUMP = 0.01  # of λ_max, from one frame to the next
AGREEMENT = 1e-5
CONFIRMING_FRAMES = 10


@dataclass(frozen=True)
class _Confirmation:
    agrees: bool
    floor_share: float | None


class MarginTracker:
    def __init__(self, solver: MarginSolver, scheduler: Scheduler, confirm_every_frames: int) -> None:
        self._solver, self._confirm_every_frames = solver, confirm_every_frames
        frames = min(CONFIRMING_FRAMES, confirm_every_frames)
        self._confirming = SlowTask("confirm", scheduler, frames, self._confirm)
        self._nose: SavedState | None = None
        self._floor_share: float | None = None  # the voltage limit's λ over λ_max, at the last full trace
        self._frames_unconfirmed = 0

    def update(self, point: OperatingPoint, growth: Growth, time_s: float) -> Margin:
        last, self._nose = self._nose, None
        confirmation = self._confirming.poll(point.network, time_s)
        if confirmation is not None:
            self._floor_share = confirmation.floor_share
            last = last if confirmation.agrees else None
        problem = self._solver.nose_problem(point, growth)
        trace = self._track(problem, point.network, last) if last else None
        if trace is None:
            trace = self._solver.trace_noses([problem])[0]
            self._floor_share, self._frames_unconfirmed = _floor_share(trace), 0
        margin = self._solver.describe(trace, point, growth)
        if trace.nose is not None:
            position, mode = vars(trace.nose.position), trace.nose.mode
            self._nose = {"network": fingerprint(point.network), "position": position, "mode": mode}
        self._frames_unconfirmed += 1
        if self._frames_unconfirmed > self._confirm_every_frames and self._confirming.is_idle:
            self._confirming.start(point, growth, {"lambda_max": margin.lambda_max})
            self._frames_unconfirmed = 1
        return margin

    def save(self) -> SavedState:
        return {
            "nose": self._nose,
            "floor_share": self._floor_share,
            "frames_unconfirmed": self._frames_unconfirmed,
            "confirming": self._confirming.save(),
        }

    def restore(self, saved: SavedState) -> None:
        self._nose, self._floor_share = saved["nose"], saved["floor_share"]
        self._frames_unconfirmed = saved["frames_unconfirmed"]
        self._confirming.restore(saved["confirming"])

    def _track(self, problem: Problem, network: Network, last: SavedState) -> Trace | None:
        if last["network"] != fingerprint(network):
            return None
        start = _with_present_references(Position(**last["position"]), problem, network)
        tracking = replace(problem, goal=Goal.TRACK, start=start, mode=last["mode"], floor=None)
        trace = self._solver.plan.trace([tracking])[0]
        nose = trace.nose
        if nose is None or depth_below_pu(nose, problem.start.magnitude) > 0:
            return None
        lambda_max = nose.position.loading
        if abs(lambda_max - start.loading) > LARGEST_JUMP * lambda_max:
            return None
        floor_loading = None if self._floor_share is None else max(self._floor_share * lambda_max, 1.0)
        # The trace began at the old nose, so its start says nothing about the present state.
        return replace(trace, start=None, nose=replace(nose, floor_loading=floor_loading))

    def _confirm(self, point: OperatingPoint, growth: Growth, details: SavedState) -> _Confirmation:
        trace = self._solver.trace_noses([self._solver.nose_problem(point, growth)])[0]
        nose, tracked = trace.nose, details["lambda_max"]
        agrees = nose is not None and abs(nose.position.loading - tracked) <= AGREEMENT
        return _Confirmation(agrees, _floor_share(trace))


def _with_present_references(nose: Position, problem: Problem, network: Network) -> Position:
    """Each island turns with its slack. Where it has several, the angles between them bear on the margin."""
    present, is_reference, island = problem.start, problem.is_reference, islands_of(network).label
    turn = np.zeros(island.max() + 1)
    turn[island[is_reference]] = (present.angle - nose.angle)[is_reference]
    return replace(
        nose,
        angle=np.where(is_reference, present.angle, nose.angle + turn[island]),
        magnitude=np.where(is_reference, present.magnitude, nose.magnitude),
    )


def _floor_share(trace: Trace) -> float | None:
    nose = trace.nose
    return None if nose is None or nose.floor_loading is None else nose.floor_loading / nose.position.loading
