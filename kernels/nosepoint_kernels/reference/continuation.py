"""A plain continuation: short steps, one limit at a time, and a pivoting solver.

From a solution x, step along the tangent on which λ rises, and correct with the fastest unknown pinned. A
step that takes a level out of its segment is cut back to that event. The curve ends at a saddle node, where
the tangent's λ changes sign, or at a limit whose next segment can only be entered with λ falling.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from nosepoint_kernels.problem import Complexes, Ending, Floats, Goal, Nose, Pattern, Problem, Trace
from nosepoint_kernels.reference.equations import Equations
from nosepoint_kernels.reference.impedances import driving_point_impedances

LONGEST_STEP = 0.03  # pu of voltage
FIRST_TRACKING_STEP = 0.002
SHORTEST_STEP = 1e-9
CORNER_STEP = 1e-5  # where a plant reaches Pmax the curve turns, so no shorter step needs less correction
MOST_STEPS = 20_000
SLACK = 1e-8  # by which a level may lie outside its segment
SWITCHING_ROUNDS = 40
ROUNDS_SWITCHING_ALL = 12  # then only the worst, which breaks cycles
LOWEST_VOLTAGE = 0.05
HIGHEST_LOADING = 1e9


class _NoCorrectionError(ArithmeticError):
    """The corrector did not come back to the curve."""


@dataclass(frozen=True)
class _Event:
    unknown: int
    upwards: bool
    is_floor: bool


def trace(pattern: Pattern, problem: Problem) -> Trace:
    equations = Equations(pattern, problem)
    x: Floats | None = equations.first_guess()
    pinned = equations.loading
    if problem.goal is Goal.TRACK and problem.mode is not None:
        mode = np.concatenate([problem.mode.real, problem.mode.imag, [0]])
        pinned = int(equations.sizes(mode, equations.first_guess()).argmax())
    if problem.goal is not Goal.IMPEDANCES:
        x = _settle(equations, pinned)
    if x is None:
        return Trace(Ending.NO_START, equations.factorisations)
    start, impedances = equations.position(x), None
    if problem.wants_impedances:
        is_source = problem.is_reference | (equations.regulators.q_slope > 0)
        impedances = driving_point_impedances(pattern, problem, is_source)
    ending, nose = Ending.SOLVED, None
    if problem.goal in (Goal.NOSE, Goal.TRACK):
        try:
            ending, nose = _Climb(equations, x, pinned).run()
        except RuntimeError:  # a tangent at an exactly singular point
            ending = Ending.STALLED
    return Trace(ending, equations.factorisations, start, nose, impedances)


def _settle(equations: Equations, pinned: int) -> Floats | None:
    """A solution with every level inside its segment. Limits are judged on converged states only."""
    regulators, guess = equations.regulators, equations.first_guess()
    for round_number in range(SWITCHING_ROUNDS):
        x = equations.correct(guess, pinned)
        if x is None:
            return None
        level = x[equations.levels]
        excess = regulators.excess(level)
        if excess.max() <= SLACK:
            return x
        outside = np.flatnonzero(excess > SLACK) if round_number < ROUNDS_SWITCHING_ALL else [excess.argmax()]
        for bus in map(int, outside):
            level[bus] = regulators.cross(bus, upwards=level[bus] > regulators.high[bus])
        guess = x
    return None


class _Climb:
    _x: Floats
    _tangent: Floats  # towards a rising λ, with its fastest part at 1
    _pinned: int

    def __init__(self, equations: Equations, x: Floats, pinned: int) -> None:
        self._equations = equations
        self._floor = equations.problem.floor
        self._floor_loading: float | None = None
        self._move_to(x, pinned)
        self._start_slope = self._mode().imag / self._tangent[-1]
        if self._floor is not None and (x[equations.levels] <= self._free_floor()).any():
            self._pass_floor()

    def run(self) -> tuple[Ending, Nose | None]:
        equations = self._equations
        if not self._tangent[:-1].any():
            return Ending.NOTHING_GROWS, None
        step = FIRST_TRACKING_STEP if equations.problem.goal is Goal.TRACK else LONGEST_STEP
        for _ in range(MOST_STEPS):
            try:
                ending = self._advance(step)
            except _NoCorrectionError:
                step /= 2
                if step < SHORTEST_STEP:
                    break
                continue
            if ending is not None:
                return ending, self._nose()
            if self._x[-1] > HIGHEST_LOADING or equations.position(self._x).magnitude.min() < LOWEST_VOLTAGE:
                return Ending.NO_NOSE, None
            step = min(2 * step, LONGEST_STEP)
        return Ending.STALLED, None

    def _advance(self, step: float) -> Ending | None:
        equations, pinned = self._equations, self._pinned
        whole_step = self._correct(self._x + step * self._tangent, pinned, step)
        ahead, event = self._cut_at_first_event(whole_step, step)
        if equations.tangent(ahead, pinned)[-1] * self._tangent[pinned] <= 0:
            self._move_to(self._saddle_node_before(ahead, step), pinned)
            return Ending.SADDLE_NODE
        if event is None or event.is_floor:
            self._move_to(ahead, pinned)
            if event is not None:
                self._pass_floor()
            return None
        return self._turn(ahead, event)

    def _turn(self, x: Floats, event: _Event) -> Ending | None:
        regulators, bus = self._equations.regulators, event.unknown - self._equations.count
        was_held = regulators.held[bus]
        x[event.unknown] = regulators.cross(bus, event.upwards)
        self._move_to(x, event.unknown)
        if (self._tangent[event.unknown] > 0) == event.upwards:
            return None
        if not was_held:  # from either side, the nose is reported with the plant at its limit
            x[event.unknown] = regulators.cross(bus, not event.upwards)
            self._move_to(x, event.unknown)
        self._pinned = event.unknown
        return Ending.LIMIT_INDUCED

    def _cut_at_first_event(self, ahead: Floats, step: float) -> tuple[Floats, _Event | None]:
        equations, x, event = self._equations, self._x, None
        regulators, floor = equations.regulators, self._free_floor()
        low, high = np.maximum(regulators.low, floor), regulators.high
        for _ in range(SWITCHING_ROUNDS):
            before, after = x[equations.levels], ahead[equations.levels]
            outside = np.flatnonzero((after < low - SLACK) | (after > high + SLACK))
            if not len(outside):
                return ahead, event
            bounds = np.clip(after, low, high)
            shares = (bounds - before)[outside] / (after - before)[outside]
            bus = int(outside[shares.argmin()])
            event = _Event(equations.count + bus, after[bus] > high[bus], bounds[bus] == floor[bus])
            if (self._tangent[event.unknown] > 0) != event.upwards:
                break  # it turned round within the step
            if shares.min() <= 0:  # it stands there already, within the slack
                return x.copy(), event
            guess = x + shares.min() * (ahead - x)
            guess[event.unknown] = bounds[bus]
            ahead = self._correct(guess, event.unknown, step)
        raise _NoCorrectionError

    def _saddle_node_before(self, ahead: Floats, step: float) -> Floats:
        def point(share: float) -> Floats:
            return self._correct(self._x + share * (ahead - self._x), self._pinned, step)

        def slope(share: float) -> float:
            return float(self._equations.tangent(point(share), self._pinned)[-1])

        if slope(0) * slope(1) >= 0:  # the nose is at one end, to within rounding
            return point(min(0, 1, key=lambda share: abs(slope(share))))
        return point(brentq(slope, 0, 1, xtol=1e-5))

    def _correct(self, guess: Floats, pinned: int, step: float) -> Floats:
        x = self._equations.correct(guess, pinned)
        if x is None or self._equations.sizes(x - guess, x).max() > max(step / 2, CORNER_STEP):
            raise _NoCorrectionError
        return x

    def _move_to(self, x: Floats, pinned: int) -> None:
        tangent = self._equations.tangent(x, pinned)
        sizes = self._equations.sizes(tangent, x)
        self._x, self._pinned = x, int(sizes.argmax())
        self._tangent = tangent / np.copysign(sizes.max(), tangent[-1])

    def _free_floor(self) -> Floats:
        floor = -np.inf if self._floor is None else self._floor
        return np.where(self._equations.regulators.held, -np.inf, floor)

    def _pass_floor(self) -> None:
        self._floor, self._floor_loading = None, float(self._x[-1])

    def _mode(self) -> Complexes:
        equations, tangent = self._equations, self._tangent
        magnitudes = tangent[equations.levels] * equations.regulators.magnitude_slope
        return np.asarray(tangent[: equations.count] + 1j * magnitudes, np.complex128)

    def _nose(self) -> Nose:
        equations, x = self._equations, self._x
        gradients = equations.gradients(x, self._pinned)
        return Nose(equations.position(x), self._mode(), *gradients, self._start_slope, self._floor_loading)
