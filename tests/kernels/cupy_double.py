"""A stand-in for CuPy that compiles the GPU's source for the CPU, and runs each block as real threads.

They meet at real barriers and share the block's memory, so the thread sanitizer sees a GPU's races.
"""

import ctypes
import subprocess
from collections import Counter
from threading import Lock, get_ident
from types import SimpleNamespace

import numpy as np

from nosepoint_kernels import load_backend
from nosepoint_kernels.compiled.cuda import Device
from nosepoint_kernels.compiled.cuda_source import cuda_source
from nosepoint_kernels.routing import RoutedBackend, Work

PRELUDE = """
#include <math.h>
#include <pthread.h>
#include <string.h>
#include <thread>
#include <vector>
#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline)) inline
#define __launch_bounds__(...)
#define __shared__ static  // blocks run one after another
struct Index { unsigned x; };
static thread_local Index threadIdx;
static Index blockIdx, blockDim, gridDim;
static pthread_barrier_t barrier;
inline void __syncthreads() { pthread_barrier_wait(&barrier); }
inline double __longlong_as_double(long long bits) { double value; memcpy(&value, &bits, 8); return value; }

// A pointer and an int each take one word, and spare words are ignored.
using Kernel = void (*)(long, long, long, long, long, long, long);
extern "C" void launch(Kernel kernel, const long* w, unsigned blocks, unsigned threads) {
    gridDim.x = blocks, blockDim.x = threads;
    pthread_barrier_init(&barrier, nullptr, threads);
    for (blockIdx.x = blocks; blockIdx.x--;) {  // a GPU promises no order
        std::vector<std::thread> team;
        for (unsigned index = threads; index--;)
            team.emplace_back([=] { threadIdx.x = index, kernel(w[0], w[1], w[2], w[3], w[4], w[5], w[6]); });
        for (auto& thread : team) thread.join();
    }
    pthread_barrier_destroy(&barrier);
}
"""
MOST_THREADS_PER_BLOCK = 1024
ALIGNMENT = 64


def compile_for_the_double(folder, *flags, source=None):
    (folder / "double.cpp").write_text(PRELUDE + (source or cuda_source()))
    command = ["c++", "-std=c++17", "-shared", "-fPIC", "-pthread", *flags, "double.cpp", "-o", "double.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "double.so"


class DeviceArray:
    """No array arithmetic and no indexing: the host has to ask for a copy."""

    def __init__(self, values):
        values = np.asarray(values)
        padded = np.empty(values.nbytes + ALIGNMENT, np.uint8)
        self.memory = padded[-padded.ctypes.data % ALIGNMENT :][: values.nbytes].view(values.dtype)
        self.memory = self.memory.reshape(values.shape)
        self.memory[...] = values

    def get(self):
        return self.memory.copy()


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
        self._library, self._streams_entered, self._turn = ctypes.CDLL(str(library_path)), Counter(), Lock()
        self.cuda = SimpleNamespace(Stream=lambda non_blocking: self)

    def __enter__(self):
        self._streams_entered[get_ident()] += 1

    def __exit__(self, *_):
        self._streams_entered[get_ident()] -= 1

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
        assert self._streams_entered[get_ident()] == 1
        assert blocks > 0
        assert 0 < threads <= MOST_THREADS_PER_BLOCK
        self.launches.append((name, blocks, threads))
        words = (ctypes.c_long * 7)(*map(_as_word, arguments))
        with self._turn:
            self._library.launch(getattr(self._library, name), words, blocks, threads)


def all_on(cupy, threads):
    """A back end that sends everything to the double. Each barrier costs a switch for each thread."""
    return RoutedBackend(load_backend("numpy"), lambda: Device(cupy, threads), set(Work))


def _as_word(argument):
    if isinstance(argument, DeviceArray):
        return argument.memory.ctypes.data
    assert isinstance(argument, np.int32), "CuPy passes a Python int as 64 bits, and refuses a host array"
    return int(argument)
