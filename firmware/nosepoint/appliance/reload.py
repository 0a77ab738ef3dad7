"""Reads the site file again and builds its pipeline on another thread, while the old one goes on deciding."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from nosepoint.appliance.engine import Engine
from nosepoint.appliance.scheduler import lower_thread_priority
from nosepoint.errors import InputError
from nosepoint.journal.folder import journal_directory
from nosepoint.site.loader import LoadedSite, load_site


def require_streams(site: LoadedSite) -> None:
    if not site.settings.streams:
        raise site.file.error(["streams"], "there is no stream to run on. Add one, with its url and id.")


class Reloader:
    def __init__(self) -> None:
        self.requested = False  # a plain flag, so that a signal handler may set it
        self.checks: list[Callable[[LoadedSite], None]] = []  # each raises to refuse the new settings
        self._builder = ThreadPoolExecutor(1, "nosepoint-reload", lower_thread_priority)
        self._building: Future[Engine] | None = None

    def poll(self, running: Engine) -> Engine | None:
        """The new engine once it is ready. Raises whatever kept it from being built."""
        building = self._building
        if building is None and self.requested:
            self.requested = False
            self._building = self._builder.submit(_build, running, self.checks)
        if building is None or not building.done():
            return None
        self._building = None
        return building.result()

    def close(self) -> None:
        self._builder.shutdown(wait=False)


def _build(running: Engine, checks: list[Callable[[LoadedSite], None]]) -> Engine:
    if running.site.path is None:
        raise InputError("the site did not come from a file.")
    site = load_site(running.site.path)
    require_streams(site)
    if journal_directory(site) != journal_directory(running.site):
        raise site.file.error(["journal", "directory"], "it holds the latch, and changes only at a restart.")
    for key in ("enabled", "host", "port"):
        if getattr(site.settings.console, key) != getattr(running.site.settings.console, key):
            raise site.file.error(["console", key], "it changes only at a restart.")
    for check in checks:
        check(site)
    return running.successor(site)
