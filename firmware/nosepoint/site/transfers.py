"""A transfer from a source to a sink, and the criteria of its secure limit."""

from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import Field

from nosepoint.grid.network import Network
from nosepoint.grid.study_files.references import numbered_interface, numbered_set
from nosepoint.site.section import Section

Control = Literal["taps", "shunts", "svcs"]
Text = Annotated[str, Field(min_length=1, max_length=100_000)]


class TransferSettings(Section):
    source: Text
    """The units that supply it, as `area:6,zone:2=0.5,7`, or `governors`."""
    sink: Text
    """The loads that take it, written likewise."""
    interface: Text | None = None
    """Where the flow is measured, as `4-5, 4-6 circuit 2, -branch 12`. By default the sink's ties."""
    stability_margin_percent: float = Field(default=5, ge=0, le=50)
    """Of the flow, kept from the nose. Half of it after a multiple outage."""
    voltage_limits: bool = True
    """Whether each bus's Vmin limits it."""
    min_voltage_pu: float | None = Field(default=None, gt=0, lt=2)
    """In place of each bus's Vmin."""
    ratings: bool = True
    """Whether the branches' ratings limit it."""
    freeze: list[Control] = []
    """The controls that stay as they are."""


class LiveTransferSettings(TransferSettings):
    outages: list[str] | None = None
    """By default, those of `contingencies`."""
    alarm_below_mw: float = 0
    """The headroom below which it alarms."""


Settings = TypeVar("Settings", bound=TransferSettings)


def with_files_read(settings: Settings, network: Network, folder: Path) -> Settings:
    """The same transfer by numbers, so that it no longer needs a .sub or .mon file in `folder`."""
    sets = {role: numbered_set(getattr(settings, role), network, folder) for role in ("source", "sink")}
    interface = settings.interface and numbered_interface(settings.interface, network, folder)
    return settings.model_copy(update=sets | {"interface": interface})
