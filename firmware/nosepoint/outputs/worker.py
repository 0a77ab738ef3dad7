"""One output on a thread of its own, so that a slow device delays neither a decision nor another output."""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from nosepoint.outputs.signals import LINK_CHECK, Board, Outcome, Output, Pulse, Signals

REOPEN_S = 0.25
STUCK_S = 2.0


class Worker:
    def __init__(
        self, name: str, output: Output | None, open_output: Callable[[], Output], board: Board
    ) -> None:
        self.name = name
        self._output, self._open, self._board = output, open_output, board
        self._wake = threading.Event()
        self._changed = threading.Condition()
        self._owed: set[Pulse] = set()
        self._tried: set[Pulse] = set()  # those that were owed in the last round
        self._problem: str | None = None
        self._missed: str | None = None  # stays until a later trip gets through
        self._driving_since_s: float | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        if self._is_stuck():
            return "the device does not respond"
        return "; ".join(filter(None, [self._missed, self._problem])) or None

    def deliver(self, pulses: Iterable[Pulse]) -> None:
        with self._changed:
            self._owed.update(pulses)
        self._wake.set()

    def wait_until_tried(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._owed <= self._tried, timeout_s)

    def wait_until_settled(self, timeout_s: float) -> bool:
        """Whether every pulse has been delivered or has run out."""
        with self._changed:
            return self._changed.wait_for(self._is_settled, timeout_s)

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def join(self) -> None:
        self._thread.join(STUCK_S)

    def _is_stuck(self) -> bool:
        since_s = self._driving_since_s
        return since_s is not None and time.monotonic() - since_s > STUCK_S

    def _is_settled(self) -> bool:
        """A thread that is stuck in its device cannot strike off the pulses that have run out."""
        if self._is_stuck():
            return all(pulse.ends_s <= time.monotonic() for pulse in self._owed)
        return not self._owed

    def _run(self) -> None:
        try:
            while True:
                self._wake.clear()
                last_round = self._stopping  # a trip posted just before the stop still goes out
                outcome = self._round()
                if last_round:
                    return
                self._wake.wait(outcome.again_s)
        finally:
            self._close_output()

    def _round(self) -> Outcome:
        with self._changed:
            owed = set(self._owed)  # before the board is read, so that none of these is newer than it
        self._driving_since_s = now_s = time.monotonic()
        signals = self._board.read(now_s)
        outcome = self._drive(signals, now_s)
        self._driving_since_s = None
        self._problem = outcome.problem
        delivered = owed.intersection(outcome.delivered)
        missed = owed.difference(delivered, signals.pulses)
        if missed:
            stage = max(pulse.stage for pulse in missed)
            what = "the test message" if stage == LINK_CHECK else f"the trip of stage {stage}"
            self._missed = f"{what} is not known to have arrived"
        elif delivered:
            self._missed = None
        with self._changed:
            self._owed -= delivered | missed
            self._tried = owed
            self._changed.notify_all()
        return outcome

    def _drive(self, signals: Signals, now_s: float) -> Outcome:
        try:
            if self._output is None:
                self._output = self._open()
                # Opening takes time, in which these signals may have run out.
                signals = self._board.read(now_s := time.monotonic())
            return self._output.drive(signals, now_s)
        except Exception as error:  # whatever a driver raises must show as this output's failure
            self._close_output()
            return Outcome(problem=str(error) or type(error).__name__, again_s=REOPEN_S)

    def _close_output(self) -> None:
        output, self._output = self._output, None
        if output is not None:
            with suppress(Exception):  # the device is usually gone, which has been reported
                output.close()
