"""The appliance's streams in, and its outputs and output stream out."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

from nosepoint.errors import InputError
from nosepoint.instant import Instant
from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.delivery import UndeliveredTrip
from nosepoint.pdc.live import LiveInput
from nosepoint.pdc.output_stream import Margins, OutputStream
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.protection.decision import Decision
from nosepoint.site.schema import Site
from nosepoint.site.streams import ConcentratorSettings

ARMED_BACKLOG_FRAMES = 30
REOPEN_S = 5.0

_HEAD_START_S = 0.005  # at most; an output that works needs a tenth of it


class Closable(Protocol):
    def close(self) -> None: ...


Device = TypeVar("Device", bound=Closable)


class Connection(Generic[Device]):
    """Something opened from a few of the settings, and opened afresh only when those change."""

    def __init__(self, keys: Callable[[Site], object], open_for: Callable[[Site], Device | None]) -> None:
        self.device: Device | None = None
        self.failure: str | None = None  # why `keep_trying` has not opened it
        self._keys, self._open_for = keys, open_for
        self._opened_with: object = None
        self._next_try_s = 0.0

    def follow(self, settings: Site) -> Device | None:
        """Returns the device if it is new. The old one is closed first, since it may hold the same port."""
        if self._keys(settings) == self._opened_with:
            return None
        self.close()
        self.device = self._open_for(settings)
        self._opened_with, self.failure = self._keys(settings), None
        return self.device

    def keep_trying(self, settings: Site) -> None:
        """For what protection can do without."""
        if self._opened_with is None and time.monotonic() >= self._next_try_s:
            try:
                self.follow(settings)
            except InputError as error:
                self.failure, self._next_try_s = str(error), time.monotonic() + REOPEN_S

    def close(self) -> None:
        device, self.device, self._opened_with = self.device, None, None
        if device is not None:
            device.close()


class Connections:
    def __init__(self) -> None:
        self._publishing_failure: str | None = None
        self.outputs = Connection(lambda site: (site.outputs, site.sps.mode), _open_outputs)
        self.stream = Connection(lambda site: (site.output_stream, site.concentrator), _serve_output_stream)
        self.input = Connection(lambda site: (site.streams, _concentrator(site)), _start_input)

    def start(self, settings: Site, undelivered: Sequence[UndeliveredTrip]) -> None:
        """An armed site starts as long as it has one output to trip with."""
        if settings.sps.mode == "armed":
            self.stream.keep_trying(settings)
        else:
            self.stream.follow(settings)
        self._follow_outputs_and_input(settings, undelivered, require_one_open=True)

    def follow(self, settings: Site, undelivered: Sequence[UndeliveredTrip]) -> None:
        self.stream.follow(settings)
        self._follow_outputs_and_input(settings, undelivered, require_one_open=True)

    def return_to(self, settings: Site, undelivered: Sequence[UndeliveredTrip]) -> None:
        """After new settings were refused. A port that has gone meanwhile is only an alarm."""
        with suppress(InputError):
            self.stream.follow(settings)
        self._follow_outputs_and_input(settings, undelivered, require_one_open=False)

    def _follow_outputs_and_input(
        self, settings: Site, undelivered: Sequence[UndeliveredTrip], require_one_open: bool
    ) -> None:
        if bank := self.outputs.follow(settings):
            if require_one_open and bank.none_opened:
                reasons = "; ".join(f"{name}: {failure}" for name, failure in bank.failures.items())
                self.outputs.close()
                raise InputError(f"Cannot open the output {reasons}. Check `outputs`.")
            if settings.sps.mode == "armed":
                bank.set_undelivered(undelivered)
        self.input.follow(settings)

    def drive_outputs(self, decision: Decision, delay_s: float) -> None:
        if self.outputs.device:
            self.outputs.device.apply(decision, delay_s)
            if decision.trips:  # the outputs' threads get the GIL before any other work does
                self.outputs.device.wait_until_tried(_HEAD_START_S)

    def publish(self, snapshot: Snapshot, instant: Instant) -> None:
        if self.stream.device:
            try:
                self.stream.device.publish(snapshot, _margins(instant))
                self._publishing_failure = None
            except Exception as error:  # a copy for the control room must never stop protection
                self._publishing_failure = str(error) or repr(error)

    @property
    def stream_trouble(self) -> str | None:
        unmatched = self.stream.device.unmatched if self.stream.device else []
        failure = self._publishing_failure if self.stream.device else self.stream.failure
        if failure or not unmatched:
            return failure
        more = f", nor {len(unmatched) - 1} more of the names" if unmatched[1:] else ""
        return f"the input has no {unmatched[0]}{more}. Correct `output_stream.pmus`."

    def close(self) -> None:
        """The outputs go safe first."""
        for connection in (self.outputs, self.stream, self.input):
            connection.close()


def _margins(instant: Instant) -> Margins:
    margin, assessment, decision = instant.margin, instant.assessment, instant.decision
    worst = instant.worst_outage
    return Margins(
        margin_percent=margin.margin_percent if margin else None,
        margin_mw=margin.margin_mw if margin else None,
        lambda_max=margin.lambda_max if margin else None,
        uncertainty_percent=assessment.uncertainty_percent if assessment else None,
        n1_margin_percent=worst.margin_percent if worst else None,
        sps=decision.state,
        n1_alarm=decision.n1_alarm,
    )


def _open_outputs(site: Site) -> OutputBank:
    return OutputBank(site.outputs, site.sps.mode)


def _serve_output_stream(site: Site) -> OutputStream | None:
    if site.output_stream is None:
        return None
    return OutputStream(site.output_stream, site.concentrator.frames_per_second)


def _concentrator(site: Site) -> ConcentratorSettings:
    """An armed scheme that cannot keep up skips frames, since a trip on old data is worse than a gap."""
    if site.sps.mode != "armed" or site.concentrator.backlog_frames <= ARMED_BACKLOG_FRAMES:
        return site.concentrator
    return site.concentrator.model_copy(update={"backlog_frames": ARMED_BACKLOG_FRAMES})


def _start_input(site: Site) -> LiveInput | None:
    if not site.streams:
        return None
    live = LiveInput(site.streams, _concentrator(site))
    live.start()
    return live
