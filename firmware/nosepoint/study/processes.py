"""Workers on this machine. Each imports this module first, so it imports nothing slow."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection

from nosepoint.errors import NoSolutionError


@contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    # Spawned, because neither CUDA nor a program with threads survives a fork.
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (watched,))
    try:
        yield pool
        pool.shutdown()
    except BrokenExecutor:
        raise NoSolutionError(
            "a worker process died. If memory ran out, run the study again with fewer processes. "
            "A script must call run_study under `if __name__ == '__main__':`."
        ) from None
    finally:
        held.close()
        pool.shutdown()
        watched.close()


def _start_worker(watched: Connection) -> None:
    """Ctrl-C is the study's to handle. However the study ends, the pipe closes and the worker exits."""

    def exit_with_the_study() -> None:
        watched.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_the_study, daemon=True).start()
