"""All of a site's outputs behind one call, `apply`, that never blocks."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

from nosepoint.errors import InputError
from nosepoint.outputs.delivery import Delivery, UndeliveredTrip
from nosepoint.outputs.goose import GooseOutput
from nosepoint.outputs.output_thread import OutputThread
from nosepoint.outputs.serial_port import SerialOutput, require_safe_contact
from nosepoint.outputs.signals import LINK_CHECK, Output, Pulse
from nosepoint.protection.decision import Decision
from nosepoint.site.outputs import OutputSettings
from nosepoint.site.sps import Mode


class OutputBank:
    """In shadow mode nothing is even opened. An output that is absent is among the `failures`."""

    def __init__(self, settings: OutputSettings, mode: Mode) -> None:
        self._settings, self._mode = settings, mode
        self._called_for_since_s: float | None = None  # in the frames' time
        armed = mode == "armed"
        openers = [] if mode == "shadow" else list(_openers(settings, armed))
        self._outputs: list[OutputThread] = []
        try:
            for place, (name, open_output) in enumerate(openers):
                if twins := [other for other, _ in openers[:place] if other == name]:
                    name = f"{name} ({len(twins) + 1})"
                delivery = Delivery(armed, settings.pulse_s, settings.stall_s)
                self._outputs.append(OutputThread(name, open_output, delivery))
        except BaseException:
            self.close()
            raise

    @property
    def none_opened(self) -> bool:
        return bool(self._outputs) and not any(output.opened_at_once for output in self._outputs)

    @property
    def failures(self) -> dict[str, str]:
        """What is wrong, by the output's name."""
        return {output.name: failure for output in self._outputs if (failure := output.failure)}

    @property
    def is_pulsing(self) -> bool:
        return any(output.is_pulsing for output in self._outputs)

    @property
    def undelivered(self) -> tuple[UndeliveredTrip, ...]:
        by_output = {output.name: output.undelivered for output in self._outputs}
        return tuple(
            UndeliveredTrip(
                pulse.stage,
                pulse.decision.time_s,
                pulse.decision.margin_percent,
                confirmed_by=tuple(name for name, pulses in by_output.items() if pulse not in pulses),
            )
            for pulse in dict.fromkeys(pulse for pulses in by_output.values() for pulse in pulses)
        )

    def set_undelivered(self, trips: Sequence[UndeliveredTrip]) -> None:
        """Takes up those from before a restart or a reload. A reset leaves none."""
        pulses = {
            trip: Pulse(trip.stage, Decision(trip.time_s, "tripped", "", margin_percent=trip.margin_percent))
            for trip in trips
        }
        for output in self._outputs:
            output.set_undelivered([pulses[trip] for trip in trips if output.name not in trip.confirmed_by])

    def apply(
        self, decision: Decision, delay_s: float = 0.0, first_times_s: Mapping[int, float] | None = None
    ) -> None:
        """Call on every frame: this is the heartbeat. Sends this frame's trips, and those still undelivered.

        Once the call for a trip has dropped out, it must last for `delay_s` again before one is repeated.
        A stage that is in `first_times_s` is sent with that time.
        """
        trips = decision.commands if self._mode == "armed" else decision.trips
        if not (decision.trip_called_for and decision.mode == self._mode == "armed"):
            self._called_for_since_s = None
        elif trips:
            self._called_for_since_s = -math.inf
        elif self._called_for_since_s is None:
            self._called_for_since_s = decision.time_s
        since_s = self._called_for_since_s
        called_for = since_s is not None and decision.time_s - since_s >= delay_s
        times_s = {trip.stage: (first_times_s or {}).get(trip.stage, decision.time_s) for trip in trips}
        pulses = [Pulse(stage, replace(decision, time_s=time_s)) for stage, time_s in times_s.items()]
        for output in self._outputs:
            output.post(decision, pulses, called_for)

    def wait_until_tried(self, timeout_s: float) -> bool:
        """Whether every output has been driven since the last trip."""
        deadline_s = time.monotonic() + timeout_s
        return all(output.wait_until_tried(deadline_s - time.monotonic()) for output in self._outputs)

    def wait_until_sent(self, timeout_s: float) -> bool:
        """Whether every trip so far has arrived, or has outlasted its pulse and is among the failures."""
        deadline_s = time.monotonic() + timeout_s
        return all(output.wait_until_settled(deadline_s - time.monotonic()) for output in self._outputs)

    def self_test(self) -> dict[str, str | None]:
        """Sends a test message on each output that opened, and gives its problem or None. For test mode."""
        if self._mode != "test":
            raise ValueError("outputs are tested in test mode")
        decision = Decision(time.time(), "blocked", "self-test", "test")
        for output in self._outputs:
            output.post(decision, [Pulse(LINK_CHECK, decision)] * output.opened_at_once, called_for=False)
        while not self.wait_until_sent(self._settings.stall_s / 4):
            self.apply(decision)
        return {output.name: output.failure for output in self._outputs}

    def close(self) -> None:
        for output in self._outputs:
            output.stop()
        for output in self._outputs:
            output.join()


def _openers(settings: OutputSettings, armed: bool) -> Iterator[tuple[str, Callable[[], Output]]]:
    for port in settings.serial:
        require_safe_contact(port)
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
