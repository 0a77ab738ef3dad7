"""The GPU path. Only the tests marked `gpu` need one."""

import io
import re
import shutil
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import single_outages
from nosepoint.stability.case_study import CaseStudy
from nosepoint_kernels import BackendUnavailableError
from nosepoint_kernels.bus.thevenin import THEVENIN_EQUIVALENT
from nosepoint_kernels.compiled import cuda
from nosepoint_kernels.compiled.cuda_source import OPTIONS, cuda_source
from tests.conftest import backend_or_skip
from tests.kernels.comparison import BUS_KERNELS, NUMPY, compare_all
from tests.kernels.cupy_double import CupyDouble, compile_for_the_double

STAGE_COUNT = 10


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    return compile_for_the_double(tmp_path_factory.mktemp("double"))


@pytest.fixture
def cupy(library):
    return CupyDouble(library)


def test_cupy_compiles_every_kernel_for_the_orin_with_no_spill(monkeypatch):
    """Through CuPy's own compiler, for the options that it adds. Only its look at the device is replaced."""
    compiler = pytest.importorskip("cupy.cuda.compiler")
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda _: ("-arch=sm_87", "cubin"))
    report = io.StringIO()
    options = (*OPTIONS, "-ftz=true", "--ptxas-options=-v")
    compiler.compile_using_nvrtc(cuda_source(), options, log_stream=report)
    log = report.getvalue()
    spills = re.findall(r"(\d+) bytes spill stores, (\d+) bytes spill loads", log)
    assert set(spills) == {("0", "0")}
    assert log.count("Compiling entry function") == STAGE_COUNT + len(BUS_KERNELS)
    assert "warning" not in log


def test_the_launch_code_gives_numpys_answers(cupy):
    compare_all(cuda.CudaBackend(NUMPY, cupy))
    assert {("solve_stage", 2, 32), ("thevenin_equivalent", 2, 128)} <= set(cupy.launches)


def test_a_single_trace_stays_on_the_cpu_while_its_buses_go_to_the_gpu(cupy):
    study = CaseStudy(load_case("case39"), cuda.CudaBackend(NUMPY, cupy))
    assert study.thevenin().z_th_pu == pytest.approx(CaseStudy(load_case("case39"), NUMPY).thevenin().z_th_pu)
    assert study.lambda_extrapolated() > 1
    names = [name for name, *_ in cupy.launches]
    assert names == ["measure_stage", "thevenin_equivalent", "reactive_limit_index", "spline_loading"]


def test_a_batch_too_large_for_the_memory_goes_in_several_launches(cupy, monkeypatch):
    monkeypatch.setattr(cuda, "BYTES_PER_LAUNCH", 1)
    network = load_case("case39")
    results = list(CaseStudy(network, cuda.CudaBackend(NUMPY, cupy)).contingencies(single_outages(network)))
    assert [results[place].lambda_max for place in (0, 37, 46)] == pytest.approx(
        [1.269411, 1.211442, 1.209482]
    )
    assert cupy.launches.count(("begin_stage", 1, 32)) == 2


def test_a_study_of_ever_larger_cases_does_not_keep_the_memory_of_each(cupy, monkeypatch):
    monkeypatch.setattr(cuda, "BYTES_PER_LAUNCH", 2 * 2**20)
    backend = cuda.CudaBackend(NUMPY, cupy)
    for name in ("case9", "case14", "case_ieee30", "case39", "case57", "case118"):
        network = load_case(name)
        study = CaseStudy(network, backend)
        assert cupy.get_default_memory_pool().free_bytes() <= cuda.BYTES_PER_LAUNCH
        study.outage_study().solve(single_outages(network)[:4])
    assert cupy.get_default_memory_pool().free_bytes() > cuda.BYTES_PER_LAUNCH


def test_a_failing_gpu_is_reported_as_such(cupy):
    backend, cupy.broken = cuda.CudaBackend(NUMPY, cupy), True
    with pytest.raises(BackendUnavailableError, match="the GPU failed: cudaErrorLaunchFailure"):
        backend.map(THEVENIN_EQUIVALENT, np.ones(3), 1, 1)


@pytest.fixture
def with_a_driver(monkeypatch):
    monkeypatch.setattr(cuda, "ctypes", SimpleNamespace(CDLL=lambda _: None))


@pytest.mark.usefixtures("with_a_driver")
@pytest.mark.parametrize(
    ("status", "kind", "message"),
    [(100, cuda.NoDeviceError, "no device"), (35, BackendUnavailableError, "cudaErrorInsufficientDriver")],
)
def test_a_broken_driver_is_told_from_the_lack_of_a_gpu(monkeypatch, status, kind, message):
    runtime = pytest.importorskip("cupy").cuda.runtime
    monkeypatch.setattr(runtime, "getDeviceCount", Mock(side_effect=runtime.CUDARuntimeError(status)))
    with pytest.raises(kind, match=message) as raised:
        cuda.CudaBackend(NUMPY)
    assert raised.type is kind


@pytest.mark.usefixtures("with_a_driver")
@pytest.mark.parametrize("error", ["PermissionError", "ImportError"])
def test_a_cupy_that_is_installed_but_does_not_import_is_a_failure(monkeypatch, tmp_path, error):
    (tmp_path / "cupy.py").write_text(f"raise {error}('no cache folder')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.raises(BackendUnavailableError, match="CuPy does not start: no cache folder") as raised:
        cuda.CudaBackend(NUMPY)
    assert raised.type is BackendUnavailableError


@pytest.mark.gpu
def test_a_real_gpu_gives_numpys_answers():
    compare_all(backend_or_skip("cuda"))
