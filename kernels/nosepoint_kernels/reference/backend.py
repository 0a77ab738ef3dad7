"""The back end itself."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nosepoint_kernels.backend import BusKernel, Columns, Item, Result
from nosepoint_kernels.frame.passes import Found, FramePass, Given, Tables
from nosepoint_kernels.least_squares import Sparsity
from nosepoint_kernels.outages import Intact, Loss
from nosepoint_kernels.problem import Floats, Pattern, Problem, Trace
from nosepoint_kernels.reference.continuation import trace
from nosepoint_kernels.reference.impedances import responses
from nosepoint_kernels.reference.least_squares import NumpyLeastSquares


@dataclass(frozen=True)
class NumpyPlan:
    pattern: Pattern

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        with np.errstate(all="ignore"):  # a diverging iteration is caught by its result
            return [trace(self.pattern, problem) for problem in problems]

    def outages(self, intact: Intact, losses: Sequence[Loss]) -> None:
        return None

    def responses(self, problem: Problem) -> Floats:
        return responses(self.pattern, problem)


class NumpyBackend:
    name = "numpy"
    batch_size = 1
    gpu_failure: str | None = None

    def plan(self, pattern: Pattern) -> NumpyPlan:
        return NumpyPlan(pattern)

    def map(self, kernel: BusKernel, *inputs: NDArray[Any] | complex) -> Columns:
        count = np.shape(inputs[0])[-1]
        columns = [
            np.asarray(values, kind) if np.ndim(values) else np.full(count, values, kind)
            for values, kind in zip(inputs, kernel.inputs, strict=True)
        ]
        with np.errstate(all="ignore"):  # as in C++, an undefined result is NaN
            return kernel.reference(*columns)

    def bind(self, work: FramePass[Tables, Given, Found], tables: Tables) -> Callable[Given, Found]:
        return np.errstate(all="ignore")(partial(work.reference, tables))

    def least_squares(self, sparsity: Sparsity) -> NumpyLeastSquares:
        return NumpyLeastSquares(sparsity)

    def in_chunks(
        self, work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]
    ) -> Iterator[Result]:
        for item in items:
            yield from work([item])
