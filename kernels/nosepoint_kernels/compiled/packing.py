"""Records to and from the kernels' flat arrays of doubles, in the order of `Member` in member.h."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nosepoint_kernels.backend import BusKernel, Columns
from nosepoint_kernels.controls import Controls
from nosepoint_kernels.problem import Complexes, Ending, Floats, Nose, Pattern, Position, Problem, Trace

IMPEDANCE_TOLERANCE = 1e-8  # on the norm of diag(YZ) − 1
_DOUBLES = {float: 1, complex: 2}


class Sizes(NamedTuple):
    """For one member."""

    given_items: int
    returned_items: int
    memory_items: int
    control_bytes: int


class _Cursor:
    def __init__(self, items: Floats, bus_count: int) -> None:
        self._items, self._bus_count, self._next = items, bus_count, 0

    def take(self, count: int) -> Floats:
        self._next += count
        return self._items[self._next - count : self._next]

    def reals(self) -> Floats:
        return self.take(self._bus_count)

    def complexes(self) -> Complexes:
        return self.take(2 * self._bus_count).view(np.complex128)

    def position(self) -> Position:
        loading, balance = self.take(2).tolist()
        return Position(loading, self.reals(), self.reals(), self.reals(), self.reals(), balance)


def pack_problems(pattern: Pattern, problems: Sequence[Problem], given: Floats) -> Floats:
    """Fills a row of `given` for each. NumPy refuses a problem whose size is not the kernels'."""
    for problem, row in zip(problems, given, strict=True):
        start, count = problem.start, len(problem.load)
        parts: list[ArrayLike] = [[problem.goal, problem.wants_impedances, problem.controls is not None]]
        parts += map(_as_doubles, (problem.self_admittance, problem.mutual_admittance))
        parts += map(_as_doubles, (problem.load, problem.load_growth))
        parts += map(_as_doubles, (problem.current_share, problem.impedance_share, problem.injection))
        parts += (problem.injection_growth, problem.q_min, problem.q_max, problem.q_share, problem.setpoint)
        parts += (problem.is_reference, np.full(count, -np.inf) if problem.floor is None else problem.floor)
        parts += _parts_of(problem.controls or pattern.idle_controls)
        parts += ([start.loading, start.balance], start.angle, start.magnitude, start.reactive, start.limit)
        parts.append(np.zeros(2 * count) if problem.mode is None else _as_doubles(problem.mode))
        np.concatenate(parts, out=row)
    return given


def _parts_of(controls: Controls) -> list[ArrayLike]:
    return [
        *([controls.balance_bus, controls.balance_ceiling], controls.balance_share, controls.balance_room),
        *(controls.droop, controls.current_share, controls.impedance_share, controls.moves_taps),
        *(*controls.machines, _as_doubles(controls.tap_admittance)),
    ]


def unpack_trace(problem: Problem, returned: Floats) -> Trace:
    read = _Cursor(returned, len(problem.load))
    position, mode = read.position(), read.complexes()
    code, factorisations, floor_loading, impedance_error = read.take(4).tolist()
    start, by_magnitude, start_slope = read.position(), read.reals(), read.reals()
    multipliers, impedances = read.complexes(), read.complexes()
    ending = Ending(int(code))
    if np.isnan(start.loading):
        return Trace(ending, int(factorisations))
    nose = None
    if ending in (Ending.SADDLE_NODE, Ending.LIMIT_INDUCED):
        floor_loading = None if np.isnan(floor_loading) else floor_loading
        nose = Nose(position, mode, multipliers, by_magnitude, start_slope, floor_loading)
    has_impedances = problem.wants_impedances and impedance_error < IMPEDANCE_TOLERANCE**2
    if problem.wants_impedances and not has_impedances and ending is Ending.SOLVED:
        ending = Ending.INACCURATE
    return Trace(ending, int(factorisations), start, nose, impedances if has_impedances else None)


def pack_columns(kernel: BusKernel, inputs: Sequence[NDArray[Any] | complex]) -> tuple[Floats, int, int]:
    """The inputs end to end, the number of buses, and the number of doubles that will come back."""
    count = np.shape(inputs[0])[-1]
    spans, given_rows, returned_rows = _layout_of(kernel)
    given = np.empty((given_rows, count))
    for values, (kind, rows) in zip(inputs, spans, strict=True):
        if kind is float:
            given[rows] = values
        else:
            given[rows].reshape(-1).view(complex)[:] = values
    return given, count, returned_rows * count


@cache
def _layout_of(kernel: BusKernel) -> tuple[list[tuple[type, slice]], int, int]:
    """Each input's kind and place, and the totals in and out, in rows of one double for each bus."""
    spans: list[tuple[type, slice]] = []
    end = 0
    for kind in kernel.inputs:
        start, end = end, end + _DOUBLES[kind]
        spans.append((kind, slice(start, end)))
    return spans, end, sum(_DOUBLES[kind] for kind in kernel.outputs)


def unpack_columns(kernel: BusKernel, returned: Floats, count: int) -> Columns:
    read = _Cursor(returned, count)
    return tuple(read.complexes() if kind is complex else read.reals() for kind in kernel.outputs)


def address(array: NDArray[Any]) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _as_doubles(values: Complexes) -> Floats:
    return np.asarray(values, np.complex128).ravel().view(np.float64)
