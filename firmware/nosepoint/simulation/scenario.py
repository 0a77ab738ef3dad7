"""The scenario file: a network, how it behaves, and what happens to it."""

from typing import Annotated, Literal, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from nosepoint.simulation.events import BusChoice, Event, Positive, Row, RowOrName, Timed
from nosepoint.site.margin import ZipShares
from nosepoint.site.outputs import StageNumber
from nosepoint.site.section import Section

Kind = TypeVar("Kind", bound=Timed)
FileName = Annotated[str, Field(min_length=1)]  # relative to the scenario file


# A heading with nothing under it switches its model on, with the defaults.
_BARE_HEADING = BeforeValidator(lambda given: {} if given is None else given)


class PmuModel(Section):
    buses: BusChoice = "all"
    frames_per_second: int = Field(default=30, ge=1, le=240)
    nominal_hz: Literal[50, 60] = 60
    frequency_hz: float | None = Field(default=None, ge=40, le=70)  # nominal by default
    noise_percent: float = Field(default=0.1, ge=0, le=10)
    delay_s: float = Field(default=0, ge=0, le=60)
    jitter_s: float = Field(default=0, ge=0, le=60)
    per_stream: int = Field(default=125, ge=1)


class Recovery(Section):
    """A load first follows the voltage as `transient` says, and then returns to its lasting model."""

    time_s: Positive = 30
    transient: ZipShares = ZipShares(impedance=1)


class LoadModel(Section):
    scale: Positive = 1  # the loading at the start, as a multiple of the case's
    zip: ZipShares | None = None  # the case's own by default
    recovery: Annotated[Recovery | None, _BARE_HEADING] = None


class Limiters(Section):
    """A plant may exceed its reactive limit by `overload_percent`, for `delay_s`."""

    delay_s: Positive = 10
    overload_percent: Positive = 30


class TapGroup(Section):
    branches: Annotated[list[Row], Field(min_length=1)] | None = None  # by default, all that feed a load
    setpoint_pu: Positive | None = None  # by default, the voltage at the start
    deadband_pu: Positive = 0.01  # either side of the set point
    step_pu: float = Field(default=0.00625, gt=0, le=0.05)
    steps: int = Field(default=16, ge=1)  # either side of the case's ratio
    first_delay_s: Positive = 20
    next_delay_s: Positive = 5

    @model_validator(mode="after")
    def _stays_a_transformer(self) -> "TapGroup":
        if self.steps * self.step_pu > 0.5:
            raise ValueError("steps times step_pu may be 0.5 at most")
        return self


class Response(Section):
    """What the grid does on the trip of one stage."""

    buses: BusChoice = "all"
    shed_percent: float = Field(default=0, ge=0, le=100)  # of the load at that moment
    trip_generators: list[RowOrName] = []

    @model_validator(mode="after")
    def _does_something(self) -> "Response":
        if not self.model_fields_set & {"shed_percent", "trip_generators"}:
            raise ValueError("say what the trip does, with shed_percent or trip_generators")
        return self


class Scenario(Section):
    network: str = Field(min_length=1)  # a bundled name, or a path relative to the scenario file
    description: str = ""
    duration_s: float = Field(gt=0, le=366 * 86_400)
    seed: int = Field(default=0, ge=0)
    pmus: PmuModel = PmuModel()
    loads: LoadModel = LoadModel()
    q_limits: bool = True
    limiters: Annotated[Limiters | None, _BARE_HEADING] = None  # without them, a reactive limit acts at once
    machines: FileName | None = None
    tap_changers: list[TapGroup] | FileName = []
    collapse_below_pu: float = Field(default=0.4, ge=0, lt=1)
    on_trip: dict[StageNumber, Response] = {}
    events: list[Event] = []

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
