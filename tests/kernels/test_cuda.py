"""The GPU path. Only the tests marked `gpu` need one."""

import io
import re
import shutil
import sys
from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from nosepoint.appliance.selftest import run_selftest
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.site.generate import generate_site
from nosepoint.stability.backends import time_on_site
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import BackendUnavailableError, loading, race
from nosepoint_kernels.bus.thevenin import THEVENIN_EQUIVALENT
from nosepoint_kernels.compiled import cuda
from nosepoint_kernels.compiled.cuda_source import OPTIONS, cuda_source
from nosepoint_kernels.problem import Goal
from nosepoint_kernels.routing import RoutedBackend, Work
from tests.conftest import backend_or_skip
from tests.kernels.comparison import BUS_KERNELS, NUMPY, compare_all
from tests.kernels.cupy_double import CupyDouble, all_on, compile_for_the_double

ENTRY_POINTS = 3


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    return compile_for_the_double(tmp_path_factory.mktemp("double"), "-O1")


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
    assert log.count("Compiling entry function") == ENTRY_POINTS + len(BUS_KERNELS)
    assert "warning" not in log


def test_the_launch_code_gives_numpys_answers(cupy):
    compare_all(all_on(cupy, threads=1))
    assert {("outage_batch", 24, 1), ("trace_batch", 5, 1), ("thevenin_equivalent", 131, 1)} <= set(
        cupy.launches
    )


def test_a_block_of_the_real_size_gives_them_too(cupy):
    backend = all_on(cupy, cuda.THREADS_PER_BLOCK)
    study = CaseStudy(load_case("case9"), NUMPY)
    problem = study.solver.formulation.problem(Goal.POWER_FLOW, study.solved)
    (trace,) = backend.plan(study.solver.formulation.pattern).trace([problem])
    assert trace.start.voltage == pytest.approx(study.solved.voltage_pu)
    assert f"most_threads = {cuda.THREADS_PER_BLOCK}," in cuda_source()


def test_asked_for_by_name_the_gpu_gets_all_but_single_traces(cupy, monkeypatch):
    monkeypatch.setattr(loading, "Device", lambda: cuda.Device(cupy, 1))
    backend = loading.load_backend.__wrapped__("cuda")
    cupy.launches.clear()
    study = CaseStudy(load_case("case39"), backend)
    assert study.margin().lambda_max > 1
    assert not cupy.launches
    assert study.thevenin().z_th_pu == pytest.approx(CaseStudy(load_case("case39"), NUMPY).thevenin().z_th_pu)
    assert [name for name, *_ in cupy.launches] == ["measure", "trace_batch", "thevenin_equivalent"]


def test_with_little_memory_each_block_takes_several_outages(cupy, monkeypatch):
    monkeypatch.setattr(cuda, "BYTES_PER_LAUNCH", 200_000)
    network = load_case("case39")
    results = list(CaseStudy(network, all_on(cupy, 1)).contingencies(single_outages(network)))
    assert [results[place].lambda_max for place in (0, 37, 46)] == pytest.approx(
        [1.269411, 1.211442, 1.209482]
    )
    assert 1 < max(blocks for name, blocks, _ in cupy.launches if name == "outage_batch") < 10


def test_a_study_of_ever_larger_cases_does_not_keep_the_memory_of_each(cupy, monkeypatch):
    monkeypatch.setattr(cuda, "BYTES_PER_LAUNCH", 2**19)
    backend = all_on(cupy, 1)
    for name in ("case9", "case14", "case_ieee30", "case39", "case57", "case118"):
        network = load_case(name)
        study = CaseStudy(network, backend)
        assert cupy.get_default_memory_pool().free_bytes() <= 1.5 * cuda.BYTES_PER_LAUNCH
        study.outage_study().solve(single_outages(network)[:4])


def test_a_failing_gpu_is_reported_as_such(cupy):
    backend, cupy.broken = all_on(cupy, 1), True
    with pytest.raises(BackendUnavailableError, match="the GPU failed: cudaErrorLaunchFailure"):
        backend.map(THEVENIN_EQUIVALENT, np.ones(3), 1, 1)


