"""Keeps what the estimator has learnt of the instruments and the impedances across restarts and reloads."""

import hashlib
import json
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from nosepoint.appliance.engine import Engine
from nosepoint.appliance.scheduler import lower_thread_priority
from nosepoint.estimation.calibration import Constants
from nosepoint.journal.packing import pack, unpack
from nosepoint.saved import from_plain, to_plain
from nosepoint.writing import replacing

_EVERY_S = 600.0

log = logging.getLogger("nosepoint")


class CalibrationFile:
    def __init__(self, journal: Path) -> None:
        self._path = journal / "calibration"
        self._writer = ThreadPoolExecutor(1, "nosepoint-calibration", lower_thread_priority)
        self._engine: Engine | None = None
        self._due_s = time.monotonic() + _EVERY_S

    def follow(self, engine: Engine) -> None:
        """Between frames, and before an engine's first."""
        old, self._engine = self._engine, engine
        if old is not engine and (estimator := engine.pipeline.estimator) and estimator.memory.time_s is None:
            # A start never depends on it: with a damaged file, or other wiring, the errors are learnt again.
            with suppress(OSError, ValueError, KeyError, TypeError, EOFError):
                stored = unpack(_packed(old) if old else self._path.read_bytes())
                if stored["wiring"] == _wiring(engine):
                    estimator.start_from(from_plain(Constants, stored))
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _EVERY_S
            self._writer.submit(self._write, engine)

    def close(self) -> None:
        self._writer.shutdown()
        if self._engine:
            self._write(self._engine)

    def _write(self, engine: Engine) -> None:
        try:
            if content := _packed(engine):
                with replacing(self._path) as file:
                    file.write(content)
        except OSError as error:
            log.warning("The calibration could not be kept: %s", error)


def _packed(engine: Engine) -> bytes:
    estimator = engine.pipeline.estimator
    return pack(to_plain(estimator.calibration) | {"wiring": _wiring(engine)}) if estimator else b""


def _wiring(engine: Engine) -> str:
    """The corrections are relative to these."""
    settings = engine.setup.settings
    return hashlib.sha256(
        json.dumps([settings["pmus"], settings["base_kv"]]).encode() + engine.setup.model
    ).hexdigest()
