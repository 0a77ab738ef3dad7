"""All of a site's outputs behind one call, `apply`, that never blocks."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

from nosepoint.errors import InputError
from nosepoint.outputs.goose import GooseOutput
from nosepoint.outputs.serial_port import SerialOutput
from nosepoint.outputs.signals import LINK_CHECK, Board, Output
from nosepoint.outputs.worker import Worker
from nosepoint.protection.decision import Decision
from nosepoint.site.outputs import OutputSettings
from nosepoint.site.sps import Mode


class OutputBank:
    """In shadow mode nothing is even opened.

    An output that will not open is an InputError, or without `must_open` a failure that is tried again.
    """

    def __init__(self, settings: OutputSettings, mode: Mode, must_open: bool = True) -> None:
        self._settings, self._mode = settings, mode
        self._board = Board(mode == "armed", settings.pulse_s, settings.stall_s)
        self._workers: list[Worker] = []
        try:
            for name, open_output in _openers(settings, mode == "armed") if mode != "shadow" else ():
                output = _opened(name, open_output) if must_open else None
                self._workers.append(Worker(name, output, open_output, self._board))
        except BaseException:
            self.close()
            raise

    @property
    def failures(self) -> dict[str, str]:
        """What is wrong, by the output's name."""
        return {worker.name: failure for worker in self._workers if (failure := worker.failure)}

    @property
    def is_pulsing(self) -> bool:
        return bool(self._board.read(time.monotonic()).pulses)

    def apply(self, decision: Decision) -> None:
        """Call on every frame: this is the heartbeat. Only this frame's trips are sent, never the latch."""
        trips = decision.commands if self._mode == "armed" else decision.trips
        self._post(decision, [trip.stage for trip in trips])

    def wait_until_tried(self, timeout_s: float) -> bool:
        """Whether every output has been driven since the last trip."""
        deadline_s = time.monotonic() + timeout_s
        return all(worker.wait_until_tried(deadline_s - time.monotonic()) for worker in self._workers)

    def wait_until_sent(self, timeout_s: float) -> bool:
        """Whether every trip so far has been delivered, or has run out and is among the failures."""
        deadline_s = time.monotonic() + timeout_s
        return all(worker.wait_until_settled(deadline_s - time.monotonic()) for worker in self._workers)

    def self_test(self) -> dict[str, str | None]:
        """Sends a test message on each output, and gives its problem or None. For test mode only."""
        if self._mode != "test":
            raise ValueError("outputs are tested in test mode")
        decision = Decision(time.time(), "blocked", "self-test", "test")
        self._post(decision, [LINK_CHECK])
        deadline_s = time.monotonic() + self._settings.pulse_s + self._settings.stall_s + 5
        while not self.wait_until_sent(self._settings.stall_s / 4) and time.monotonic() < deadline_s:
            self._post(decision, [])
        return {worker.name: worker.failure for worker in self._workers}

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
        for worker in self._workers:
            worker.join()

    def _post(self, decision: Decision, stages: list[int]) -> None:
        if self._workers and (pulses := self._board.post(decision, stages, time.monotonic())):
            for worker in self._workers:
                worker.deliver(pulses)


def _opened(name: str, open_output: Callable[[], Output]) -> Output:
    try:
        return open_output()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot open the output {name}: {error}. Check `outputs`.") from None


def _openers(settings: OutputSettings, armed: bool) -> Iterator[tuple[str, Callable[[], Output]]]:
    for port in settings.serial:
        yield f"serial {port.port}", partial(SerialOutput, port, armed)
    for chip in settings.gpio:
        _require("gpiod", extra="gpio")
        from nosepoint.outputs.gpio import GpioOutput

        yield f"gpio {chip.chip}", partial(GpioOutput, chip)
    for server in settings.modbus:
        _require("pymodbus", extra="modbus")
        from nosepoint.outputs.modbus import ModbusOutput

        yield f"modbus {server.host}:{server.port}", partial(ModbusOutput, server, settings.stall_s)
    for publisher in settings.goose:
        yield f"goose {publisher.interface} {publisher.goose_id}", partial(GooseOutput, publisher)


def _require(package: str, extra: str) -> None:
    if find_spec(package) is None:
        raise InputError(f"`outputs.{extra}` needs {package}. Install nosepoint with its [{extra}] extra.")
