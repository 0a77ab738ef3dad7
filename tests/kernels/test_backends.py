import ctypes
import re
from dataclasses import replace
from importlib.resources import files

import pytest

from nosepoint_kernels import BackendUnavailableError, loading
from nosepoint_kernels.compiled.cuda import NoDeviceError
from nosepoint_kernels.compiled.cuda_source import cuda_source
from nosepoint_kernels.compiled.native import LIBRARIES, NativeBackend
from nosepoint_kernels.known_answers import check_known_answers
from nosepoint_kernels.reference.backend import NumpyBackend, NumpyPlan
from tests.kernels.comparison import BUS_KERNELS, compare_all


def test_the_known_answers_hold(backend):
    check_known_answers(backend)  # which raises at a wrong one


def test_the_known_answers_catch_a_small_error():
    class Skewed(NumpyPlan):
        def trace(self, problems):
            return super().trace([replace(each, load_growth=each.load_growth * 1.00001) for each in problems])

    backend = NumpyBackend()
    backend.plan = Skewed
    with pytest.raises(BackendUnavailableError, match="a nose is"):
        check_known_answers(backend)


def test_the_native_kernels_agree_with_numpy(native):
    compare_all(native)


@pytest.mark.usefixtures("native")
@pytest.mark.parametrize("level", [0, 1])
def test_the_kernels_for_narrower_vectors_agree_with_numpy(level):
    libraries = [files("nosepoint_kernels.compiled") / f"lib{name}.so" for name in LIBRARIES]
    if ctypes.CDLL(str(libraries[0])).nosepoint_vector_level() > level:  # or they have just been compared
        compare_all(NativeBackend(libraries[level]), every=3)


def test_every_bus_kernel_has_one_body_and_one_reference():
    assert sorted(re.findall(r"^NP_BUS_KERNEL\((\w+)\)", cuda_source(), re.MULTILINE)) == sorted(BUS_KERNELS)


def failing(error):
    def start(*_, **__):
        raise error

    return start


@pytest.mark.parametrize(
    ("error", "failure"), [(NoDeviceError("none"), None), (BackendUnavailableError("hot"), "hot")]
)
def test_auto_falls_back_and_keeps_the_reason_when_a_gpu_was_there(monkeypatch, error, failure):
    monkeypatch.setattr(loading, "require_driver", lambda: None)
    monkeypatch.setattr(loading, "Device", failing(error))
    monkeypatch.setattr(loading, "NativeBackend", failing(BackendUnavailableError("not compiled")))
    monkeypatch.setattr(loading, "load_backend", loading.load_backend.__wrapped__)
    backend = loading.load_backend("auto")
    assert (backend.name, backend.gpu_failure) == ("numpy", failure)


def test_asking_for_a_missing_back_end_is_an_error(monkeypatch, nosepoint):
    monkeypatch.setattr(loading, "Device", failing(NoDeviceError("CUDA finds no device.")))
    monkeypatch.setattr("nosepoint.stability.backends.load_backend", loading.load_backend.__wrapped__)
    finished = nosepoint("margin", "case9", "--backend", "cuda", "--json")
    assert (finished.status, finished.out) == (2, "")
    assert "The cuda back end is unavailable: CUDA finds no device." in finished.err
