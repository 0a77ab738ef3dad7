"""Finding a back end that works."""

from functools import cache

from nosepoint_kernels.backend import Backend, BackendUnavailableError
from nosepoint_kernels.compiled.cuda import Device, NoDeviceError, require_driver
from nosepoint_kernels.compiled.native import NativeBackend
from nosepoint_kernels.known_answers import check_known_answers
from nosepoint_kernels.routing import RoutedBackend, Work


@cache
def load_backend(name: str = "auto") -> Backend:
    """`auto` is the CPU, until a GPU has been timed to be faster. Compiled kernels must pass a self-test."""
    if name == "numpy":
        # Imported here because SciPy's solvers take a while to load, and most runs never need them.
        from nosepoint_kernels.reference.backend import NumpyBackend

        return NumpyBackend()
    if name == "native":
        check_known_answers(native := NativeBackend())
        return native
    if name == "cuda":  # one trace is a chain of short steps, for which a GPU is not made
        device = _start_gpu()
        return RoutedBackend(cpu_backend(), lambda: device, set(Work) - {Work.TRACE})
    if name != "auto":
        raise BackendUnavailableError("choose auto, cuda, native or numpy.")
    try:
        require_driver()
    except NoDeviceError:
        return cpu_backend()
    return RoutedBackend(cpu_backend(), _start_gpu)


def cpu_backend() -> Backend:
    try:
        return load_backend("native")
    except BackendUnavailableError:
        return load_backend("numpy")


def _start_gpu() -> Device:
    device = Device()
    check_known_answers(RoutedBackend(cpu_backend(), lambda: device, set(Work)))
    return device
