"""The kernels on a GPU, through CuPy: a thread for each bus, or for each member of a batch.

A few traces are latency-bound, so they stay on the CPU. Each call has a stream of its own, so that a batch of
outages on one thread does not hold up a frame's kernels on another.
"""

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nosepoint_kernels.backend import (
    Backend,
    BackendUnavailableError,
    BusKernel,
    Columns,
    Item,
    Result,
    chunks_of,
)
from nosepoint_kernels.compiled.cuda_source import OPTIONS, cuda_source
from nosepoint_kernels.compiled.packing import (
    Sizes,
    pack_columns,
    pack_problems,
    unpack_columns,
    unpack_trace,
)
from nosepoint_kernels.compiled.schedule import structure_table
from nosepoint_kernels.least_squares import LeastSquares, Sparsity
from nosepoint_kernels.problem import Pattern, Problem, Trace

WARP_SIZE = 32
BUSES_PER_BLOCK = 128
SMALLEST_BATCH = 4
MEMBERS_PER_CHUNK = 1024
BYTES_PER_LAUNCH = 512 * 2**20  # a Jetson's GPU shares the system's memory
CUDA_ERROR_NO_DEVICE = 100


class NoDeviceError(BackendUnavailableError):
    """There is no GPU to use, which is no fault."""


class Device:
    """CuPy and the compiled module. Any of their errors means that the back end is unavailable."""

    def __init__(self, cupy: Any) -> None:
        self.cupy = cupy
        # Nothing is compiled until the first `get_function`, and each call of that builds its wrapper anew.
        self._kernel = cache(cupy.RawModule(code=cuda_source(), options=OPTIONS).get_function)
        self._spare_streams: list[Any] = []  # CuPy pools memory by stream, so streams are used again

    @contextmanager
    def stream(self) -> Iterator[None]:
        try:
            try:
                stream = self._spare_streams.pop()
            except IndexError:
                stream = self.cupy.cuda.Stream(non_blocking=True)
            with stream:
                yield
            self._spare_streams.append(stream)
        except Exception as error:  # CuPy's errors share no narrower base
            raise BackendUnavailableError(f"the GPU failed: {error}") from error

    def trim_memory(self) -> None:
        """CuPy keeps every block until an allocation fails, and one that is too small is never used again."""
        pool = self.cupy.get_default_memory_pool()
        if pool.free_bytes() > BYTES_PER_LAUNCH:  # not sooner, because freeing waits for every stream
            pool.free_all_blocks()

    def launch(self, name: str, threads: int, per_block: int, *arguments: Any) -> None:
        self._kernel(name)((math.ceil(threads / per_block),), (per_block,), arguments)


class CudaPlan:
    def __init__(self, device: Device, pattern: Pattern, beside: Backend) -> None:
        self._device, self._pattern, self._on_cpu = device, pattern, beside.plan(pattern)
        table = structure_table(pattern)
        with device.stream():
            device.trim_memory()  # the blocks so far were sized for other networks
            self._table = device.cupy.asarray(table)
            sizes = device.cupy.zeros(len(Sizes._fields), np.int64)
            device.launch("measure_stage", 1, 1, self._table, sizes)
            self._sizes = Sizes(*sizes.get().tolist())
        member_bytes = 8 * (self._sizes.given_items + self._sizes.returned_items + self._sizes.memory_items)
        self._per_launch = max(1, BYTES_PER_LAUNCH // member_bytes // WARP_SIZE) * WARP_SIZE

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        if len(problems) < SMALLEST_BATCH:
            return self._on_cpu.trace(problems)
        batches = chunks_of(problems, self._per_launch)
        return [trace for batch in batches for trace in self._trace_batch(batch)]

    def _trace_batch(self, problems: Sequence[Problem]) -> list[Trace]:
        cupy, sizes, count = self._device.cupy, self._sizes, len(problems)
        given = pack_problems(self._pattern, problems, np.empty((count, sizes.given_items)))
        with self._device.stream():
            returned = cupy.empty((count, sizes.returned_items), np.float64)
            memory = cupy.empty(math.ceil(count / WARP_SIZE) * WARP_SIZE * sizes.memory_items, np.float64)
            controls = cupy.empty(count * sizes.control_bytes, np.uint8)
            any_unfinished = cupy.asarray(np.ones(1, np.int32))  # `cupy.ones` would compile a kernel
            arrays = self._table, cupy.asarray(given), returned, memory, controls, any_unfinished

            def run(*stages: str) -> None:
                for stage in stages:
                    self._device.launch(f"{stage}_stage", count, WARP_SIZE, *arrays, np.int32(count))

            run("begin")
            while any_unfinished.get()[0]:
                any_unfinished.fill(0)
                run("form", "solve", "correct", "curve", "predict")
            run("look_back", "impedances", "report")
            rows = returned.get()
        return [unpack_trace(problem, row) for problem, row in zip(problems, rows, strict=True)]


class CudaBackend:
    name = "cuda"
    gpu_failure: str | None = None

    def __init__(self, beside: Backend, cupy: Any = None) -> None:
        self._beside, self._device = beside, Device(cupy or _cupy_with_device())

    def plan(self, pattern: Pattern) -> CudaPlan:
        return CudaPlan(self._device, pattern, self._beside)

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        given, count, returned_items = pack_columns(kernel, inputs)
        if not count:
            return unpack_columns(kernel, np.empty(0), 0)
        device = self._device
        with device.stream():
            returned = device.cupy.empty(returned_items, np.float64)
            arguments = device.cupy.asarray(given), returned, np.int32(count)
            device.launch(kernel.name, count, BUSES_PER_BLOCK, *arguments)
            return unpack_columns(kernel, returned.get(), count)

    def least_squares(self, sparsity: Sparsity) -> LeastSquares:
        return self._beside.least_squares(sparsity)

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        for chunk in chunks_of(items, MEMBERS_PER_CHUNK):
            yield from work(chunk)


def _cupy_with_device() -> Any:
    try:
        ctypes.CDLL("libcuda.so.1")  # asked first, because importing CuPy takes most of a second
    except OSError:
        raise NoDeviceError("there is no CUDA driver on this machine.") from None
    if find_spec("cupy") is None:
        raise NoDeviceError("CuPy is not installed. Install the cuda12 or cuda13 extra.")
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
