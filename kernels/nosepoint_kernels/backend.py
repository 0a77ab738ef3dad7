"""What every back end offers."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from nosepoint_kernels.frame.passes import Found, FramePass, Given, Tables
from nosepoint_kernels.least_squares import LeastSquares, Sparsity
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Floats, Pattern, Problem, Trace

Item = TypeVar("Item")
Result = TypeVar("Result")
Columns = tuple[NDArray[Any], ...]


class BackendUnavailableError(RuntimeError):
    """The back end cannot start, or has stopped working."""


@dataclass(frozen=True)
class BusKernel:
    """The same arithmetic for each of many buses. Its C++ body is `NP_BUS_KERNEL(name)` under src/bus."""

    name: str
    inputs: tuple[type[float] | type[complex], ...]
    outputs: tuple[type[float] | type[complex], ...]
    reference: Callable[..., Columns]  # the same on NumPy arrays


class Plan(Protocol):
    """A pattern, ordered and analysed. Several threads may use it at once."""

    def trace(self, problems: Sequence[Problem]) -> list[Trace]: ...

    def outages(self, intact: Intact, losses: Sequence[Loss]) -> list[Summary] | None:
        """None from the reference, for which each outage has to be formulated as a problem of its own."""

    def responses(self, problem: Problem) -> Floats:
        """2×2 blocks of the Jacobian's inverse about the start: a bus's angle and level by P and Q.

        They are in the order of the self and then the mutual admittances.
        """


class Backend(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def gpu_failure(self) -> str | None:
        """Why `auto` passed over a GPU that is there."""

    @property
    def batch_size(self) -> int:
        """How many problems suit one call."""

    def plan(self, pattern: Pattern) -> Plan: ...

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        """The first input has an entry for each bus. Each other is the like, or one value for all."""

    def bind(self, work: FramePass[Tables, Given, Found], tables: Tables) -> Callable[Given, Found]:
        """The pass on these tables, to be called with each frame's values in order."""

    def least_squares(self, sparsity: Sparsity) -> LeastSquares: ...

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Calls `work` on chunks of that size, on all cores, and yields in order."""


def chunks_of(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(
    work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item], per_chunk: int
) -> Iterator[Result]:
    pool = ThreadPoolExecutor(core_count())
    try:
        for results in pool.map(work, chunks_of(items, per_chunk)):
            yield from results
    finally:
        pool.shutdown(cancel_futures=True)
