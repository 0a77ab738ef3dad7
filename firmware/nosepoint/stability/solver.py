"""Power flow and the exact margin, on any back end.

The equations are in nosepoint_kernels/problem.py. This module decides what is tried when a trace fails: a
lighter load where there is no solution at the present one, and a pivoting solver where fixed pivots fail.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.formulation import Formulation
from nosepoint.stability.growth import Growth, proportional_growth
from nosepoint.stability.results import Curve, LimitKind, Margin
from nosepoint.stability.sensitivity import sensitivity_at
from nosepoint_kernels import Backend, load_backend
from nosepoint_kernels.problem import Ending, Goal, Nose, Pattern, Position, Problem, Trace

LIGHTER_LOADINGS = (0.9, 0.7, 0.5, 0.3, 0.1)
APPROACH_SHARES = (0.6, 0.5, 0.4, 0.3, 0.0)  # of the way that is left after each step up
FLAT_START_LOADING = 0.3
OPEN_LINK_PU = 1e-9  # an outage is a subtraction of admittances, which leaves rounding behind
CLEARLY_BELOW_PU = 0.05
CRITICAL_BUS_COUNT = 5
CURVE_POINTS = 40
REASONS = {
    Ending.NO_START: "the power flow has no solution at this load, nor at a lighter one",
    Ending.NOTHING_GROWS: "nothing grows: there is no load in this direction, or the slack absorbs it whole",
    Ending.NO_NOSE: "the curve has no nose in this direction: it rises for ever, or a voltage sinks to zero",
    Ending.STALLED: "the continuation stalled before it reached a nose",
    Ending.INACCURATE: "the equations are too ill-conditioned to solve",
}


class MarginSolver:
    """Analyses the network once. Points may lie on any network with the same rows. Safe across threads."""

    def __init__(self, network: Network, backend: Backend, q_limits: bool | BoolArray = True) -> None:
        self.backend = backend
        self.formulation = Formulation(network, q_limits)
        self.plan = backend.plan(self.formulation.pattern)

    def power_flow(self, point: OperatingPoint, persist: bool = True) -> OperatingPoint:
        """With `persist`, a failure is approached again from a lighter load, and then with pivoting."""
        problem = self.formulation.problem(Goal.POWER_FLOW, point)
        start = self._solution(problem)
        if start is None and persist:
            growing = self.formulation.problem(Goal.POWER_FLOW, point, proportional_growth(point))
            start = self._approached(growing) or self.solve(problem).start
        if start is None:
            raise NoSolutionError(f"the power flow of {point.network.name} does not converge")
        return self.formulation.solved_point(point, problem, start)

    def margin(self, point: OperatingPoint, growth: Growth | None = None) -> Margin:
        growth = growth or proportional_growth(point)
        return self.describe(self.trace_noses([self.nose_problem(point, growth)])[0], point, growth)

    def margins(self, point: OperatingPoint, growths: Sequence[Growth]) -> list[Margin | None]:
        def work(chunk: Sequence[Growth]) -> list[Margin | None]:
            traces = self.trace_noses([self.nose_problem(point, growth) for growth in chunk])
            pairs = zip(traces, chunk, strict=True)
            return [self.describe(trace, point, growth) if trace.nose else None for trace, growth in pairs]

        return list(self.backend.in_chunks(work, growths))

    def curve(self, point: OperatingPoint, growth: Growth | None = None) -> Curve:
        """Points crowd towards the nose. A limit is listed at the first point that has reached it."""
        problem = self.nose_problem(point, growth or proportional_growth(point))
        trace = self.trace_noses([problem])[0]
        nose, points = nose_of(trace).position, [trace.start or problem.start]
        span = nose.loading - points[0].loading
        for share in np.linspace(1, 0, CURVE_POINTS)[1:-1]:
            guess = replace(points[-1], loading=nose.loading - span * share**2)
            solved = self._solution(replace(problem, goal=Goal.POWER_FLOW, start=guess))
            points += [solved] if solved else []
        points.append(nose)
        numbers, live = point.network.buses.number, islands_of(point.network).live
        reached = tuple(
            (after.loading, int(number))
            for before, after in pairwise(points)
            for number in numbers[(after.limit != 0) & (after.limit != before.limit)]
        )
        magnitudes = np.array([at.magnitude * live for at in points])
        return Curve(np.array([at.loading for at in points]), magnitudes, reached)

    def nose_problem(self, point: OperatingPoint, growth: Growth) -> Problem:
        floor = np.where(point.load_pu != 0, point.network.buses.v_min_pu, -np.inf)
        return replace(self.formulation.problem(Goal.NOSE, point, growth), floor=floor)

    def solve(self, problem: Problem) -> Trace:
        """One problem, with the pivoting solver behind the fixed pivots."""
        trace = self.plan.trace([problem])[0]
        return self._pivoting(problem) if self._deserves_pivoting(trace) else trace

    def trace_noses(self, problems: Sequence[Problem], upper_half: bool = False) -> list[Trace]:
        """A batch, whose failed members are solved again on their own.

        With `upper_half` the starts are only guesses, so a solution on the lower half is a failure too.
        """
        pairs = zip(problems, self.plan.trace(problems), strict=True)
        return [self._mend(problem, trace, upper_half) for problem, trace in pairs]

    def describe(self, trace: Trace, point: OperatingPoint, growth: Growth) -> Margin:
        nose, network = nose_of(trace), point.network
        at = nose.position
        return Margin(
            lambda_max=at.loading,
            limit=limit_kind(trace),
            side="lower" if starts_on_lower_half(trace) else "upper",
            growing_load_mw=float(growth.load_pu.real.sum()) * network.base_mva,
            critical_buses=critical_buses(nose, network),
            lambda_voltage_limit=nose.floor_loading,
            nose_magnitude_pu=at.magnitude * islands_of(network).live,
            nose_angle_rad=at.angle,
            nose_limit=at.limit.astype(np.int64),
            sensitivity=sensitivity_at(nose, self.formulation, point, growth),
        )

    def _solution(self, problem: Problem) -> Position | None:
        return self.plan.trace([problem])[0].start

    def _approached(self, problem: Problem) -> Position | None:
        attempts = (self._solution(self._lighter(problem, loading)) for loading in LIGHTER_LOADINGS)
        at = next(filter(None, attempts), None)
        for share in APPROACH_SHARES:
            if at is None:
                break
            heavier = replace(at, loading=1 - (1 - at.loading) * share)
            at = self._solution(replace(problem, start=heavier))
        return at

    def _mend(self, problem: Problem, trace: Trace, upper_half: bool) -> Trace:
        def is_final(trace: Trace, upper_half: bool) -> bool:
            return trace.ending is not Ending.NO_START and not (upper_half and starts_on_lower_half(trace))

        first, attempt = trace, problem
        for loading in LIGHTER_LOADINGS:
            if is_final(trace, upper_half or attempt is not problem):
                break
            attempt = self._lighter(problem, loading)
            trace = self.plan.trace([attempt])[0]
        if not is_final(trace, upper_half or attempt is not problem):
            trace, attempt = first, problem
        return self._pivoting(attempt) if self._deserves_pivoting(trace) else trace

    def _lighter(self, problem: Problem, loading: float) -> Problem:
        """The guess may be what failed, so no voltage starts low. The lightest loads get a flat start."""
        start, is_flat = problem.start, loading <= FLAT_START_LOADING
        magnitude = np.where(problem.is_reference, start.magnitude, np.maximum(start.magnitude, 1.0))
        angle = _flat_angles(self.formulation.pattern, problem) if is_flat else start.angle
        guess = Position(loading, angle, magnitude, start.reactive, np.zeros_like(start.limit))
        return replace(problem, start=guess)

    def _deserves_pivoting(self, trace: Trace) -> bool:
        failed = trace.ending in (Ending.NO_START, Ending.STALLED, Ending.INACCURATE)
        return failed and self.backend.name != "numpy"

    def _pivoting(self, problem: Problem) -> Trace:
        return load_backend("numpy").plan(self.formulation.pattern).trace([problem])[0]


def q_limit_mask(network: Network, chosen: bool | Sequence[int]) -> BoolArray:
    """Limits apply to all plants, to none, or to those on the given buses."""
    if isinstance(chosen, bool):
        return np.full(len(network.buses), chosen)
    mask = np.zeros(len(network.buses), bool)
    for number in chosen:
        position = network.bus_position(number)
        if position not in network.generators.bus:
            raise InputError(f"Bus {number} of {network.name} has no generator whose limits could apply.")
        mask[position] = True
    return mask


def nose_of(trace: Trace) -> Nose:
    if trace.nose is None:
        raise NoSolutionError(REASONS[trace.ending])
    return trace.nose


def limit_kind(trace: Trace) -> LimitKind:
    return "saddle-node" if trace.ending is Ending.SADDLE_NODE else "limit-induced"


def critical_buses(nose: Nose, network: Network) -> tuple[int, ...]:
    """Those whose voltage moves fastest at the nose, or whose angle does, where every voltage is held."""
    movement = np.abs(nose.mode.imag if nose.mode.imag.any() else nose.mode.real)
    count = min(CRITICAL_BUS_COUNT, int(np.count_nonzero(movement)))
    fastest = np.argpartition(-movement, count - 1)[:count]
    return tuple(network.buses.number[fastest[np.argsort(-movement[fastest], kind="stable")]].tolist())


def depth_below_pu(nose: Nose, magnitude_pu: FloatArray) -> float:
    """How much lower the critical buses' voltages are than at the nose."""
    weights = nose.mode.imag**2
    return float(weights @ (nose.position.magnitude - magnitude_pu) / (weights.sum() or 1))


def starts_on_lower_half(trace: Trace) -> bool:
    """The critical voltages lie below the nose's, and rise with load. Far below, they may fall again."""
    nose, start = trace.nose, trace.start
    if nose is None or start is None:
        return False
    depth_pu = depth_below_pu(nose, start.magnitude)
    return depth_pu > CLEARLY_BELOW_PU or (depth_pu > 0 and bool(nose.mode.imag**2 @ nose.start_slope > 0))


def _flat_angles(pattern: Pattern, problem: Problem) -> FloatArray:
    """Every bus at the angle of its own island's slack."""
    angle, is_reference = problem.start.angle, problem.is_reference
    links = pattern.links[np.abs(problem.mutual_admittance[:, 0]) > OPEN_LINK_PU]
    graph = sparse.csr_array((np.ones(len(links)), tuple(links.T)), shape=(len(angle), len(angle)))
    count, island = connected_components(graph, directed=False)
    of_island = np.zeros(count)
    of_island[island[is_reference]] = angle[is_reference]
    return np.where(is_reference, angle, of_island[island])
