"""The kernels compiled for the CPU: vector lanes within a call, and a thread for each core across calls."""

import ctypes
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nosepoint_kernels.backend import (
    BackendUnavailableError,
    BusKernel,
    Columns,
    Item,
    Result,
    chunks_of,
)
from nosepoint_kernels.compiled.cholesky import CompiledLeastSquares
from nosepoint_kernels.compiled.packing import (
    Sizes,
    address,
    pack_columns,
    pack_problems,
    unpack_columns,
    unpack_trace,
)
from nosepoint_kernels.compiled.schedule import structure_table
from nosepoint_kernels.least_squares import Sparsity
from nosepoint_kernels.problem import Floats, Pattern, Problem, Trace

CACHE_LINE_BYTES = 64
GROUPS_PER_CHUNK = 2


class NativePlan:
    def __init__(self, library: ctypes.CDLL, pattern: Pattern) -> None:
        self._library, self._pattern, self._table = library, pattern, structure_table(pattern)
        sizes = np.zeros(len(Sizes._fields), np.int64)
        library.nosepoint_measure(address(self._table), address(sizes))
        self._sizes, self._lane_count = Sizes(*sizes.tolist()), int(library.nosepoint_lane_count())
        # Fresh memory costs a page fault for every 4 kB, so each call leaves its own for the next.
        self._spare: dict[int, list[tuple[Floats, Floats]]] = {1: [], self._lane_count: []}

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        return [
            trace for group in chunks_of(problems, self._lane_count) for trace in self._trace_group(group)
        ]

    def _trace_group(self, problems: Sequence[Problem]) -> list[Trace]:
        count, sizes = len(problems), self._sizes
        width = 1 if count == 1 else self._lane_count
        try:
            given, memory = self._spare[width].pop()
        except IndexError:
            memory = _aligned_zeros(width * sizes.memory_items)
            given = memory[None, : sizes.given_items] if width == 1 else np.empty((width, sizes.given_items))
        pack_problems(self._pattern, problems, given[:count])
        returned = np.empty((count, sizes.returned_items))
        self._library.nosepoint_trace(
            address(self._table), address(given), address(returned), address(memory), count
        )
        self._spare[width].append((given, memory))
        return [unpack_trace(problem, row) for problem, row in zip(problems, returned, strict=True)]


class NativeBackend:
    name = "native"
    gpu_failure: str | None = None

    def __init__(self, library_path: Path | None = None) -> None:
        try:
            self._library = ctypes.CDLL(str(library_path or _best_library()))
        except OSError as error:
            raise BackendUnavailableError(f"its library does not load: {error}") from None

    def plan(self, pattern: Pattern) -> NativePlan:
        return NativePlan(self._library, pattern)

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        given, count, returned_items = pack_columns(kernel, inputs)
        returned = np.empty(returned_items)
        getattr(self._library, kernel.name)(address(given), address(returned), count)
        return unpack_columns(kernel, returned, count)

    def least_squares(self, sparsity: Sparsity) -> CompiledLeastSquares:
        return CompiledLeastSquares(self._library, sparsity)

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        pool = ThreadPoolExecutor(cores)
        try:
            for results in pool.map(
                work, chunks_of(items, GROUPS_PER_CHUNK * self._library.nosepoint_lane_count())
            ):
                yield from results
        finally:
            pool.shutdown(cancel_futures=True)


def _best_library() -> str:
    baseline, avx2 = (files(__package__) / f"lib{name}.so" for name in ("baseline", "avx2"))
    if not baseline.is_file():
        raise BackendUnavailableError("the kernels were not compiled. Reinstall with a C++ compiler at hand.")
    return str(avx2 if avx2.is_file() and ctypes.CDLL(str(baseline)).nosepoint_has_avx2() else baseline)


def _aligned_zeros(count: int) -> Floats:
    padded = np.zeros(count + CACHE_LINE_BYTES // 8)
    first = -padded.ctypes.data % CACHE_LINE_BYTES // 8
    return padded[first : first + count]
