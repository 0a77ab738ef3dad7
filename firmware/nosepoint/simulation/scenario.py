"""The scenario file: a network, how it behaves, and what happens to it."""

from typing import Annotated, Literal, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from nosepoint.simulation.events import BusChoice, Positive, Row, RowOrName, ScenarioEvent, Timed
from nosepoint.site.margin import ZipShares
from nosepoint.site.outputs import StageNumber
from nosepoint.site.section import Section

Kind = TypeVar("Kind", bound=Timed)
FileName = Annotated[str, Field(min_length=1)]  # relative to the scenario file


# A heading with nothing under it switches its model on, with the defaults.
_BARE_HEADING = BeforeValidator(lambda given: {} if given is None else given)


class PmuModel(Section):
    buses: BusChoice = "all"
    """Those with a PMU."""
    frames_per_second: int = Field(default=30, ge=1, le=240)
    """The reporting rate."""
    nominal_hz: Literal[50, 60] = 60
    """The nominal frequency."""
    frequency_hz: float | None = Field(default=None, ge=40, le=70)
    """Off nominal, every phasor rotates."""
    noise_percent: float = Field(default=0.1, ge=0, le=10)
    """The rms error, as a share of each phasor."""
    delay_s: float = Field(default=0, ge=0, le=60)
    """A served frame leaves this late. Recordings hold no delays."""
    jitter_s: float = Field(default=0, ge=0, le=60)
    """And a random share of this later still."""
    per_stream: int = Field(default=125, ge=1)
    """The most PMUs in a stream. IDCODEs count from 7, and all share one port."""


class Recovery(Section):
    """A load first follows the voltage as `transient` says, and then returns to its lasting model."""

    time_s: Positive = 30
    """The time constant of the return."""
    transient: ZipShares = ZipShares(impedance=1)
    """The shares with which a load first answers. By default, constant impedance."""


class LoadModel(Section):
    scale: Positive = 1
    """The loading at the start, as a multiple of the case's."""
    zip: ZipShares | None = None
    """The lasting model, in place of the case's."""
    recovery: Annotated[Recovery | None, _BARE_HEADING] = None
    """Loads that recover from a change of voltage. A bare heading takes the defaults."""


class Limiters(Section):
    """A plant may exceed its reactive limit by `overload_percent`, for `delay_s`."""

    delay_s: Positive = 10
    """Also the delay of a field limiter that the table gives none."""
    overload_percent: Positive = 30
    """Of its upper limit."""


class TapGroup(Section):
    branches: Annotated[list[Row], Field(min_length=1)] | None = None
    """Rows; by default all that feed a load bus. Each holds its low side, or else the more loaded one."""
    setpoint_pu: Positive | None = None
    """By default, the voltage at the start."""
    deadband_pu: Positive = 0.01
    """Either side of the set point."""
    step_pu: float = Field(default=0.00625, gt=0, le=0.05)
    """One step of the ratio."""
    steps: int = Field(default=16, ge=1)
    """Either side of the case's ratio."""
    first_delay_s: Positive = 20
    """Before the first step."""
    next_delay_s: Positive = 5
    """Before each further one."""

    @model_validator(mode="after")
    def _stays_a_transformer(self) -> "TapGroup":
        if self.steps * self.step_pu > 0.5:
            raise ValueError("steps times step_pu may be 0.5 at most")
        return self


class Response(Section):
    """What the grid does on the trip of one stage."""

    buses: BusChoice = "all"
    """Where load is shed."""
    shed_percent: float = Field(default=0, ge=0, le=100)
    """Of the load at that moment."""
    trip_generators: list[RowOrName] = []
    """The units that trip, by row or name."""

    @model_validator(mode="after")
    def _does_something(self) -> "Response":
        if not self.model_fields_set & {"shed_percent", "trip_generators"}:
            raise ValueError("say what the trip does, with shed_percent or trip_generators")
        return self


class Scenario(Section):
    network: str = Field(min_length=1)
    """A bundled case's name, or a case file."""
    description: str = ""
    """Free text."""
    duration_s: float = Field(gt=0, le=366 * 86_400)
    """The run ends then, or at a collapse."""
    seed: int = Field(default=0, ge=0)
    """For noise, jitter and random loss."""
    pmus: PmuModel = PmuModel()
    """The PMUs that watch it."""
    loads: LoadModel = LoadModel()
    """The loads' level and voltage dependence."""
    q_limits: bool = True
    """Whether generators have reactive limits."""
    limiters: Annotated[Limiters | None, _BARE_HEADING] = None
    """Delays the limit of plants that have no field limit. Without it, a reactive limit acts at once."""
    machines: FileName | None = None
    """The machines' table, or a PSS/E `.dyr`."""
    tap_changers: list[TapGroup] | FileName = []
    """The tap changers' table. Or a list of groups, which step too, but of which no margin knows."""
    collapse_below_pu: float = Field(default=0.4, ge=0, lt=1)
    """The grid has collapsed below this voltage, or when the power flow has no solution."""
    on_trip: dict[StageNumber, Response] = {}
    """What each stage does, by its number. By default a trip sheds 5 % of every load."""
    events: list[ScenarioEvent] = []
    """What happens. Each entry has one of these keys."""

    @model_validator(mode="after")
    def _limiters_have_limits(self) -> "Scenario":
        if self.limiters and not self.q_limits:
            raise ValueError("limiters have nothing to enforce with q_limits off; remove one of them")
        return self

    @property
    def tap_groups(self) -> list[TapGroup]:
        return [] if isinstance(self.tap_changers, str) else self.tap_changers

    @property
    def control_files(self) -> dict[str, str]:
        """By their keys, which a site file shares."""
        given = {"machines": self.machines, "tap_changers": self.tap_changers}
        return {key: name for key, name in given.items() if isinstance(name, str)}

    def events_of(self, kind: type[Kind]) -> list[Kind]:
        return [event.what for event in self.events if isinstance(event.what, kind)]
