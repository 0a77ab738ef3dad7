"""Trip contacts on GPIO lines, each read back."""

import gpiod
from gpiod.line import Direction, Value

from nosepoint.outputs.signals import LINK_CHECK, DriveResult, Heartbeat, Signals
from nosepoint.site.outputs import GpioLine, GpioSettings


class GpioOutput:
    def __init__(self, settings: GpioSettings) -> None:
        self._settings = settings
        # Each driven line, and the line that shows whether it has followed.
        self._read_back: dict[GpioLine, GpioLine] = {
            trip.line: trip.line if trip.read_back is None else trip.read_back for trip in settings.trips
        }
        for line in (settings.alarm_line, settings.heartbeat_line):
            if line is not None:
                self._read_back[line] = line
        driven = gpiod.LineSettings(
            Direction.OUTPUT, active_low=settings.active_low, output_value=Value.INACTIVE
        )
        sensed = gpiod.LineSettings(Direction.INPUT, active_low=settings.active_low)
        lines = [line for pair in self._read_back.items() for line in pair]
        with gpiod.Chip(settings.chip) as chip:
            for line in lines:
                _require_line(chip, line)
            self._request = chip.request_lines(
                {line: driven if line in self._read_back else sensed for line in lines}, consumer="nosepoint"
            )
        self._heartbeat = Heartbeat()
        self._wrong_since_s: dict[GpioLine, float] = {}

    def drive(self, signals: Signals, now_s: float) -> DriveResult:
        levels = self._levels(signals, now_s)
        self._request.set_values({line: Value(int(level)) for line, level in levels.items()})
        seen = self._request.get_values(list(self._read_back.values()))
        self._wrong_since_s = {
            line: self._wrong_since_s.get(line, now_s)
            for line, value in zip(self._read_back, seen, strict=True)
            if (value == Value.ACTIVE) != levels[line]
        }
        if self._wrong_since_s:
            return self._result_with_a_wrong_line(signals, levels, now_s)
        return DriveResult(asserted=signals.pulses)

    def close(self) -> None:
        """A released line may keep its level, so each is lowered first."""
        try:
            self._request.set_values(dict.fromkeys(self._read_back, Value.INACTIVE))
        finally:
            self._request.release()

    def _levels(self, signals: Signals, now_s: float) -> dict[GpioLine, bool]:
        settings = self._settings
        levels = {
            trip.line: bool(signals.trips) if trip.stage is None else trip.stage in signals.trips
            for trip in settings.trips
        }
        if settings.alarm_line is not None:
            levels[settings.alarm_line] = signals.armed and signals.alarm
        if settings.heartbeat_line is not None:
            levels[settings.heartbeat_line] = self._heartbeat.level(signals, now_s)
        return levels

    def _result_with_a_wrong_line(
        self, signals: Signals, levels: dict[GpioLine, bool], now_s: float
    ) -> DriveResult:
        failed_stages = {trip.stage for trip in self._settings.trips if trip.line in self._wrong_since_s}
        asserted = [
            pulse
            for pulse in signals.pulses
            if pulse.stage != LINK_CHECK and not failed_stages & {None, pulse.stage}
        ]
        problems = [
            f"line {line} is driven {'active' if levels[line] else 'inactive'} but reads back the opposite"
            for line, since_s in self._wrong_since_s.items()
            if now_s - since_s >= self._settings.read_back_s
        ]
        return DriveResult(asserted=asserted, problem="; ".join(problems) or None)


def _require_line(chip: gpiod.Chip, line: GpioLine) -> None:
    """For a name that it does not know, gpiod says only "No such file or directory"."""
    try:
        chip.line_offset_from_id(line)
    except (FileNotFoundError, ValueError):
        raise OSError(f"it has no line {line}") from None
