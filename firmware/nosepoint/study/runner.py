"""Solves what the store lacks, a batch at a time, and reads the rows back."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.stability.backends import choose_backend
from nosepoint.study.batch import Batch, Solved, solve_batch
from nosepoint.study.cluster import cluster_workers
from nosepoint.study.plan import StudyPlan
from nosepoint.study.processes import process_pool
from nosepoint.study.store import Store, open_store
from nosepoint.study.table import StudyRow, check_destination, study_row, write_table
from nosepoint_kernels.backend import chunks_of, core_count

OUTAGES_PER_BATCH = 64
OUTAGES_PER_GPU_BATCH = 1024
_QUEUED_PER_WORKER = 3
_POLL_S = 0.5

# It is told how many rows are done, of how many, and the number of workers: None before they are asked for.
Progress = Callable[[int, int, int | None], None]


class Study:
    def __init__(self, plan: StudyPlan, store: Store, table: Path | None) -> None:
        self._plan, self._store, self._table = plan, store, table

    def run(self, scheduler: str | None, processes: int | None, report: Progress) -> None:
        """The first report counts what the store held already."""
        if scheduler is not None and processes is not None:
            raise InputError("Give a scheduler or a number of processes, not both.")
        if processes is not None and processes < 1:
            raise InputError(f"A study needs 1 process or more, not {processes}.")
        batches, total = list(self._missing(is_local=scheduler is None)), self._plan.row_count
        done = total - sum(len(outages) for _, outages in batches)
        report(done, total, None)
        with closing(_solve(batches, scheduler, processes)) as arrivals:
            for solved, workers in arrivals:
                if solved:
                    self._store.add(solved)
                    done += len(solved.results)
                report(done, total, workers)
        if self._table:
            write_table(self._table, self.rows())

    def rows(self) -> Iterator[StudyRow]:
        """After `run`, in the order of the settings."""
        for series in self._plan.series:
            for outage in series.outages:
                result, backend = self._store.result(series.subject.key, outage)
                if series.subject.transfer and series.subject.long_term:  # it has no other result
                    result = replace(result, long_term=result)
                yield study_row(series.case, series.direction, result, backend)

    def _missing(self, is_local: bool) -> Iterator[Batch]:
        for series in self._plan.series:
            subject, solved = series.subject, self._store.solved_outages(series.subject.key)
            outages = [each for each in series.outages if str(each) not in solved]
            backend = choose_backend(subject.backend).name if is_local and outages else subject.backend
            size = OUTAGES_PER_GPU_BATCH if backend == "cuda" else OUTAGES_PER_BATCH
            yield from ((subject, chunk) for chunk in chunks_of(outages, size))


@contextmanager
def open_study(plan: StudyPlan, table: Path | None, force: bool = False) -> Iterator[Study]:
    """With no table, nothing is written and nothing can be resumed."""
    if table:
        check_destination(table, force)
    with open_store(table and store_path(table)) as store:
        yield Study(plan, store, table)


def store_path(table: Path) -> Path:
    return table.with_name(f"{table.name}.sqlite")


def _solve(
    batches: Sequence[Batch], scheduler: str | None, processes: int | None
) -> Generator[tuple[Solved | None, int], None, None]:
    """Each batch as it is done, or None while none is, beside the number of workers."""
    if not batches:
        return
    if scheduler is not None:
        with cluster_workers(scheduler) as (executor, worker_count):
            yield from _keep_busy(executor, worker_count, batches)
        return
    on_gpu = choose_backend(batches[0][0].backend).name == "cuda"  # refused before any process starts
    count = min(processes or (1 if on_gpu else core_count()), len(batches))
    if count == 1:
        yield from ((solve_batch(*batch), 1) for batch in batches)
        return
    with process_pool(count) as executor:
        yield from _keep_busy(executor, lambda: count, batches)


def _keep_busy(
    executor: Executor, worker_count: Callable[[], int], batches: Sequence[Batch]
) -> Iterator[tuple[Solved | None, int]]:
    """Only a few batches are out at a time, since each carries its network."""
    waiting = list(reversed(batches))
    out: set[Future[Solved]] = set()
    while waiting or out:
        workers = worker_count()
        # One is sent even to an empty cluster, which may start workers on demand.
        while waiting and len(out) <= _QUEUED_PER_WORKER * workers:
            out.add(executor.submit(solve_batch, *waiting.pop()))
        finished, out = wait(out, _POLL_S, FIRST_COMPLETED)
        if not finished:
            yield None, workers
        for future in finished:
            yield future.result(), workers
