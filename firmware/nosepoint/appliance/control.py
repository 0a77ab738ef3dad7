"""One process to a journal, and the pipe through which `nosepoint reset` reaches it."""

import fcntl
import os
from contextlib import ExitStack, suppress
from pathlib import Path

from nosepoint.errors import InputError

_PIPE = "control"
_RESET = b"reset\n"


class JournalBusyError(InputError):
    """Another process holds the journal."""


class JournalControl:
    """Holds the journal until closed. The kernel lets go of it when the process dies."""

    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        with ExitStack() as opened:
            lock = os.open(directory, os.O_RDONLY)
            opened.callback(os.close, lock)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise JournalBusyError(
                    f"Another Nosepoint is using {directory}. Stop it, or set another `journal.directory`."
                ) from None
            with suppress(FileExistsError):
                os.mkfifo(directory / _PIPE, 0o660)
            self._pipe = os.open(directory / _PIPE, os.O_RDONLY | os.O_NONBLOCK)
            opened.callback(os.close, self._pipe)
            self.close = opened.pop_all().close

    def reset_requested(self) -> bool:
        try:
            return _RESET in os.read(self._pipe, 4096)
        except BlockingIOError:
            return False


def is_in_service(directory: Path) -> bool:
    """The pipe opens for writing only while somebody reads it."""
    try:
        os.close(os.open(directory / _PIPE, os.O_WRONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


def request_reset(directory: Path) -> None:
    """A request that nobody reads dies with the pipe, so it can never reset a later trip."""
    pipe = os.open(directory / _PIPE, os.O_WRONLY | os.O_NONBLOCK)
    try:
        os.write(pipe, _RESET)
    finally:
        os.close(pipe)
