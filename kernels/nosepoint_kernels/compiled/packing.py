"""Records to and from the kernels' flat arrays of doubles, in the order of `Member` in member.h."""

import ctypes
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nosepoint_kernels.backend import BusKernel, Columns
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Complexes, Ending, Floats, Nose, Pattern, Position, Problem, Trace

IMPEDANCE_TOLERANCE = 1e-8  # on the norm of diag(YZ) − 1
_DOUBLES = {float: 1, complex: 2}
# In NumPy's C struct, `data` follows the object's header. `array.ctypes` takes ten times as long to give it.
_pointer_at, _DATA_OFFSET = ctypes.c_void_p.from_address, object.__basicsize__


class Sizes(NamedTuple):
    """For one member, in doubles."""

    given: int
    changeable: int  # the first part of that
    returned: int
    work: int
    whole: int  # all three, up to a cache line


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


def pack_problem(pattern: Pattern, problem: Problem, given: Floats) -> Floats:
    """Fills `given`. NumPy refuses a problem whose size is not the kernels'."""
    controls, count = problem.controls or pattern.idle_controls, len(problem.load)
    parts: list[ArrayLike] = [
        [problem.goal, problem.wants_impedances, problem.controls is not None, problem.floor is not None],
        [problem.most_factorisations, controls.balance_bus, controls.balance_ceiling],
        *map(_as_doubles, (problem.self_admittance, problem.mutual_admittance)),
        *map(_as_doubles, (problem.load, problem.load_growth, problem.injection)),
        *(problem.injection_growth, problem.q_share, problem.is_reference, controls.balance_share),
        *map(_as_doubles, (problem.current_share, problem.impedance_share)),
        np.zeros(2 * count) if problem.mode is None else _as_doubles(problem.mode),
        *(problem.q_min, problem.q_max, problem.setpoint),
        np.zeros(count) if problem.floor is None else problem.floor,
        *_parts_of_position(problem.start),
        *(controls.balance_room, controls.droop, controls.current_share, controls.impedance_share),
        *(controls.moves_taps, *controls.machines, _as_doubles(controls.tap_admittance)),
    ]
    np.concatenate(parts, out=given)
    return given


def pack_intact(pattern: Pattern, intact: Intact, sizes: Sizes) -> Floats:
    """As `Intact` in outages.h."""
    nose = intact.nose or replace(intact.problem.start, loading=np.nan)
    problem = pack_problem(pattern, intact.problem, np.empty(sizes.given))
    return np.concatenate([problem, _as_doubles(intact.generation), *_parts_of_position(nose)])


def pack_losses(losses: Sequence[Loss]) -> Floats:
    """Where each begins, and then each as `Loss` in outages.h."""
    starts: list[int] = []
    items: list[float] = []
    for loss in losses:
        starts.append(len(losses) + len(items))
        items += (loss.dispatch_scale, loss.growth_scale, *map(len, (loss.terms, loss.buses, loss.plants)))
        for place, admittance in loss.terms:
            items += (place, admittance.real, admittance.imag)
        items += (*loss.buses, *loss.plants)
    return np.array(starts + items, np.float64)


def unpack_summaries(rows: Floats) -> list[Summary]:
    return [
        Summary(Ending(int(ending)), int(spent), int(critical), int(weakest), *figures)
        for ending, spent, critical, weakest, *figures in rows.tolist()
    ]


def _parts_of_position(at: Position) -> list[ArrayLike]:
    return [[at.loading, at.balance], at.angle, at.magnitude, at.reactive, at.limit]


def unpack_trace(problem: Problem, returned: Floats) -> Trace:
    read = _Cursor(returned, len(problem.load))
    code, factorisations, floor_loading, impedance_error, is_precise = read.take(5).tolist()
    start, position, by_magnitude, start_slope = read.position(), read.position(), read.reals(), read.reals()
    mode, multipliers, impedances = read.complexes(), read.complexes(), read.complexes()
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
    return Trace(
        ending, int(factorisations), start, nose, impedances if has_impedances else None, bool(is_precise)
    )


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
    return _pointer_at(id(array) + _DATA_OFFSET)


def addresses(arrays: Sequence[NDArray[Any]]) -> list[int | None]:
    return [_pointer_at(id(array) + _DATA_OFFSET).value for array in arrays]


def _as_doubles(values: Complexes) -> Floats:
    return np.asarray(values, np.complex128).ravel().view(np.float64)