@pytest.fixture
def auto(cupy, native):
    return RoutedBackend(native, lambda: cuda.Device(cupy, 1))


def with_gpu_times(monkeypatch, cupy, **seconds):
    """A clock that only launches move, by these times, and each reading by a little."""
    readings = count()

    def now():
        return next(readings) + sum(seconds.get(name, 9) for name, *_ in list(cupy.launches))

    monkeypatch.setattr(race, "time", SimpleNamespace(perf_counter=now))


def test_auto_leaves_the_gpu_unstarted_until_it_is_timed(auto, cupy):
    network = load_case("case39")
    assert len(list(CaseStudy(network, auto).contingencies(single_outages(network)))) == 56
    assert (auto.name, cupy.launches) == ("native", [])


@pytest.mark.parametrize(("outages_s", "chosen"), [(-0.5, {Work.OUTAGES}), (-0.1, set()), (5, set())])
def test_auto_gives_the_gpu_only_what_it_does_clearly_faster(auto, cupy, monkeypatch, outages_s, chosen):
    with_gpu_times(monkeypatch, cupy, outage_batch=outages_s)
    monkeypatch.setattr(race, "_kept_up", lambda _: nullcontext())
    network = load_case("case39")
    solver = MarginSolver(network, auto)
    assert [timing.work for timing in time_on_site(solver, network)] == list(Work)
    assert (auto.on_gpu, auto.name) == (chosen, "cuda" if chosen else "native")
    cupy.launches.clear()
    study = OutageStudy(solver, stored_point(network))
    study.solve(single_outages(network)), study.solve([Outage((1,))])
    assert [name for name, *_ in cupy.launches] == ["outage_batch"] * len(chosen)


def test_a_frames_work_is_timed_while_the_gpu_is_busy_with_outages(auto, cupy, monkeypatch):
    monkeypatch.setattr(race, "CLEAR_LEAD", np.inf)
    network = load_case("case39")
    time_on_site(MarginSolver(network, auto), network)
    names = [name for name, *_ in cupy.launches]
    assert "outage_batch" in names[names.index("trace_batch") :]


def test_a_gpu_with_other_answers_gets_no_work(auto, monkeypatch):
    outages = cuda.CudaPlan.outages
    monkeypatch.setattr(race, "CLEAR_LEAD", np.inf)
    monkeypatch.setattr(
        cuda.CudaPlan,
        "outages",
        lambda *given: [each._replace(loading=each.loading + 1e-4) for each in outages(*given)],
    )
    network = load_case("case14")
    assert time_on_site(MarginSolver(network, auto), network) == []
    assert (auto.name, auto.gpu_failure) == ("native", "the GPU and the CPU disagree on outages.")


def test_the_selftest_gives_both_times_for_the_sites_network(auto):
    site = generate_site(load_case("case14"), [2, 6, 7, 9])
    result = next(each for each in run_selftest(site, auto, 30) if each.check == "gpu")
    assert result.verdict == "passed"
    assert len(
        re.findall(r": [\d.e+-]+ ms against one core's [\d.e+-]+, so the [CG]PU", result.detail)
    ) == len(Work)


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
        cuda.Device()
    assert raised.type is kind


@pytest.mark.usefixtures("with_a_driver")
@pytest.mark.parametrize("error", ["PermissionError", "ImportError"])
def test_a_cupy_that_is_installed_but_does_not_import_is_a_failure(monkeypatch, tmp_path, error):
    (tmp_path / "cupy.py").write_text(f"raise {error}('no cache folder')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    with pytest.raises(BackendUnavailableError, match="CuPy does not start: no cache folder") as raised:
        cuda.Device()
    assert raised.type is BackendUnavailableError


@pytest.mark.gpu
def test_a_real_gpu_gives_numpys_answers():
    compare_all(backend_or_skip("cuda"))
