"""A CPU back end with a GPU beside it, and each kind of work sent to one of them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from enum import Enum
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from nosepoint_kernels.backend import (
    Backend,
    BackendUnavailableError,
    BusKernel,
    Columns,
    Item,
    Result,
    on_all_cores,
)
from nosepoint_kernels.compiled.cuda import CudaPlan, Device, NoDeviceError
from nosepoint_kernels.frame.passes import Found, FramePass, Given, Tables
from nosepoint_kernels.least_squares import LeastSquares, Sparsity
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Floats, Goal, Pattern, Problem, Trace

GPU_BATCH = 64  # members, which is enough blocks to occupy an Orin


class Work(Enum):
    OUTAGES = "outages"
    BATCH = "a batch of traces"
    TRACE = "one trace"
    REDUCTION = "the multi-node reduction"
    BUSES = "the per-bus kernels"


class RoutedBackend:
    """With `chosen`, those kinds go to the GPU. Without, none does until race.py has timed it there."""

    def __init__(
        self, cpu: Backend, start: Callable[[], Device], chosen: Collection[Work] | None = None
    ) -> None:
        self.cpu, self._start, self.is_timed = cpu, start, chosen is None
        self.on_gpu = frozenset(chosen or ())  # by the latest race, if they are timed
        self.failure: str | None = None

    @cached_property
    def device(self) -> Device | None:
        """Starting takes seconds, so it waits for a use."""
        try:
            return self._start()
        except BackendUnavailableError as error:
            self.failure = None if isinstance(error, NoDeviceError) else str(error)
            return None

    @property
    def name(self) -> str:
        return "cuda" if self.on_gpu else self.cpu.name

    @property
    def gpu_failure(self) -> str | None:
        _ = self.device
        return self.failure

    @property
    def batch_size(self) -> int:
        return GPU_BATCH if self.on_gpu & {Work.OUTAGES, Work.BATCH} else self.cpu.batch_size

    def plan(self, pattern: Pattern) -> "RoutedPlan":
        return RoutedPlan(self, pattern)

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        return (self.device if Work.BUSES in self.on_gpu and self.device else self.cpu).map(kernel, *inputs)

    def bind(self, work: FramePass[Tables, Given, Found], tables: Tables) -> Callable[Given, Found]:
        return self.cpu.bind(work, tables)

    def least_squares(self, sparsity: Sparsity) -> LeastSquares:
        return self.cpu.least_squares(sparsity)

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        return on_all_cores(work, items, self.batch_size)


class RoutedPlan:
    def __init__(self, backend: RoutedBackend, pattern: Pattern) -> None:
        self.backend, self._pattern, self.cpu = backend, pattern, backend.cpu.plan(pattern)
        self.on_gpu = frozenset[Work]() if backend.is_timed else backend.on_gpu
        # A batch that is smaller than the one that was timed leaves the GPU part idle.
        self._least_batch = GPU_BATCH // 2 if backend.is_timed else 1

    @cached_property
    def gpu(self) -> CudaPlan:
        if self.backend.device is None:
            raise BackendUnavailableError(self.backend.failure or "CUDA finds no device.")
        return self.backend.device.plan(self._pattern)

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        if len(problems) == 1:
            is_for_gpu = (
                Work.REDUCTION if problems[0].goal is Goal.IMPEDANCES else Work.TRACE
            ) in self.on_gpu
        else:
            is_for_gpu = Work.BATCH in self.on_gpu and len(problems) >= self._least_batch
        return (self.gpu if is_for_gpu else self.cpu).trace(problems)

    def outages(self, intact: Intact, losses: Sequence[Loss]) -> list[Summary] | None:
        is_for_gpu = Work.OUTAGES in self.on_gpu and len(losses) >= self._least_batch
        return (self.gpu if is_for_gpu else self.cpu).outages(intact, losses)

    def responses(self, problem: Problem) -> Floats:
        return self.cpu.responses(problem)
