"""The exact margin on every frame, from the last frame's nose and its limited plants.

Climbing from there finds the nearest maximum of λ, where the margin is the first. So a full trace decides
instead after a change of network, a jump, a failure, and for a state below the nose. Another one checks the
tracked value at regular frame counts, as slow work.

On a large network, the search for a solution that is hard to find would hold up many frames, and the backstop
with them. So a frame gets a ration of it. The rest is slow work, and tracking goes on from the nose it finds.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import ComplexArray, SavedState
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.saved import Stateful, to_plain
from nosepoint.stability.growth import Growth
from nosepoint.stability.rationing import RATION, RationSpentError, rationed
from nosepoint.stability.results import Margin
from nosepoint.stability.slow_work import Scheduler, SlowTask, fingerprint
from nosepoint.stability.solver import MarginSolver, depth_below_pu, starts_on_lower_half
from nosepoint_kernels.problem import Position, Trace

LARGEST_JUMP = 0.01  # of λ_max, from one frame to the next
AGREEMENT = 1e-5
CONFIRMING_FRAMES = SEARCHING_FRAMES = 10
RATION_WHILE_SEARCHING = 80  # factorisations, enough for a plain trace


@dataclass(frozen=True)
class _Confirmation:
    agrees: bool
    floor_share: float | None
    on_lower_branch: bool = False


@dataclass(frozen=True, eq=False)
class LastNose:
    network: str  # its fingerprint
    position: Position
    mode: ComplexArray


@dataclass(frozen=True)
class _Search:
    nose: LastNose | None


@dataclass
class TrackerMemory:
    nose: LastNose | None = None
    floor_share: float | None = None  # the voltage limit's λ over λ_max, at the last full trace
    frames_unconfirmed: int = 0
    upper: Position | None = None  # where the last full trace of a long-term point began


class MarginTracker(Stateful):
    """A `long_term` point's voltages are only a guess, so it is never on the lower half."""

    memory: TrackerMemory

    def __init__(
        self, solver: MarginSolver, scheduler: Scheduler, confirm_every_frames: int, long_term: bool = False
    ) -> None:
        self._solver, self._confirm_every_frames, self._long_term = solver, confirm_every_frames, long_term
        which, frames = " long term" * long_term, min(CONFIRMING_FRAMES, confirm_every_frames)
        self._confirming = SlowTask(f"confirm{which}", scheduler, frames, self._confirm)
        self._searching = SlowTask(f"search{which}", scheduler, SEARCHING_FRAMES, self._search)
        self.memory = TrackerMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {"confirming": self._confirming, "searching": self._searching}

    def update(self, point: OperatingPoint, growth: Growth, time_s: float) -> Margin:
        memory = self.memory
        last, memory.nose = memory.nose, None
        confirmation = self._confirming.poll(point.network, time_s)
        if confirmation is not None:
            memory.floor_share = confirmation.floor_share
            last = last if confirmation.agrees else None
            memory.upper = None if confirmation.on_lower_branch else memory.upper
        ration = RATION if self._searching.is_idle else RATION_WHILE_SEARCHING
        if search := self._searching.poll(point.network, time_s):
            last = last or search.nose
        trace = self._track(point, growth, last) if last else None
        if trace is None:
            trace = self._within_frame(point, growth, ration)
            memory.upper = trace.start if self._long_term and trace.nose else None
            memory.floor_share, memory.frames_unconfirmed = _floor_share(trace), 0
            trace = replace(trace, start=None) if self._long_term else trace
        margin = self._solver.serving(point.network).describe(trace, point, growth)
        if trace.nose is not None:
            memory.nose = LastNose(fingerprint(point.network), trace.nose.position, trace.nose.mode)
        memory.frames_unconfirmed += 1
        if memory.frames_unconfirmed > self._confirm_every_frames and self._confirming.is_idle:
            self._confirming.start(
                point, growth, {"lambda_max": margin.lambda_max, "upper": to_plain(memory.upper)}
            )
            memory.frames_unconfirmed = 1
        return margin

    def _within_frame(self, point: OperatingPoint, growth: Growth, ration: int) -> Trace:
        solver = rationed(self._solver.serving(point.network), ration)
        try:
            return self._in_full(solver, point, growth, self.memory.upper)
        except RationSpentError:
            if self._searching.is_idle:
                self._searching.start(point, growth, {})
            raise

    def _search(self, point: OperatingPoint, growth: Growth, _details: SavedState) -> _Search:
        nose = self._in_full(self._solver.serving(point.network), point, growth, None).nose
        return _Search(LastNose(fingerprint(point.network), nose.position, nose.mode) if nose else None)

    def _in_full(
        self, solver: MarginSolver, point: OperatingPoint, growth: Growth, upper: Position | None
    ) -> Trace:
        """In a collapse, the last equilibrium that was found is a better guess than the present voltages."""
        problem = solver.nose_problem(point, growth)
        if upper is not None:
            guess = solver.formulation.with_references_of(point, upper)
            guess = replace(guess, loading=min(upper.loading, 1.0))
            trace = solver.plan.trace([replace(problem, start=guess)])[0]
            if trace.nose and not starts_on_lower_half(trace):
                return trace
        return solver.trace_noses([problem], self._long_term)[0]

    def _track(self, point: OperatingPoint, growth: Growth, last: LastNose) -> Trace | None:
        if last.network != fingerprint(point.network):
            return None
        solver = self._solver.serving(point.network)
        problem = solver.formulation.tracking_problem(point, growth, last.position, last.mode)
        trace = solver.plan.trace([problem])[0]
        nose = trace.nose
        if nose is None:
            return None
        lambda_max = nose.position.loading
        if not self._long_term and lambda_max >= 1 and depth_below_pu(nose, np.abs(point.voltage_pu)) > 0:
            return None
        if abs(lambda_max - last.position.loading) > LARGEST_JUMP * lambda_max:
            return None
        share = self.memory.floor_share
        floor_loading = None if share is None else max(share * lambda_max, 1.0)
        # The trace began at the old nose, so its start says nothing about the present state.
        return replace(trace, start=None, nose=replace(nose, floor_loading=floor_loading))

    def _confirm(self, point: OperatingPoint, growth: Growth, details: SavedState) -> _Confirmation:
        solver, upper = self._solver.serving(point.network), details.get("upper")

        def agrees(trace: Trace) -> bool:
            nose = trace.nose
            return nose is not None and abs(nose.position.loading - details["lambda_max"]) <= AGREEMENT

        trace = afresh = self._in_full(solver, point, growth, None)
        if upper and not agrees(afresh):
            trace = self._in_full(solver, point, growth, Position(**upper))
            if _lies_above(afresh, trace):
                return _Confirmation(False, _floor_share(afresh), on_lower_branch=True)
        return _Confirmation(agrees(trace), _floor_share(trace))


def _lies_above(trace: Trace, other: Trace) -> bool:
    """Where tap changers run out of range the curve turns forward again, and has a second nose."""
    if trace.nose is None or other.nose is None:
        return False
    first, second = trace.nose.position, other.nose.position
    return bool(first.loading > second.loading + AGREEMENT and first.magnitude.sum() > second.magnitude.sum())


def _floor_share(trace: Trace) -> float | None:
    nose = trace.nose
    return None if nose is None or nose.floor_loading is None else nose.floor_loading / nose.position.loading
