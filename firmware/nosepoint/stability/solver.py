"""Power flow and the exact margin, on any back end.

The equations are in nosepoint_kernels/problem.py. This module decides what is tried when a trace fails: the
starts of starting.py, and a pivoting solver where fixed pivots fail.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.stability.formulation import Formulation
from nosepoint.stability.growth import Growth, proportional_growth
from nosepoint.stability.results import Curve, LimitKind, Margin
from nosepoint.stability.sensitivity import sensitivity_at
from nosepoint.stability.starting import Starter
from nosepoint_kernels import Backend, load_backend
from nosepoint_kernels.problem import Ending, Goal, Nose, Position, Problem, Trace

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
    """Analyses the network once, and is safe across threads. Points may lie on any network with its rows.

    Whoever handles problems and traces, and not only points, asks first for the solver `serving` the network.
    """

    def __init__(self, network: Network, backend: Backend, q_limits: bool | BoolArray = True) -> None:
        self.backend, self._q_limits = backend, np.broadcast_to(q_limits, len(network.buses))
        self.formulation = Formulation(network, q_limits)
        self.plan = backend.plan(self.formulation.pattern)
        self.starter = Starter(self.plan, self.formulation.pattern, network)
        # The solvers for other states of the ties last as long as a network that needs them.
        self._by_network: WeakKeyDictionary[Network, MarginSolver | None] = WeakKeyDictionary()
        self._by_regulation: WeakValueDictionary[bytes, MarginSolver] = WeakValueDictionary()

    def serving(self, network: Network) -> "MarginSolver":
        """This one, unless a tie has parted or joined regulated buses, which changes the pattern."""
        if network not in self._by_network:
            plants, solver = plants_of(network), None
            if (plants.regulated_bus != self.formulation.pattern.regulated_bus)[plants.regulates].any():
                key = plants.regulated_bus.tobytes()
                solver = self._by_regulation[key] = self._by_regulation.get(key) or self.for_rows_of(network)
            self._by_network.setdefault(network, solver)
        return self._by_network[network] or self

    def for_rows_of(self, network: Network) -> "MarginSolver":
        """A new one with the same settings. Buses that were added at the end have their limits."""
        added = len(network.buses) - len(self.formulation.pattern.regulated_bus)
        q_limits = np.pad(self._q_limits, (0, added), constant_values=True)
        return MarginSolver(network, self.backend, q_limits)

    def power_flow(self, point: OperatingPoint, persist: bool = True) -> OperatingPoint:
        """The operating solution. Without `persist`, only Newton's method from the point is tried."""
        solver, growth = self.serving(point.network), proportional_growth(point) if persist else None
        problem = solver.formulation.problem(Goal.POWER_FLOW, point, growth)
        start = solver.solution(problem) if persist else solver.starter.newton(problem, problem.start)
        if start is None:
            raise NoSolutionError(f"the power flow of {point.network.name} does not converge")
        return solver.formulation.solved_point(point, problem, start)

    def solution(self, problem: Problem) -> Position | None:
        """The operating solution at the start's loading, however poor a guess the start is."""
        found, loading = self.starter.operating_solution(problem), problem.start.loading
        if found is None:
            return self.solve(replace(problem, goal=Goal.POWER_FLOW)).start
        return found if found.loading == loading else self.starter.raised(problem, found, loading)

    def margin(self, point: OperatingPoint, growth: Growth | None = None, upper_half: bool = False) -> Margin:
        solver, growth = self.serving(point.network), growth or proportional_growth(point)
        (trace,) = solver.trace_noses([solver.nose_problem(point, growth)], upper_half)
        return solver.describe(trace, point, growth)

    def margins(self, point: OperatingPoint, growths: Sequence[Growth]) -> list[Margin | None]:
        solver = self.serving(point.network)

        def work(chunk: Sequence[Growth]) -> list[Margin | None]:
            traces = solver.trace_noses([solver.nose_problem(point, growth) for growth in chunk])
            pairs = zip(traces, chunk, strict=True)
            return [solver.describe(trace, point, growth) if trace.nose else None for trace, growth in pairs]

        return list(self.backend.in_chunks(work, growths))

    def curve(self, point: OperatingPoint, growth: Growth | None = None) -> Curve:
        """Points crowd towards the nose. A limit is listed at the first point that has reached it."""
        solver = self.serving(point.network)
        problem = solver.nose_problem(point, growth or proportional_growth(point))
        trace = solver.trace_noses([problem])[0]
        nose, points = nose_of(trace).position, [trace.start or problem.start]
        span = nose.loading - points[0].loading
        for share in np.linspace(1, 0, CURVE_POINTS)[1:-1]:
            guess = replace(points[-1], loading=nose.loading - span * share**2)
            solved = solver.starter.newton(problem, guess)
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
        return self._pivoting(problem) if self._deserves_pivoting(problem, trace) else trace

    def trace_noses(self, problems: Sequence[Problem], upper_half: bool = False) -> list[Trace]:
        """A batch, whose failed members are solved again on their own.

        With `upper_half` the starts are only guesses, so a solution on the lower half is a failure too.
        """
        pairs = zip(problems, self.plan.trace(problems), strict=True)
        return [self.mended(problem, trace, upper_half) for problem, trace in pairs]

    def describe(self, trace: Trace, point: OperatingPoint, growth: Growth) -> Margin:
        nose, network = nose_of(trace), point.network
        at = nose.position
        return Margin(
            lambda_max=at.loading,
            limit=limit_kind(trace.ending),
            side="lower" if starts_on_lower_half(trace) else "upper",
            growing_load_mw=float(growth.load_pu.real.sum()) * network.base_mva,
            critical_buses=critical_buses(nose, network),
            lambda_voltage_limit=nose.floor_loading,
            nose_magnitude_pu=at.magnitude * islands_of(network).live,
            nose_angle_rad=at.angle,
            nose_limit=at.limit.astype(np.int64),
            sensitivity=sensitivity_at(nose, self.formulation, point, growth),
        )

    def mended(self, problem: Problem, trace: Trace, upper_half: bool) -> Trace:
        if self.started_soundly(problem, trace, upper_half):
            return self._pivoting(problem) if self._deserves_pivoting(problem, trace) else trace
        for find_start in (self.starter.by_homotopy, self.starter.from_cold):
            if start := find_start(problem):
                again = self.solve(replace(problem, start=start))
                if again.start and not starts_on_lower_half(again):
                    return self._from_present_load(problem, again.start, again)
                if trace.nose is None and again.nose and again.nose.position.loading < problem.start.loading:
                    trace = replace(again, start=None)  # the present load is on neither half
        if trace.start is None and self._deserves_pivoting(problem, trace):
            trace = self._pivoting(problem)
        return trace

    def started_soundly(self, problem: Problem, trace: Trace, upper_half: bool) -> bool:
        if trace.start is None or (upper_half and starts_on_lower_half(trace)):
            return False
        slipped = self.starter.slipped(problem, trace.start)
        return not (slipped.any() and (slipped & ~self.starter.slipped(problem, problem.start)).any())

    def _from_present_load(self, problem: Problem, start: Position, trace: Trace) -> Trace:
        """A trace from a lighter load may show that the present one has a solution after all."""
        loading = problem.start.loading
        if start.loading == loading or (trace.nose and trace.nose.position.loading < loading):
            return trace
        present = self.starter.raised(problem, start, loading)
        again = self.plan.trace([replace(problem, start=present)])[0] if present else trace
        return again if again.ending is trace.ending else trace

    def _deserves_pivoting(self, problem: Problem, trace: Trace) -> bool:
        """A machine that pulls out of step stalls any solver, and the pivoting one takes minutes to agree."""
        has_machines = problem.controls is not None and problem.controls.machines.rating.any()
        failed = trace.ending is Ending.INACCURATE or (
            trace.ending in (Ending.NO_START, Ending.STALLED) and not has_machines
        )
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


def limit_kind(ending: Ending) -> LimitKind:
    return "saddle-node" if ending is Ending.SADDLE_NODE else "limit-induced"


def critical_buses(nose: Nose, network: Network) -> tuple[int, ...]:
    """Those whose voltage moves fastest at the nose, or whose angle does, where every voltage is held."""
    slowness = -np.abs(nose.mode.imag if nose.mode.imag.any() else nose.mode.real)
    fastest = slowness.argpartition(min(CRITICAL_BUS_COUNT, len(slowness)) - 1)[:CRITICAL_BUS_COUNT]
    ranked = sorted(zip(slowness[fastest].tolist(), network.buses.number[fastest].tolist(), strict=True))
    return tuple(number for value, number in ranked if value)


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
