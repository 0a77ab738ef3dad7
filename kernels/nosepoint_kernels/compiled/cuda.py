"""The kernels on a GPU, through CuPy: a block for each member of a batch, or a thread for each bus.

A batch is one launch, and its loops run on the device. Batches take turns on one stream, and so share their
memory. Any other call has a stream of its own, so that it does not queue behind them.
"""

import ctypes
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nosepoint_kernels.backend import BackendUnavailableError, BusKernel, Columns, chunks_of
from nosepoint_kernels.compiled.cuda_source import OPTIONS, cuda_source
from nosepoint_kernels.compiled.packing import (
    Sizes,
    pack_columns,
    pack_intact,
    pack_losses,
    pack_problem,
    unpack_columns,
    unpack_summaries,
    unpack_trace,
)
from nosepoint_kernels.compiled.schedule import structure_table
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Pattern, Problem, Trace

THREADS_PER_BLOCK = 128  # `most_threads` in team.h
BYTES_PER_LAUNCH = 128 * 2**20  # a Jetson's GPU shares the system's memory
CUDA_ERROR_NO_DEVICE = 100


class NoDeviceError(BackendUnavailableError):
    """There is no GPU to use, which is no fault."""


class Device:
    """CuPy and the compiled module. Any of their errors means that the back end is unavailable."""

    def __init__(self, cupy: Any = None, threads_per_block: int = THREADS_PER_BLOCK) -> None:
        self.cupy, self._threads = cupy or _cupy_with_device(), threads_per_block
        # Nothing is compiled until the first `get_function`, and each call of that builds its wrapper anew.
        self._kernel = cache(self.cupy.RawModule(code=cuda_source(), options=OPTIONS).get_function)
        self._spare_streams: list[Any] = []  # CuPy pools memory by stream, so streams are used again
        self._batch_streams: list[Any] = []
        self._batch_turn = Lock()

    def plan(self, pattern: Pattern) -> "CudaPlan":
        return CudaPlan(self, pattern)

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        given, count, returned_items = pack_columns(kernel, inputs)
        if not count:
            return unpack_columns(kernel, np.empty(0), 0)
        with self.stream():
            returned = self.cupy.empty(returned_items, np.float64)
            blocks = math.ceil(count / self._threads)
            self.launch(kernel.name, blocks, self.cupy.asarray(given), returned, np.int32(count))
            return unpack_columns(kernel, returned.get(), count)

    @contextmanager
    def stream(self, members: int = 1) -> Iterator[None]:
        streams, turn = (
            (self._spare_streams, Lock()) if members == 1 else (self._batch_streams, self._batch_turn)
        )
        try:
            with turn:
                try:
                    stream = streams.pop()
                except IndexError:
                    stream = self.cupy.cuda.Stream(non_blocking=True)
                with stream:
                    yield
                streams.append(stream)
        except Exception as error:  # CuPy's errors share no narrower base
            raise BackendUnavailableError(f"the GPU failed: {error}") from error

    def trim_memory(self) -> None:
        """CuPy keeps every block until an allocation fails, and one that is too small is never used again."""
        pool = self.cupy.get_default_memory_pool()
        if pool.free_bytes() > BYTES_PER_LAUNCH:  # not sooner, because freeing waits for every stream
            pool.free_all_blocks()

    def launch(self, name: str, blocks: int, *arguments: Any) -> None:
        self._kernel(name)((blocks,), (self._threads,), arguments)


class CudaPlan:
    def __init__(self, device: Device, pattern: Pattern) -> None:
        self._device, self._pattern, table = device, pattern, structure_table(pattern)
        with device.stream():
            device.trim_memory()  # the blocks so far were sized for other networks
            self._table = device.cupy.asarray(table)
            self._sizes_there = device.cupy.zeros(len(Sizes._fields), np.int64)
            device.launch("measure", 1, self._table, self._sizes_there)
            self._sizes = Sizes(*self._sizes_there.get().tolist())
        self._most_blocks = max(1, BYTES_PER_LAUNCH // (8 * self._sizes.whole))

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        traces: list[Trace] = []
        for batch in chunks_of(problems, self._most_blocks):
            given = np.empty((len(batch), self._sizes.given))
            for problem, row in zip(batch, given, strict=True):
                pack_problem(self._pattern, problem, row)
            traces += map(
                unpack_trace, batch, self._run("trace_batch", [given], len(batch), self._sizes.returned)
            )
        return traces

    def outages(self, intact: Intact, losses: Sequence[Loss]) -> list[Summary]:
        given = [pack_intact(self._pattern, intact, self._sizes), pack_losses(losses)]
        return unpack_summaries(self._run("outage_batch", given, len(losses), len(Summary._fields)))

    def _run(
        self, name: str, given: list[NDArray[np.float64]], count: int, width: int
    ) -> NDArray[np.float64]:
        device, cupy = self._device, self._device.cupy
        room = 1 if count == 1 else self._most_blocks  # always the same, so that the pool has it at hand
        with device.stream(count):
            work, returned = (
                cupy.empty(room * self._sizes.whole, np.float64),
                cupy.empty((count, width), np.float64),
            )
            arrays = self._table, *map(cupy.asarray, given), returned, work, self._sizes_there
            device.launch(name, min(count, room), *arrays, np.int32(count))
            return np.asarray(returned.get())


def require_driver() -> None:
    """Quickly, because importing CuPy takes most of a second."""
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        raise NoDeviceError("there is no CUDA driver on this machine.") from None
    if find_spec("cupy") is None:
        raise NoDeviceError("CuPy is not installed. Install the cuda12 or cuda13 extra.")


def _cupy_with_device() -> Any:
    require_driver()
    try:
        import cupy  # which fails, among other causes, where it cannot create its cache folder

        # Not `is_available`: from CuPy 14 on, that takes a broken driver for the lack of a GPU.
        has_device = cupy.cuda.runtime.getDeviceCount() > 0
    except Exception as error:
        if getattr(error, "status", None) != CUDA_ERROR_NO_DEVICE:
            raise BackendUnavailableError(f"CuPy does not start: {error}") from error
        has_device = False
    if not has_device:
        raise NoDeviceError("CUDA finds no device.")
    return cupy
