"""The log, as text or as JSON lines. A reader that stops reading loses lines, and nothing else."""

import json
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from nosepoint.queues import DroppingQueue
from nosepoint.wording import utc_text

LOG_THREAD = "nosepoint-log"

_WAITING_LINES = 10_000


def json_line(record: logging.LogRecord) -> str:
    line = {"time": record.created, "level": record.levelname.lower(), "message": record.getMessage()}
    if event := getattr(record, "event", None):
        line["event"] = event
    if record.exc_info:
        line["traceback"] = logging.Formatter().formatException(record.exc_info)
    return json.dumps(line)


def text_line(record: logging.LogRecord) -> str:
    return f"{utc_text(record.created)} {record.levelname.lower()}: {record.getMessage()}"


class _Handoff(logging.Handler):
    def __init__(self, records: DroppingQueue[logging.LogRecord]) -> None:
        super().__init__()
        self._records = records

    def emit(self, record: logging.LogRecord) -> None:
        self._records.put(record)


@contextmanager
def logging_to(write: Callable[[logging.LogRecord], None]) -> Iterator[None]:
    """The standard `QueueListener` is not used because stopping it waits for ever on a blocked stream."""
    records = DroppingQueue[logging.LogRecord](_WAITING_LINES)

    def drain() -> None:
        for record in records:
            with suppress(OSError):
                write(record)

    logger, handler = logging.getLogger("nosepoint"), _Handoff(records)
    thread = threading.Thread(target=drain, name=LOG_THREAD, daemon=True)
    thread.start()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        records.close()
        thread.join(2)
