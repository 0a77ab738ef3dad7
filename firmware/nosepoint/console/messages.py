"""What the appliance sends to the console. It travels pickled, over a socket pair that only they hold."""

import io
import pickle
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from nosepoint.arrays import ComplexArray
from nosepoint.console.credentials import Credentials
from nosepoint.console.ranking import RankingChange
from nosepoint.grid.network import Network
from nosepoint.instant import Instant, Line
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.pdc.health import Health
from nosepoint.site.channels import Channels
from nosepoint.site.console import ConsoleSettings
from nosepoint.site.margin import MarginSettings
from nosepoint.site.sps import SpsSettings


@dataclass(frozen=True)
class ServerSetup:
    """The first message. When a reload changes it, the console's process is started again."""

    settings: ConsoleSettings
    credentials: Credentials
    on_loopback: bool
    journal: Path
    backend: str
    low_priority: bool


class StationFacts(NamedTuple):
    name: str  # in the data
    idcode: int | None
    bus: int | None


@dataclass(frozen=True, eq=False)
class SiteFacts:
    """The second message, which comes again after each reload."""

    name: str
    network: Network | None
    margin: MarginSettings
    sps: SpsSettings
    sweeps: bool
    stations: dict[str, StationFacts]  # by key under `pmus`
    coordinates: ComplexArray | None = None


@dataclass(frozen=True, eq=False)
class Update:
    """The latest frame, and a digest of all the frames since the last update."""

    sent_s: float  # by the monotonic clock, which the processes share
    line: Line
    lag_s: float  # of the frame's stamp behind the computer's clock
    instant: Instant  # with no ranking, and no point but the assessment's
    ranking: RankingChange | None  # None when it is as before
    health: Health | None  # None when it is as before
    frames_s: list[float]
    intervals: list[HistoryInterval]  # of those frames, apart where a second ends


class Packer:
    """Pickles the messages of one connection. The other end reads them in order, with `pickle.load`.

    A network or a list of channels is most of a frame's size and never changes, so it is sent only when new.
    """

    def __init__(self) -> None:
        self._sent: dict[type, object] = {}

    def pack(self, message: object) -> bytes:
        packed = io.BytesIO()
        pickler = pickle.Pickler(packed, pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = {Network: self._once, Channels: self._once}
        pickler.dump(message)
        return packed.getvalue()

    def _once(self, record: Any) -> tuple[Any, ...]:
        kind = type(record)
        if self._sent.get(kind) is record:
            return _received, (kind,)
        self._sent[kind] = record
        return _received, (kind, *(getattr(record, each.name) for each in fields(record)))


_latest_received: dict[type, object] = {}


def _received(kind: type, *values: object) -> object:
    if values:
        _latest_received[kind] = kind(*values)
    return _latest_received[kind]
