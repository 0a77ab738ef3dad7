"""The kernels compiled for the CPU: vector lanes within a call, and a thread for each core across calls."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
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
    on_all_cores,
)
from nosepoint_kernels.compiled.cholesky import CompiledLeastSquares
from nosepoint_kernels.compiled.packing import (
    Sizes,
    address,
    pack_columns,
    pack_intact,
    pack_losses,
    pack_problem,
    unpack_columns,
    unpack_summaries,
    unpack_trace,
)
from nosepoint_kernels.compiled.passes import CompiledPass
from nosepoint_kernels.compiled.schedule import structure_table
from nosepoint_kernels.frame.passes import Found, FramePass, Given, Tables
from nosepoint_kernels.least_squares import Sparsity
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Floats, Pattern, Problem, Trace

CACHE_LINE_BYTES = 64
LIBRARIES = ("baseline", "avx2", "avx512")  # by `nosepoint_vector_level`


class NativePlan:
    def __init__(self, library: ctypes.CDLL, pattern: Pattern) -> None:
        self._library, self._pattern, self._table = library, pattern, structure_table(pattern)
        sizes = np.zeros(len(Sizes._fields), np.int64)
        library.nosepoint_measure(address(self._table), address(sizes))
        self._sizes = Sizes(*sizes.tolist())
        self._spare: list[Floats] = []

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        sizes, traces = self._sizes, []
        with self._memory() as memory:
            work, given = memory[: sizes.work], memory[sizes.work :][: sizes.given]
            for problem in problems:
                returned = np.empty(sizes.returned)
                self._call("trace", pack_problem(self._pattern, problem, given), returned, work)
                traces.append(unpack_trace(problem, returned))
        return traces

    def outages(self, intact: Intact, losses: Sequence[Loss]) -> list[Summary]:
        given = pack_intact(self._pattern, intact, self._sizes), pack_losses(losses)
        summaries = np.empty((len(losses), len(Summary._fields)))
        with self._memory() as memory:
            self._call("outages", *given, summaries, memory, count=len(losses))
        return unpack_summaries(summaries)

    def responses(self, problem: Problem) -> Floats:
        buses, links, edges = self._table[:3].tolist()
        given = pack_problem(self._pattern, problem, np.empty(self._sizes.given))
        blocks, spare = (_aligned_zeros(4 * (buses + 2 * count)) for count in (links, edges))
        with self._memory() as memory:
            self._call("responses", given, blocks, spare, memory)
        return blocks.reshape(-1, 2, 2).swapaxes(1, 2)

    def _call(self, name: str, *arrays: Floats, count: int | None = None) -> None:
        function = getattr(self._library, f"nosepoint_{name}")
        function(address(self._table), *map(address, arrays), *([] if count is None else [count]))

    @contextmanager
    def _memory(self) -> Iterator[Floats]:
        """Fresh memory costs a page fault for every 4 kB, so each call leaves its own for the next."""
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = _aligned_zeros(self._sizes.whole)
        yield memory
        self._spare.append(memory)


class NativeBackend:
    name = "native"
    batch_size = 16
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

    def bind(self, work: FramePass[Tables, Given, Found], tables: Tables) -> Callable[Given, Found]:
        bound: Callable[..., Found] = CompiledPass(self._library, work.reference, tables)
        return bound

    def least_squares(self, sparsity: Sparsity) -> CompiledLeastSquares:
        return CompiledLeastSquares(self._library, sparsity)

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        return on_all_cores(work, items, self.batch_size)


def _best_library() -> str:
    libraries = [files(__package__) / f"lib{name}.so" for name in LIBRARIES]
    if not libraries[0].is_file():
        raise BackendUnavailableError("the kernels were not compiled. Reinstall with a C++ compiler at hand.")
    return str(libraries[ctypes.CDLL(str(libraries[0])).nosepoint_vector_level()])


def _aligned_zeros(count: int) -> Floats:
    padded = np.zeros(count + CACHE_LINE_BYTES // 8)
    first = -padded.ctypes.data % CACHE_LINE_BYTES // 8
    return padded[first : first + count]
