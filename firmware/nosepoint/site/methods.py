"""The `methods` and `corridors` sections: the published estimates that run beside the exact margin."""

from typing import Annotated

from pydantic import Field, model_validator

from nosepoint.site.margin import ZipShares
from nosepoint.site.section import Section

# Station name: the currents at that station that belong to the corridor.
CorridorEnd = Annotated[dict[str, Annotated[list[str], Field(min_length=1)]], Field(min_length=1)]


class MethodSettings(Section):
    enabled: bool = True
    """`false` leaves only the corridors."""
    window_s: float = Field(default=120, ge=1, le=86_400)
    """The oldest data that a fit may use."""
    span_percent: float = Field(default=10, gt=0, le=100)
    """Older data go once the load has moved this far."""
    min_change_percent: float = Field(default=2, gt=0, le=100)
    """How far the load must move for any answer."""
    max_uncertainty_percent: float = Field(default=25, gt=0, le=100)
    """How well the impedance must be known for any answer."""
    jump_percent: float = Field(default=1, gt=0, le=100)
    """A voltage step that restarts a load's window, unless the load explains it."""
    angle_reference: str | None = None
    """A station at a strong plant, or for simulated data `frequency`. By default fits use no angles."""
    source_angle_deg: float = Field(default=80, ge=0, le=90)
    """The angle of the source impedance, where the data do not show it."""

    @model_validator(mode="after")
    def _span_holds_the_change(self) -> "MethodSettings":
        if self.span_percent < self.min_change_percent:
            raise ValueError("span_percent must be at least min_change_percent, or no fit could answer")
        return self


class CorridorSettings(Section):
    sending: CorridorEnd
    """The corridor's currents at each station of its sending end, as named under `pmus`."""
    receiving: CorridorEnd
    """The same at the receiving end."""
    event_percent: float = Field(default=1, gt=0, le=100)
    """A sudden change of voltage or power that is an event."""
    settled_percent: float = Field(default=0.3, gt=0, le=100)
    """The rms swing that counts as calm."""
    settle_s: float = Field(default=1, gt=0, le=60)
    """How long the calm must last."""
    source_impedance_pu: tuple[float, float] | None = None
    """`[R, X]`, until an event has measured it."""
    zip: ZipShares | None = None
    """The load's shares, until the fit has an answer."""
    zip_voltage_pu: float = Field(default=1, gt=0)
    """The voltage to which the shares refer."""
    alarm_index: float | None = Field(default=None, gt=0, le=1)
    """By default, the index at the most load that would survive the loss of the heaviest line."""

    @model_validator(mode="after")
    def _events_stand_out(self) -> "CorridorSettings":
        if self.settled_percent >= self.event_percent:
            raise ValueError("settled_percent must be below event_percent")
        return self
