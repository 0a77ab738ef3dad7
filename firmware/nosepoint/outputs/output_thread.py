"""One output on a thread of its own, so that a slow device delays neither a decision nor another output."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from nosepoint.outputs.delivery import Delivery
from nosepoint.outputs.signals import LINK_CHECK, DriveResult, Output, Pulse, Signals
from nosepoint.protection.decision import Decision

REOPEN_S = 0.25
STUCK_S = 2.0


class OutputThread:
    """Opens the output at once. One that is absent, or fails later, is opened again until it works."""

    def __init__(self, name: str, open_output: Callable[[], Output], delivery: Delivery) -> None:
        self.name = name
        self._open, self._delivery = open_output, delivery
        self._output: Output | None = None
        self._problem: str | None = None
        try:
            self._output = open_output()
        except (OSError, ValueError) as error:
            self._problem = str(error)
        self.opened_at_once = self._output is not None
        self._wake = threading.Event()
        self._changed = threading.Condition()  # guards the delivery
        self._pulses_posted = self._pulses_tried = 0
        self._driving_since_s: float | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        now_s, since_s = time.monotonic(), self._driving_since_s
        if since_s is not None and now_s - since_s > STUCK_S:
            return "the device does not respond"
        with self._changed:
            missed = [_not_arrived(pulse.stage) for pulse in self._delivery.overdue(now_s)]
        return "; ".join(filter(None, [*missed, self._problem])) or None

    @property
    def undelivered(self) -> list[Pulse]:
        with self._changed:
            return list(self._delivery.undelivered.values())

    @property
    def is_pulsing(self) -> bool:
        with self._changed:
            return bool(self._delivery.timed_pulses(time.monotonic()))

    def post(self, decision: Decision, pulses: Sequence[Pulse], called_for: bool) -> None:
        with self._changed:
            self._delivery.post(decision, pulses, called_for, time.monotonic())
            self._pulses_posted += len(pulses)
        if pulses:
            self._wake.set()

    def set_undelivered(self, pulses: Sequence[Pulse]) -> None:
        with self._changed:
            self._delivery.undelivered = {pulse.stage: pulse for pulse in pulses}

    def wait_until_tried(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._pulses_tried == self._pulses_posted, timeout_s)

    def wait_until_settled(self, timeout_s: float) -> bool:
        """Whether every trip has arrived, or is overdue."""
        delivery = self._delivery
        with self._changed:
            return self._changed.wait_for(
                lambda: len(delivery.overdue(time.monotonic())) == len(delivery.undelivered), timeout_s
            )

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def join(self) -> None:
        self._thread.join(STUCK_S)

    def _run(self) -> None:
        try:
            while True:
                self._wake.clear()
                last_round = self._stopping  # a trip posted just before the stop still goes out
                again_s = self._round()
                if last_round:
                    return
                self._wake.wait(again_s)
        finally:
            self._close_output()

    def _round(self) -> float:
        self._driving_since_s = now_s = time.monotonic()
        signals, posted = Signals(armed=False), self._pulses_posted
        try:
            output = self._output = self._output or self._open()
            with self._changed:  # only now, since a pulse may run out while the output opens
                now_s = time.monotonic()
                signals, posted = self._delivery.signals(now_s), self._pulses_posted
            result = output.drive(signals, now_s)
        except Exception as error:  # whatever a driver raises must show as this output's failure
            self._close_output()
            result = DriveResult(problem=str(error) or type(error).__name__, again_s=REOPEN_S)
        self._driving_since_s, self._problem = None, result.problem
        with self._changed:
            self._delivery.confirm(signals, result, now_s)
            self._pulses_tried = posted
            self._changed.notify_all()
        return result.again_s

    def _close_output(self) -> None:
        output, self._output = self._output, None
        if output is not None:
            with suppress(Exception):  # the device is usually gone, which has been reported
                output.close()


def _not_arrived(stage: int) -> str:
    what = "the test message" if stage == LINK_CHECK else f"the trip of stage {stage}"
    return f"{what} is not known to have arrived"
