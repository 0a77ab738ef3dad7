"""Curves, advice and what-ifs, solved in a process of their own.

It runs only on a core that is idle. Were it a thread, it could be starved while it held the server's GIL.
"""

import asyncio
import os
import socket
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, Concatenate, NoReturn, ParamSpec, TypeVar

from nosepoint.console.messages import ServerSetup, SiteFacts
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.stability.backends import cpu_backend
from nosepoint.stability.solver import MarginSolver, q_limit_mask
from nosepoint_kernels import load_backend

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NICENESS = 10


def lower_priority(idle_cores_only: bool) -> None:
    """Under either policy, waking up never takes a core from the decision."""
    with suppress(OSError):
        os.nice(_NICENESS)
        if sys.platform == "linux":
            os.sched_setscheduler(0, os.SCHED_IDLE if idle_cores_only else os.SCHED_BATCH, os.sched_param(0))


class SolverProcess:
    """It forks, so make it before any thread. The new process closes `sockets`, and ends with this one."""

    def __init__(self, start: ServerSetup, sockets: list[socket.socket]) -> None:
        self.lost = False
        self._connection, theirs = Pipe()
        self._site: SiteFacts | None = None
        self._turns = ThreadPoolExecutor(1)
        if os.fork() == 0:
            for descriptor in (self._connection.fileno(), *(held.fileno() for held in sockets)):
                os.close(descriptor)
            os.dup2(sys.stdout.fileno(), sys.stderr.fileno())  # nobody should wait on a pipe for it to end
            _work(theirs, start)
        theirs.close()

    async def ask(
        self,
        site: SiteFacts,
        job: Callable[Concatenate[MarginSolver, Arguments], Result],
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Result:
        """Calls `job` over there, with a solver for the site. Jobs take turns."""

        def exchange() -> Any:
            try:
                self._connection.send((None if site is self._site else site, job, arguments, keywords))
                self._site = site
                return self._connection.recv()
            except (EOFError, OSError):
                self.lost = True
                return NoSolutionError("the console's solver has stopped, and is being started again")

        answer: Result | Exception = await asyncio.wrap_future(self._turns.submit(exchange))
        if isinstance(answer, Exception):
            raise answer
        return answer


def _work(connection: Connection, start: ServerSetup) -> NoReturn:
    try:
        # A GPU has no priorities, so it is left to the decisions.
        backend, solver = load_backend("numpy") if start.backend == "numpy" else cpu_backend(), None
        if start.low_priority:
            lower_priority(idle_cores_only=True)
        while True:
            site, job, arguments, keywords = connection.recv()
            if site is not None:
                solver = MarginSolver(site.network, backend, q_limit_mask(site.network, site.margin.q_limits))
            try:
                answer = job(solver, *arguments, **keywords)
            except (InputError, NoSolutionError) as error:
                answer = error
            except Exception as error:  # one odd state must not end the console
                answer = NoSolutionError(f"the console's solver failed: {error!r}")
            connection.send(answer)
    finally:
        os._exit(0)
