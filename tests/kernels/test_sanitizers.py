"""The kernels under the sanitizers: for addresses and undefined behaviour, and as a GPU's block for races."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nosepoint_kernels.compiled.cuda_source import SOURCES
from tests.kernels.cupy_double import compile_for_the_double

ADDRESSES = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-Wno-psabi")


def compile_native(folder, *flags):
    sources = [SOURCES / "native.cpp", *SOURCES.glob("*/*.cpp")]
    command = ["c++", "-std=c++17", "-shared", "-fPIC", f"-I{SOURCES}", *flags, *sources, "-o", "native.so"]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "native.so"


def runtime_of(sanitizer):
    if shutil.which("c++"):
        found = subprocess.check_output(["c++", f"-print-file-name=lib{sanitizer}.so"], text=True).strip()
        if Path(found).is_absolute():
            return found
    pytest.skip(f"needs a C++ compiler with lib{sanitizer}")


def python_under(runtime, *arguments):
    """Without `setarch`, the thread sanitizer may find its addresses taken."""
    options = {
        "ASAN_OPTIONS": "detect_leaks=0",
        "TSAN_OPTIONS": "halt_on_error=1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    return subprocess.run(
        ["setarch", "--addr-no-randomize", "env", f"LD_PRELOAD={runtime}", sys.executable, *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | options,
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize(
    ("sanitizer", "build", "flags", "threads"),
    [
        ("asan", compile_native, ADDRESSES, 0),
        ("asan", compile_for_the_double, ADDRESSES, 1),
        ("tsan", compile_for_the_double, ["-fsanitize=thread"], 8),
    ],
    ids=["cpu", "gpu", "races"],
)
def test_the_kernels_run_clean(tmp_path, sanitizer, build, flags, threads):
    runtime = runtime_of(sanitizer)
    finished = python_under(runtime, "-m", "tests.kernels.comparison", build(tmp_path, *flags), str(threads))
    assert (finished.returncode, finished.stdout) == (0, "all the same\n"), finished.stderr


@pytest.mark.parametrize("barrier", ["", "__syncthreads();"])
def test_the_thread_sanitizer_finds_a_missing_barrier(tmp_path, barrier):
    body = f"__shared__ volatile int seen[2]; seen[threadIdx.x] = 1; {barrier} (void)seen[1 - threadIdx.x];"
    runtime, source = runtime_of("tsan"), f'extern "C" void swap() {{ {body} }}'
    library = compile_for_the_double(tmp_path, "-fsanitize=thread", source=source)
    launch = f"import ctypes; it = ctypes.CDLL('{library}'); it.launch(it.swap, bytes(56), 1, 2)"
    assert ("data race" in python_under(runtime, "-c", launch).stderr) == (not barrier)
