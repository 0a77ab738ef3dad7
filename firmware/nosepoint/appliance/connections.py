"""The appliance's streams in, and its outputs and output stream out."""

from collections.abc import Callable
from functools import partial
from typing import Generic, Protocol, TypeVar

from nosepoint.errors import InputError
from nosepoint.instant import Instant
from nosepoint.outputs.bank import OutputBank
from nosepoint.pdc.live import LiveInput
from nosepoint.pdc.output_stream import Margins, OutputStream
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.protection.decision import Decision
from nosepoint.site.schema import Site
from nosepoint.site.streams import ConcentratorSettings

ARMED_BACKLOG_FRAMES = 30

_HEAD_START_S = 0.005  # at most; an output that works needs a tenth of it


class Closable(Protocol):
    def close(self) -> None: ...


Device = TypeVar("Device", bound=Closable)


class Connection(Generic[Device]):
    """Something opened from a few of the settings, and opened afresh only when those change."""

    def __init__(self, keys: Callable[[Site], object], open_for: Callable[[Site], Device | None]) -> None:
        self.device: Device | None = None
        self._keys, self._open_for = keys, open_for
        self._opened_with: object = None

    def follow(self, settings: Site, open_for: Callable[[Site], Device] | None = None) -> None:
        """The old one is closed first, since the new one is likely to want the same port."""
        if self._keys(settings) != self._opened_with:
            self.close()
            self.device = (open_for or self._open_for)(settings)
            self._opened_with = self._keys(settings)

    def close(self) -> None:
        device, self.device, self._opened_with = self.device, None, None
        if device is not None:
            device.close()


class Connections:
    def __init__(self) -> None:
        self.stream_failure: str | None = None
        self.outputs = Connection(lambda site: (site.outputs, site.sps.mode), _open_outputs)
        self.stream = Connection(lambda site: (site.output_stream, site.concentrator), _serve_output_stream)
        self.input = Connection(lambda site: (site.streams, _concentrator(site)), _start_input)

    def follow(self, settings: Site) -> None:
        self.stream_failure = None
        for connection in (self.stream, self.outputs, self.input):
            connection.follow(settings)

    def return_to(self, settings: Site) -> None:
        """After new settings were refused. A port that has gone meanwhile is only an alarm."""
        try:
            self.stream.follow(settings)
        except InputError as error:
            self.stream_failure = str(error)
        self.outputs.follow(settings, partial(_open_outputs, must_open=False))
        self.input.follow(settings)

    def drive_outputs(self, decision: Decision) -> None:
        if self.outputs.device:
            self.outputs.device.apply(decision)
            if decision.trips:  # the outputs' threads get the GIL before any other work does
                self.outputs.device.wait_until_tried(_HEAD_START_S)

    def publish(self, snapshot: Snapshot, instant: Instant) -> None:
        if self.stream.device:
            try:
                self.stream.device.publish(snapshot, _margins(instant))
                self.stream_failure = None
            except Exception as error:  # a copy for the control room must never stop protection
                self.stream_failure = str(error) or repr(error)

    @property
    def stream_trouble(self) -> str | None:
        unmatched = self.stream.device.unmatched if self.stream.device else []
        if self.stream_failure or not unmatched:
            return self.stream_failure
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


def _open_outputs(site: Site, must_open: bool = True) -> OutputBank:
    return OutputBank(site.outputs, site.sps.mode, must_open)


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
