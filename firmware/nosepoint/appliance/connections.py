"""The appliance's streams in; its outputs, output stream and SCADA out; and the link to its peer."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

from nosepoint.appliance.scada_link import ScadaLink
from nosepoint.errors import InputError
from nosepoint.instant import Instant
from nosepoint.journal.folder import journal_directory
from nosepoint.outputs.bank import OutputBank
from nosepoint.outputs.delivery import UndeliveredTrip
from nosepoint.outputs.stream import OutputStream
from nosepoint.pair.link import read_key
from nosepoint.pair.peer import ALARMS, Peer
from nosepoint.pdc.live import LiveInput
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.protection.decision import Decision
from nosepoint.scada.points import point_sources
from nosepoint.site.loader import LoadedSite
from nosepoint.site.streams import ConcentratorSettings

ARMED_BACKLOG_FRAMES = 30
REOPEN_S = 5.0

_FIRST_DRIVE_WAIT_S = 0.005  # at most; an output that works needs a tenth of it


class Closable(Protocol):
    def close(self) -> None: ...


Device = TypeVar("Device", bound=Closable)


class Connection(Generic[Device]):
    """Something opened from a few of the settings, and opened afresh only when those change."""

    def __init__(
        self, keys: Callable[[LoadedSite], object], open_for: Callable[[LoadedSite], Device | None]
    ) -> None:
        self.device: Device | None = None
        self.failure: str | None = None  # why it is closed, until `keep_trying` has opened it
        self._keys, self._open_for = keys, open_for
        self._opened_with: object = None
        self._next_try_s = 0.0

    def follow(self, site: LoadedSite) -> Device | None:
        """Returns the device if it is new. The old one is closed first, since it may hold the same port."""
        if (keys := self._keys(site)) == self._opened_with:
            return None
        self.close()
        self.device = self._open_for(site)
        self._opened_with, self.failure = keys, None
        return self.device

    def keep_trying(self, site: LoadedSite) -> None:
        """For what protection can do without."""
        if self._opened_with is None and time.monotonic() >= self._next_try_s:
            try:
                self.follow(site)
            except InputError as error:
                self.fail(str(error))

    def fail(self, reason: str | None) -> None:
        self.close()
        self.failure, self._next_try_s = reason, time.monotonic() + REOPEN_S

    def close(self) -> None:
        device, self.device, self._opened_with = self.device, None, None
        if device is not None:
            device.close()


class Connections:
    def __init__(self) -> None:
        self._publishing_failure: str | None = None
        self.outputs = Connection(lambda site: (site.settings.outputs, site.settings.sps.mode), _open_outputs)
        self.input = Connection(lambda site: (site.settings.streams, _concentrator(site)), _start_input)
        self.stream = Connection(_output_stream_keys, _serve_output_stream)
        self.scada = Connection(_scada_keys, _start_scada)
        self.peer = Connection(_pair_keys, lambda site: Peer(site) if site.settings.pair else None)
        self._dispensable = (self.stream, self.scada, self.peer)

    def start(self, site: LoadedSite, undelivered: Sequence[UndeliveredTrip]) -> None:
        """An armed site starts as long as it has one output to trip with."""
        for connection in self._dispensable:
            if site.settings.sps.mode == "armed":
                connection.keep_trying(site)
            else:
                connection.follow(site)
        self._follow_outputs_and_input(site, undelivered, require_one_open=True)

    def follow(self, site: LoadedSite, undelivered: Sequence[UndeliveredTrip]) -> None:
        for connection in self._dispensable:
            connection.follow(site)
        self._follow_outputs_and_input(site, undelivered, require_one_open=True)

    def return_to(self, site: LoadedSite, undelivered: Sequence[UndeliveredTrip]) -> None:
        """After new settings were refused. A port that has gone meanwhile is only an alarm."""
        for connection in self._dispensable:
            with suppress(InputError):
                connection.follow(site)
        self._follow_outputs_and_input(site, undelivered, require_one_open=False)

    def _follow_outputs_and_input(
        self, site: LoadedSite, undelivered: Sequence[UndeliveredTrip], require_one_open: bool
    ) -> None:
        if bank := self.outputs.follow(site):
            if require_one_open and bank.none_opened:
                reasons = "; ".join(f"{name}: {failure}" for name, failure in bank.failures.items())
                self.outputs.close()
                raise InputError(f"Cannot open the output {reasons}. Check `outputs`.")
            if site.settings.sps.mode == "armed":
                bank.set_undelivered(undelivered)
        self.input.follow(site)

    def upkeep(self, site: LoadedSite) -> dict[str, str | None]:
        """Opens again what has failed. Returns each alarm's message, or None, but for the outputs'."""
        for connection in self._dispensable:
            connection.keep_trying(site)
        if scada := self.scada.device:
            scada.upkeep()
            if scada.has_ended:
                self.scada.fail(scada.failure)
        peer = self.peer.device
        return {
            "output-stream": self._stream_trouble(),
            "scada": scada.failure if scada else self.scada.failure,
            **dict.fromkeys(ALARMS),
            **(peer.alarms() if peer else {"peer": self.peer.failure}),
        }

    def drive_outputs(self, decision: Decision, delay_s: float, first_times_s: Mapping[int, float]) -> None:
        if self.outputs.device:
            self.outputs.device.apply(decision, delay_s, first_times_s)
            if decision.trips:  # the outputs' threads get the GIL before any other work does
                self.outputs.device.wait_until_tried(_FIRST_DRIVE_WAIT_S)

    def publish(self, snapshot: Snapshot, instant: Instant) -> None:
        if self.stream.device:
            try:
                self.stream.device.publish(snapshot, instant)
                self._publishing_failure = None
            except Exception as error:  # a copy for the control room must never stop protection
                self._publishing_failure = str(error) or repr(error)

    def _stream_trouble(self) -> str | None:
        unmatched = self.stream.device.unmatched if self.stream.device else []
        failure = self._publishing_failure if self.stream.device else self.stream.failure
        if failure or not unmatched:
            return failure
        more = f", nor {len(unmatched) - 1} more of the names" if unmatched[1:] else ""
        return f"the input has no {unmatched[0]}{more}. Correct `output_stream.pmus`."

    def close(self) -> None:
        """The outputs go safe first."""
        for connection in (self.outputs, *self._dispensable, self.input):
            connection.close()


def _open_outputs(site: LoadedSite) -> OutputBank:
    return OutputBank(site.settings.outputs, site.settings.sps.mode)


def _output_stream_keys(site: LoadedSite) -> object:
    return site.settings.output_stream, site.settings.concentrator


def _serve_output_stream(site: LoadedSite) -> OutputStream | None:
    if site.settings.output_stream is None:
        return None
    return OutputStream(site.settings.output_stream, site.settings.concentrator.frames_per_second)


def _scada_keys(site: LoadedSite) -> object:
    return site.settings.scada, [source.point for source in point_sources(site.settings)]


def _start_scada(site: LoadedSite) -> ScadaLink | None:
    return ScadaLink(site) if site.settings.scada.dnp3 or site.settings.scada.iec104 else None


def _pair_keys(site: LoadedSite) -> object:
    return site.settings.pair, site.settings.pair and read_key(site)


def _concentrator(site: LoadedSite) -> ConcentratorSettings:
    """An armed scheme that cannot keep up skips frames, since a trip on old data is worse than a gap."""
    given = site.settings.concentrator
    if site.settings.sps.mode != "armed" or given.backlog_frames <= ARMED_BACKLOG_FRAMES:
        return given
    return given.model_copy(update={"backlog_frames": ARMED_BACKLOG_FRAMES})


def _start_input(site: LoadedSite) -> LiveInput | None:
    if not site.settings.streams:
        return None
    return LiveInput(site.settings.streams, _concentrator(site), journal_directory(site))
