"""What every back end offers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from nosepoint_kernels.least_squares import LeastSquares, Sparsity
from nosepoint_kernels.problem import Pattern, Problem, Trace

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


class Backend(Protocol):
    name: str
    gpu_failure: str | None  # why `auto` passed over a GPU that is there

    def plan(self, pattern: Pattern) -> Plan: ...

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        """The first input has an entry for each bus. Each other is the like, or one value for all."""

    def least_squares(self, sparsity: Sparsity) -> LeastSquares: ...

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Calls `work` on chunks of the size that suits a batch here, on all cores, and yields in order."""


def chunks_of(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[first : first + size] for first in range(0, len(items), size)]
