"""Watches the folder that the control centre's base cases arrive in, and offers the newest to the estimator.

Files are read on a thread of their own. An offer is part of the pipeline's saved state, and starts a new
segment of the ring, so a replay takes it up at the same frame.
"""

import threading
import time
from collections import deque
from pathlib import Path

from nosepoint.appliance.engine import Engine
from nosepoint.appliance.scheduler import lower_thread_priority
from nosepoint.errors import InputError
from nosepoint.estimation.base_case import BaseCase
from nosepoint.estimation.base_case_matching import read_base_case
from nosepoint.estimation.estimator import Estimator
from nosepoint.grid.cases import CASE_SUFFIXES
from nosepoint.journal.recorder import Recorder
from nosepoint.site.loader import LoadedSite
from nosepoint.textfiles import path_in

_POLL_S = 0.2  # a file is read once it has stood unchanged for so long

Version = tuple[int, int, Path]  # when it was written, in ns, its size and its path


class BaseCaseFolder:
    """One look after another. A file is judged once, and again only if it changes."""

    def __init__(self) -> None:
        self.trouble: str | None = None
        self.has_given = False
        self._last_seen: set[Version] = set()
        self._judged: set[Version] = set()
        self._taken_ns = 0

    def newest(self, site: LoadedSite) -> BaseCase | None:
        """The newest sound one that is newer than the last, if there is one."""
        settings, network = site.settings.base_cases, site.network
        if settings is None or network is None:
            self.trouble = None
            return None
        folder = path_in(site.path.parent if site.path else Path(), settings.folder)
        try:
            seen = {_version(path) for path in folder.iterdir() if _may_be_a_case(path)}
        except OSError as error:
            if error.filename == str(folder):  # and not a file that was renamed meanwhile
                self.trouble = f"{folder} cannot be read: {error.strerror}."
            return None
        fresh = (seen & self._last_seen) - self._judged
        self._last_seen, self._judged, troubles = seen, (self._judged & seen) | fresh, []
        for written_ns, _, path in sorted(fresh, reverse=True):
            try:
                if (age_s := time.time() - written_ns / 1e9) > settings.max_age_s:
                    raise InputError(
                        f"{path} is {age_s:,.0f} s old, and max_age_s is {settings.max_age_s:g}."
                    )
                if written_ns < self._taken_ns:
                    raise InputError(f"{path} is older than the last one that was read.")
                base_case = read_base_case(path, network, settings.max_age_s)
            except (InputError, OSError) as error:
                troubles.append(f"refused: {error}")
                continue
            self.trouble, self._taken_ns = next(iter(troubles), None), min(written_ns, time.time_ns())
            return base_case
        self.trouble = next(iter(troubles), self.trouble)
        return None


class BaseCaseWatch:
    def __init__(self) -> None:
        self._engine: Engine | None = None
        self._folder = BaseCaseFolder()
        self._arrived: deque[tuple[Engine, BaseCase]] = deque(maxlen=1)
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._since_s = time.monotonic()

    def follow(self, engine: Engine, recorder: Recorder) -> str | None:
        """For the decision loop, between frames. Gives the message of the alarm, if there is one."""
        settings, estimator = engine.site.settings.base_cases, engine.pipeline.estimator
        self._engine = engine
        if settings is None or not isinstance(estimator, Estimator):
            return None
        if self._thread is None:
            self._thread = threading.Thread(target=self._watch, name="nosepoint-base-cases", daemon=True)
            self._thread.start()
        memory = estimator.memory
        if self._arrived:
            read_for, base_case = self._arrived.popleft()
            if read_for.setup.model == engine.setup.model:
                estimator.offer(base_case)
                recorder.end_segment()
        if self._folder.has_given and not (
            memory.base_case or memory.offered or memory.refusal or self._arrived
        ):
            self._folder = BaseCaseFolder()  # the estimator has started afresh, as after a reload
        age_s = memory.age_s if memory.base_case else time.monotonic() - self._since_s
        overdue = f"none has been taken for {settings.max_age_s:g} s." if age_s > settings.max_age_s else None
        return self._folder.trouble or memory.refusal or overdue

    def close(self) -> None:
        self._closing.set()

    def _watch(self) -> None:
        lower_thread_priority()
        while engine := self._engine:
            folder = self._folder
            try:
                if base_case := folder.newest(engine.site):
                    self._arrived.append((engine, base_case))
                    folder.has_given = True
            except Exception as error:  # whatever a file does to its reader, the next one must still be read
                folder.trouble = f"refused: a file could not be read: {error!r}"
            if self._closing.wait(_POLL_S):
                return


def _may_be_a_case(path: Path) -> bool:
    """Hidden names are those that a copy has while it is under way."""
    return path.suffix.lower() in CASE_SUFFIXES and not path.name.startswith((".", "~")) and path.is_file()


def _version(path: Path) -> Version:
    status = path.stat()
    return status.st_mtime_ns, status.st_size, path
