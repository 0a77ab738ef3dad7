"""Timing each kind of work on the CPU and on the GPU, with a network's own problems, to choose by."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from nosepoint_kernels.backend import BackendUnavailableError
from nosepoint_kernels.bus.thevenin import THEVENIN_EQUIVALENT
from nosepoint_kernels.outages import Intact, Loss
from nosepoint_kernels.problem import Ending, Goal
from nosepoint_kernels.routing import GPU_BATCH, RoutedPlan, Work

CLEAR_LEAD = 0.8  # the GPU's time over the CPU's; anything nearer may be chance
AGREEMENT = 1e-5
NOSES = (Ending.SADDLE_NODE, Ending.LIMIT_INDUCED)


class Timing(NamedTuple):
    work: Work
    cpu_s: float
    gpu_s: float

    @property
    def is_for_gpu(self) -> bool:
        return self.gpu_s < CLEAR_LEAD * self.cpu_s


def race(plan: RoutedPlan, intact: Intact, losses: Sequence[Loss], cores: int) -> list[Timing]:
    """`cores` would share the batches. A GPU that fails, or gives other answers, gets nothing."""
    backend, timings = plan.backend, []
    try:
        timings = _time_all(plan, intact, losses[:GPU_BATCH], cores) if backend.device else []
    except BackendUnavailableError as error:
        backend.failure = str(error)
    if backend.is_timed:
        plan.on_gpu = backend.on_gpu = frozenset(timing.work for timing in timings if timing.is_for_gpu)
    return timings


def _time_all(plan: RoutedPlan, intact: Intact, losses: Sequence[Loss], cores: int) -> list[Timing]:
    problem, plans = replace(intact.problem, wants_impedances=False), (plan.cpu, plan.gpu)
    tracked = replace(problem, goal=Goal.TRACK, start=intact.nose) if intact.nose else problem
    reduction = replace(problem, goal=Goal.IMPEDANCES, wants_impedances=True)
    flows = [replace(problem, goal=Goal.POWER_FLOW)] * GPU_BATCH
    voltage = problem.start.voltage

    def outages(on: Any) -> Any:
        summaries = on.outages(intact, losses) if losses else None
        return [each.loading if each.ending in NOSES else np.nan for each in summaries or ()]

    def nose(on: Any) -> Any:
        return [trace.nose.position.loading for trace in on.trace([tracked]) if trace.nose]

    def impedances(on: Any) -> Any:
        return [trace.impedances for trace in on.trace([reduction]) if trace.impedances is not None]

    def voltages(on: Any) -> Any:
        return [trace.start.magnitude for trace in on.trace(flows)[:1] if trace.start]

    def sources(on: Any) -> Any:
        return on.map(THEVENIN_EQUIVALENT, voltage, problem.load + 0.1, 0.1j)[0]

    timings = [_time(Work.OUTAGES, outages, plans, 1, cores), _time(Work.BATCH, voltages, plans, 1, cores)]
    # A frame's work may find the GPU occupied by a batch, so that is how it is timed.
    with _kept_up(partial(outages, plan.gpu) if any(timing.is_for_gpu for timing in timings) else None):
        timings += [_time(Work.TRACE, nose, plans), _time(Work.REDUCTION, impedances, plans)]
        return [*timings, _time(Work.BUSES, sources, (plan.backend.cpu, plan.backend.device))]


def _time(
    work: Work, run: Callable[[Any], Any], sides: Sequence[Any], repeats: int = 5, cores: int = 1
) -> Timing:
    ours, theirs = (np.asarray(run(side)) for side in sides)  # which also warms each up
    if ours.shape == theirs.shape and (np.abs(ours - theirs) > AGREEMENT).any():
        raise BackendUnavailableError(f"the GPU and the CPU disagree on {work.value}.")
    cpu_s, gpu_s = (
        float(np.median([_seconds(partial(run, side)) for _ in range(repeats)])) for side in sides
    )
    has_answers = np.isfinite(theirs).sum() >= max(0.9 * np.isfinite(ours).sum(), 1)
    return Timing(work, cpu_s / cores, gpu_s if has_answers else np.inf)


def _seconds(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


@contextmanager
def _kept_up(work: Callable[[], object] | None) -> Iterator[None]:
    done = Event()

    def repeat() -> None:
        while work and not done.is_set():
            work()

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        running.result()
