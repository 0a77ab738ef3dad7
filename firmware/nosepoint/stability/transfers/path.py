"""Moving along a transfer: to a loading, to the nose, and to where a quantity first passes its limit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.stability.transfers.outer_loops import OuterLoop, settled
from nosepoint.stability.transfers.state import Steps, TransferState
from nosepoint_kernels.problem import Ending, Nose

MOST_HALVINGS = 4
MOST_ITERATIONS = 40
STRIDE = 0.5  # of the way to the nose, before the stepping controls act again
PAST_SOURCE = 0.2  # of its headroom

Excess = Callable[[TransferState], FloatArray]  # above zero where a limit is passed


class Climb(NamedTuple):
    ending: Ending
    start: TransferState | None = None  # at a lighter loading where the present one has no solution
    end: TransferState | None = None
    nose: Nose | None = None

    @property
    def collapses(self) -> bool:
        return self.ending in (Ending.SADDLE_NODE, Ending.LIMIT_INDUCED)


class Crossing(NamedTuple):
    state: TransferState
    first: int | None  # the quantity that binds there; None where the state is the one asked about
    always_violated: BoolArray  # those that are past their limit however small the transfer


@dataclass(frozen=True)
class TransferPath:
    loops: list[OuterLoop]
    resolution: float  # of the loading

    def reach(
        self, state: TransferState, loading: float, halvings: int = MOST_HALVINGS
    ) -> Steps[TransferState | None]:
        found = yield from settled(state, loading, self.loops)
        if found or not halvings or state.loading == loading:
            return found
        halfway = yield from self.reach(state, (state.loading + loading) / 2, halvings - 1)
        return halfway and (yield from self.reach(halfway, loading, halvings - 1))

    def climb(self, guess: TransferState) -> Steps[Climb]:
        """To the nose, or to where the sink draws most. With neither, to well past the end of the source."""
        climb = yield from self._to_nose(guess)
        start, end = climb.start, climb.end
        if start is None or climb.ending is Ending.NOTHING_GROWS:
            return climb
        if end is None and (end := (yield from self._past_source(start))) is None:
            return climb
        peak = (yield from self._peak(start, end.loading)) if end.sink_yields else None
        return climb._replace(end=end) if peak is None else Climb(Ending.SADDLE_NODE, start, peak)

    def _peak(self, start: TransferState, end_loading: float) -> Steps[TransferState | None]:
        """Loads that yield have solutions beyond it, but there more demand brings less power."""
        low, high = start, np.inf
        probes = [
            end_loading - share * (end_loading - start.loading) for share in (0.005, 0.05, 0.2, 0.4, 0.7)
        ]
        while high - low.loading > 10 * self.resolution:
            if high == np.inf and not probes:
                return None
            loading = probes.pop() if high == np.inf else (low.loading + high) / 2
            state = yield from self.reach(low, loading)
            if state and (yield from self.is_rising(state)):
                low = state
            else:
                high = loading
        return low

    def is_rising(self, state: TransferState) -> Steps[bool]:
        if not state.sink_yields:
            return True
        before = yield from state.solved_at(state.loading - 10 * self.resolution)
        return before is not None and before.sink_pu < state.sink_pu

    def _past_source(self, start: TransferState) -> Steps[TransferState | None]:
        state: TransferState | None = start
        for stride in 0.05 * 1.3 ** np.arange(MOST_ITERATIONS):
            if state is None or state.beyond_source > PAST_SOURCE or not (yield from self.is_rising(state)):
                return state
            state = yield from self.reach(state, state.loading + stride)
        return None

    def _to_nose(self, guess: TransferState) -> Steps[Climb]:
        """Where controls step, it is traced again from ever nearer, until none of them would move there."""
        trace = yield from guess.traced()
        if trace.start is None:
            return Climb(trace.ending)
        start = state = guess.moved_to(trace.start)
        if self.loops and (acted := (yield from settled(start, start.loading, self.loops))):
            start = state = acted
            trace = trace if acted.network is guess.network else (yield from acted.traced())
        beyond = np.inf  # a loading at which the controls' own moves leave no solution
        while trace.nose is not None:
            end = state.moved_to(trace.nose.position)
            gap = min(end.loading, beyond) - state.loading
            if beyond < end.loading and gap < 10 * self.resolution:
                return Climb(Ending.LIMIT_INDUCED, start, state, trace.nose)
            if gap < 10 * self.resolution or not (
                beyond < np.inf or any(loop.wanted(end).any() for loop in self.loops)
            ):
                return Climb(trace.ending, start, end, trace.nose)
            if (further := (yield from settled(state, state.loading + STRIDE * gap, self.loops))) is None:
                beyond = state.loading + STRIDE * gap
                continue
            has_moved, state = further.network is not state.network, further
            trace = (yield from state.traced()) if has_moved else trace
        return Climb(trace.ending, start)

    def first_crossing(self, low: TransferState, high: TransferState, excess: Excess) -> Steps[Crossing]:
        """The lowest loading up to `high` at which a limit is reached. It may lie below `low`, down to 0."""
        above = excess(high)
        if not (above > 0).any():
            return Crossing(high, None, above > 0)
        low, below, always_violated = yield from self._within_limits(low, high, excess, above > 0)
        watched, last_side, weights = (above > 0) & ~always_violated, 0, [1.0, 1.0]
        if not watched.any():
            return Crossing(high, None, always_violated)
        # Regula falsi on each quantity at once, with the Illinois rule for an end that does not move.
        for _ in range(MOST_ITERATIONS):
            passed = np.flatnonzero(watched & (above > 0))
            shares = weights[0] * below[passed] / (weights[0] * below[passed] - weights[1] * above[passed])
            first, span = int(passed[shares.argmin()]), high.loading - low.loading
            if (
                span * below[first] / (below[first] - above[first]) < self.resolution / 10
                or span < self.resolution
            ):
                break
            if (state := (yield from self.reach(low, low.loading + span * shares.min()))) is None:
                break
            found = excess(state)
            side = int((found[watched] > 0).any())
            if side and span * found[watched].max() / (above[first] - below[first]) < self.resolution / 10:
                return Crossing(state, first, always_violated)
            (low, below), (high, above) = (
                ((low, below), (state, found)) if side else ((state, found), (high, above))
            )
            weights[side], weights[1 - side] = 1.0, weights[1 - side] / 2 if side == last_side - 1 else 1.0
            last_side = side + 1
        return Crossing(low, first, always_violated)

    def _within_limits(
        self, low: TransferState, high: TransferState, excess: Excess, watched: BoolArray
    ) -> Steps[tuple[TransferState, FloatArray, BoolArray]]:
        """Goes down from `low` until every quantity that can be brought within its limit is."""
        below, above, always_violated = excess(low), excess(high), np.zeros(len(watched), bool)
        for _ in range(MOST_ITERATIONS):
            passed = np.flatnonzero(watched & ~always_violated & (below > 0))
            slopes = (above - below)[passed] / (high.loading - low.loading)
            roots = low.loading - below[passed] / np.maximum(slopes, 1e-12)
            always_violated[passed[roots < 0]] = True
            if not (roots >= 0).any():
                break
            target = max(low.loading - 1.5 * (low.loading - roots[roots >= 0].min()) - self.resolution, 0)
            if (lower := (yield from self.reach(low, target))) is None:
                break
            high, above, low, below = low, below, lower, excess(lower)
        return low, below, always_violated | (watched & (below > 0))
