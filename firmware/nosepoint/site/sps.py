"""The `sps` section: when the special protection scheme alarms, trips and holds back."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from nosepoint.grid.network import Network
from nosepoint.site.section import Section
from nosepoint.site.settings_file import SettingsFile

Mode = Literal["shadow", "test", "armed"]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Positive = Annotated[float, Field(gt=0)]
Percent = Annotated[float, Field(gt=0, lt=100)]

MAX_STAGES = 16
DEFAULT_ALARM_PERCENT = 10.0
DEFAULT_TRIP_PERCENT = 4.0
LEAST_DEFAULT_WARNING_PERCENT = 3.0


class Stage(Section):
    """What one trip signal is wired to."""

    name: str = Field(default="", max_length=64)
    """For the console and the ICD file."""
    shed_mw: dict[int, Positive] = {}
    """The load that it sheds, by bus number."""
    generators: list[Annotated[int, Field(ge=1)]] = []
    """The units that it trips, as rows of the case's table."""


class ConfirmationSettings(Section):
    """Any one sign confirms a trip. `null` switches one off."""

    voltage_below_pu: Annotated[float, Field(gt=0, le=1.5)] | None = 0.92
    """Two healthy PMUs measure less than this."""
    voltage_fall_percent: Percent | None = 4.0
    """PMUs are this far below their usual voltage."""
    reserve_below_percent: Percent | Literal["auto"] | None = "auto"
    """The plants have less reactive reserve than this. `auto` is 12 plus twice the trip threshold."""
    corridor_index_above: Positive | None = None
    """A corridor's index is above this."""
    generator_buses: list[int] | None = Field(default=None, min_length=2)
    """The plants whose reserve counts. By default, those that support the critical buses."""

    @model_validator(mode="after")
    def _one_is_left(self) -> "ConfirmationSettings":
        if not any(value for key, value in self if key != "generator_buses"):
            raise ValueError("every confirmation is switched off, so nothing could trip; keep at least one")
        return self


class BlockingSettings(Section):
    sag_percent: Percent = 10.0
    """A step down of this much is a fault."""
    fault_s: Seconds = 1.5
    """The longest `fault` block."""
    recovery_s: Seconds = 30.0
    """The longest `voltage-recovery` block, and the longest restraint for stalled motors."""
    swing_degrees: Positive = 2.0
    """The least swing, peak to peak against the other PMUs."""
    swing_s: Positive = 3.0
    """The longest half period of a swing. After three times this it no longer blocks."""
    stale_s: Positive = 0.25
    """A PMU that repeats every phasor for this long has failed."""
    gap_s: Positive = 0.25
    """A longer leap in frame time is a `time-step`."""
    hold_s: Seconds = 0.25
    """The block after a fault, a step in time or a PMU's failure."""
    healthy_percent: Annotated[float, Field(ge=0, le=100)] = 50.0
    """The least share of the PMUs that must be healthy."""


class SpsSettings(Section):
    mode: Mode = "shadow"
    """`shadow` opens no output, `test` sends test messages, and `armed` trips."""
    alarm_below_percent: Annotated[float, Field(ge=0)] | None = None
    """By default 10, or 3 above the trip threshold if that is more."""
    trip_below_percent: Annotated[float, Field(ge=0)] | None = None
    """Below this, a falling margin may trip. By default 4, or the alarm threshold if that is less."""
    delay_s: Seconds = 1.0
    """How long an element must stay picked up. Keep it above the slowest fault clearing."""
    horizon_s: Annotated[float, Field(gt=0, le=600)] | None = 60.0
    """Trip if the margin will be gone within this. `null` trips at any margin below the threshold."""
    backstop_s: Annotated[float, Field(gt=0, le=3600)] | None = 3.0
    """The delay of the undervoltage backstop. `null` switches it off."""
    hysteresis_percent: Annotated[float, Field(ge=0)] = 1.0
    """In points of margin, by which an alarm must clear."""
    settle_s: Seconds = 2.0
    """The wait after a stage."""
    n1_alarm_below_percent: float | None = None
    """Alarms when the worst outage would leave less. Off by default."""
    stages: list[Stage] = Field(default=[Stage()], min_length=1, max_length=MAX_STAGES)
    """What each trip signal is wired to, up to 16. By default there is one."""
    choose: Literal["in_order", "by_sensitivity"] = "in_order"
    """The next stage, or the combination that makes up the deficit for the fewest megawatts."""
    confirmation: ConfirmationSettings = ConfirmationSettings()
    """The measured signs of distress."""
    blocking: BlockingSettings = BlockingSettings()
    """The disturbances and failures that hold a trip back."""

    @property
    def trip_percent(self) -> float:
        """The threshold in force. A default gives way to the other threshold, so either can be set alone."""
        if self.trip_below_percent is not None:
            return self.trip_below_percent
        if self.alarm_below_percent is None:
            return DEFAULT_TRIP_PERCENT
        return min(DEFAULT_TRIP_PERCENT, self.alarm_below_percent)

    @property
    def alarm_percent(self) -> float:
        if self.alarm_below_percent is not None:
            return self.alarm_below_percent
        return max(DEFAULT_ALARM_PERCENT, self.trip_percent + LEAST_DEFAULT_WARNING_PERCENT)

    @property
    def reserve_percent(self) -> float | None:
        """Reserve runs out about twice as fast as margin, so a higher threshold must accept more of it."""
        given = self.confirmation.reserve_below_percent
        return min(12 + 2 * self.trip_percent, 90.0) if given == "auto" else given

    @model_validator(mode="after")
    def _consistent(self) -> "SpsSettings":
        if self.alarm_percent < self.trip_percent:
            raise ValueError("alarm_below_percent is under trip_below_percent; the alarm must come first")
        if self.choose == "by_sensitivity" and not any(stage.shed_mw for stage in self.stages):
            raise ValueError("choose: by_sensitivity needs stages that give their shed_mw")
        return self


def check_sps(settings: SpsSettings, network: Network, file: SettingsFile) -> None:
    """Refuses buses and generators that the network lacks."""
    rows = len(network.generators)
    for index, stage in enumerate(settings.stages):
        for bus in stage.shed_mw:
            if bus not in network.buses.number:
                problem = f"{network.name} has no bus {bus}. Give the load's bus number."
                raise file.error(["sps", "stages", index, "shed_mw", str(bus)], problem)
        if max(stage.generators, default=0) > rows:
            problem = f"the generators of {network.name} are rows 1 to {rows}. Give rows, not bus numbers."
            raise file.error(["sps", "stages", index, "generators"], problem)
    for bus in settings.confirmation.generator_buses or ():
        if bus not in network.buses.number[network.generators.bus]:
            problem = f"{network.name} has no generator at bus {bus}. Remove it from the list."
            raise file.error(["sps", "confirmation", "generator_buses"], problem)
