"""A stand-in for CuPy that compiles the GPU's source for the CPU, and runs every thread of every block."""

import ctypes
import subprocess
from types import SimpleNamespace

import numpy as np

from nosepoint_kernels.compiled.cuda_source import cuda_source

PRELUDE = """
#include <math.h>
#include <string.h>
#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
struct Index { unsigned x; };
extern "C" { Index threadIdx, blockIdx, blockDim; }
inline double __longlong_as_double(long long bits) { double value; memcpy(&value, &bits, 8); return value; }
"""
MOST_THREADS_PER_BLOCK = 1024


def compile_for_the_double(folder, *flags):
    (folder / "double.cpp").write_text(PRELUDE + cuda_source())
    command = ["c++", "-std=c++17", "-shared", "-fPIC", *flags, "double.cpp", "-o", "double.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "double.so"


class DeviceArray:
    """No array arithmetic and no indexing: the host has to ask for a copy."""

    def __init__(self, values):
        self.memory = np.array(values)

    def get(self):
        return self.memory.copy()

    def fill(self, value):
        self.memory.fill(value)


class MemoryPool:
    """As CuPy's at its best: it keeps every block, and takes a new one when none is large enough."""

    def __init__(self):
        self._sizes = []

    def allocate(self, size):
        if size > max(self._sizes, default=0):
            self._sizes.append(size)

    def free_bytes(self):
        return sum(self._sizes)

    def free_all_blocks(self):
        self._sizes.clear()


class CupyDouble:
    def __init__(self, library_path):
        self.launches, self.broken, self._pool = [], False, MemoryPool()
        self._library, self._streams_entered = ctypes.CDLL(str(library_path)), 0
        self.cuda = SimpleNamespace(Stream=lambda non_blocking: self)

    def __enter__(self):
        self._streams_entered += 1

    def __exit__(self, *_):
        self._streams_entered -= 1

    asarray = DeviceArray

    def get_default_memory_pool(self):
        return self._pool

    def zeros(self, shape, dtype):
        return DeviceArray(np.zeros(shape, dtype))

    def empty(self, shape, dtype):
        array = self.zeros(shape, dtype)
        self._pool.allocate(array.memory.nbytes)
        array.memory.view(np.uint8).fill(0xFF)  # NaN, so that a read before a write shows
        return array

    def RawModule(self, *, code, options):  # noqa: N802
        assert code == cuda_source()
        return SimpleNamespace(get_function=lambda name: lambda *call: self._launch(name, *call))

    def _launch(self, name, grid, block, arguments):
        if self.broken:
            raise RuntimeError("cudaErrorLaunchFailure: unspecified launch failure")
        ((blocks,), (threads,)) = grid, block
        assert self._streams_entered == 1
        assert blocks > 0
        assert 0 < threads <= MOST_THREADS_PER_BLOCK
        self.launches.append((name, blocks, threads))
        passed = [_as_c(argument) for argument in arguments]
        block_index, block_size, thread_index = (
            ctypes.c_uint.in_dll(self._library, each) for each in ("blockIdx", "blockDim", "threadIdx")
        )
        block_size.value = threads
        for index in reversed(range(blocks * threads)):  # a GPU promises no order
            block_index.value, thread_index.value = divmod(index, threads)
            getattr(self._library, name)(*passed)


def _as_c(argument):
    if isinstance(argument, DeviceArray):
        return ctypes.c_void_p(argument.memory.ctypes.data)
    assert isinstance(argument, np.int32), "CuPy passes a Python int as 64 bits, and refuses a host array"
    return ctypes.c_int(argument)
