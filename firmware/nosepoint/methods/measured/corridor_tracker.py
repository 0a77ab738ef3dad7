"""One corridor, frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.errors import NoSolutionError
from nosepoint.measurements.records import Measurements
from nosepoint.methods.corridor import CorridorEquivalent, VirtualBus, merge_lines, transfer_impedance_pu
from nosepoint.methods.indices import LoadIndices, compute_indices
from nosepoint.methods.measured.corridor_events import CorridorEvents
from nosepoint.methods.zip_fit import ZipLoad, fit_zip
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.method_channels import corridor_lines
from nosepoint.site.methods import CorridorSettings, MethodSettings
from nosepoint_kernels import Backend

_ZIP_POINTS = 120  # means that cover the window
_LEAST_LEFT = 0.1  # with less of the current on other lines, losing the heaviest cuts the corridor


@dataclass(frozen=True, eq=False)
class CorridorReading:
    name: str
    events: int
    zip_load: ZipLoad | None
    zip_reason: str | None  # why no ZIP shares have been fitted
    source_pu: complex | None
    source_time_s: float | None  # of the event that measured it
    reason: str | None = None  # why the rest is unknown
    equivalent: CorridorEquivalent | None = None
    indices: LoadIndices | None = None
    load_mw: float = 0.0
    alarm_index: float | None = None

    @property
    def margin_percent(self) -> float | None:
        """With a constant-power load."""
        return None if self.indices is None else 100 * self.indices.power_margin.item()

    @property
    def zip_margin_percent(self) -> float | None:
        if self.equivalent is None or self.zip_load is None:
            return None
        share = self.equivalent.zip_margin(self.zip_load)
        return None if share is None else 100 * share

    def summary(self) -> dict[str, Any]:
        load, source = self.zip_load, self.source_pu
        index = None if self.equivalent is None else self.equivalent.index
        return {
            "index": index,
            "reason": self.reason,
            "alarm_index": self.alarm_index,
            "alarm": None if index is None or self.alarm_index is None else index >= self.alarm_index,
            "margin_percent": self.margin_percent,
            "zip_margin_percent": self.zip_margin_percent,
            "zip": load and {"impedance": load.impedance, "current": load.current, "power": load.power},
            "zip_reason": self.zip_reason,
            "source_impedance_pu": None if source is None else [source.real, source.imag],
            "source_time": self.source_time_s,
            "events": self.events,
        }


class _End:
    """The lines at one end, with every current turned towards the load."""

    def __init__(self, channels: Channels, stations: Mapping[str, list[str]], sending: bool) -> None:
        self._channels = np.array(corridor_lines(channels, stations)).T
        kind = channels.kind[self._channels[1]]
        against = kind == ChannelKind.LOAD if sending else kind != ChannelKind.LOAD
        self._sign = np.where(against, -1, 1)

    def read(self, measurements: Measurements) -> tuple[ComplexArray, ComplexArray]:
        voltage, current = measurements.phasor_pu[self._channels]
        return voltage, self._sign * current


@dataclass
class CorridorMemory:
    blocks: list[list[float]] = field(default_factory=list)  # start, frames, ΣV, ΣV², ΣP
    fitted: ZipLoad | None = None
    zip_reason: str | None = "no data yet"


class CorridorTracker(Stateful):
    memory: CorridorMemory

    def __init__(
        self,
        name: str,
        settings: CorridorSettings,
        methods: MethodSettings,
        channels: Channels,
        backend: Backend,
        base_mva: float,
    ) -> None:
        self._name, self._settings, self._backend, self._base_mva = name, settings, backend, base_mva
        self._sending = _End(channels, settings.sending, sending=True)
        self._receiving = _End(channels, settings.receiving, sending=False)
        self._events = CorridorEvents(settings, methods)
        self._window_s = methods.window_s
        shares = settings.zip
        self._given = ZipLoad(shares.impedance, shares.current, settings.zip_voltage_pu) if shares else None
        self.memory = CorridorMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {"events": self._events}

    def update(self, measurements: Measurements, turn: complex) -> CorridorReading:
        lines = self._sending.read(measurements)
        sending, receiving = merge_lines(*lines), merge_lines(*self._receiving.read(measurements))
        if sending is None or receiving is None:
            return self._reading(reason="a phasor is missing, or nothing flows")
        events = self._events
        events.update(measurements.time_s, sending, receiving, turn)
        if not events.memory.calm:
            return self._reading(reason="waiting for the swings to settle")
        if receiving.power_pu.real <= 0:
            return self._reading(reason="power flows towards the sending end")
        self._follow_load(measurements.time_s, receiving)
        if events.source_pu is None:
            return self._reading(reason="no event has shown the source impedance yet")
        equivalent = CorridorEquivalent.measured(sending, receiving, events.source_pu)
        if equivalent.index == 0:
            return self._reading(reason="both ends read the same voltage")
        return self._reading(
            equivalent=equivalent,
            indices=compute_indices(self._backend, *np.array([[equivalent.z_th_pu, *receiving]]).T),
            load_mw=receiving.power_pu.real * self._base_mva,
            alarm_index=self._settings.alarm_index or _alarm_index(equivalent, sending, lines[1]),
        )

    def _reading(self, **known: Any) -> CorridorReading:
        events, load = self._events, self.memory.fitted or self._given
        return CorridorReading(
            self._name,
            events.memory.count,
            load,
            self.memory.zip_reason,
            events.source_pu,
            events.memory.source_time_s,
            **known,
        )

    def _follow_load(self, time_s: float, receiving: VirtualBus) -> None:
        blocks = self.memory.blocks
        if not blocks or not 0 <= time_s - blocks[-1][0] < self._window_s / _ZIP_POINTS:
            while blocks and not 0 <= time_s - blocks[0][0] <= self._window_s:
                del blocks[0]
            if blocks:
                self._fit_zip()
            blocks.append([time_s, 0, 0, 0, 0])
        voltage = abs(receiving.voltage_pu)
        for place, term in enumerate((1, voltage, voltage**2, receiving.power_pu.real), start=1):
            blocks[-1][place] += term

    def _fit_zip(self) -> None:
        """The last good fit stands, since events that separate the shares are rare."""
        _, frames, *sums = np.array(self.memory.blocks).T
        voltage, voltage_squared, power = np.array(sums) / frames
        try:
            self.memory.fitted = fit_zip(
                voltage, power, self._settings.zip_voltage_pu, voltage_squared=voltage_squared
            )
            self.memory.zip_reason = None
        except NoSolutionError as error:
            self.memory.zip_reason = None if self.memory.fitted else str(error)


def _alarm_index(equivalent: CorridorEquivalent, sending: VirtualBus, lines_pu: ComplexArray) -> float | None:
    """The index at the most load that would survive the loss of the heaviest line."""
    shares = lines_pu / sending.current_pu
    heaviest = complex(shares[np.abs(shares).argmax()])
    if abs(1 - heaviest) < _LEAST_LEFT:
        return None
    transfer = transfer_impedance_pu(sending, equivalent.load)
    return equivalent.index_at_nose_after(transfer * heaviest / (1 - heaviest))
