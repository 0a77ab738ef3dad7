"""The `margin` and `contingencies` sections: what the exact margin is a margin to."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from nosepoint.grid.network import Network
from nosepoint.grid.outage import parse_outage
from nosepoint.site.section import Section
from nosepoint.site.settings_file import SettingsFile

Share = Annotated[float, Field(ge=0, le=1)]


class GrowthWeights(Section):
    """A load grows in proportion to its size and its weight. A bus overrides its zone, a zone its area."""

    areas: dict[int, float] = {}
    """Weights by area number."""
    zones: dict[int, float] = {}
    """Weights by zone number."""
    buses: dict[int, float] = {}
    """Weights by bus number. Loads that are not named at all do not grow."""


GrowthPattern = Literal["all", "odd", "even", "measured"] | list[int] | GrowthWeights


class ZipShares(Section):
    """Replaces the case's load model on every bus. The rest of each load is constant power."""

    impedance: Share = 0
    """The constant-impedance share at 1 pu."""
    current: Share = 0
    """The constant-current share."""

    @model_validator(mode="after")
    def _within_the_whole(self) -> "ZipShares":
        if self.impedance + self.current > 1 + 1e-9:
            raise ValueError("the impedance and current shares add up to more than 1")
        return self


class MarginSettings(Section):
    grow: GrowthPattern = "all"
    """The loads that grow. `measured` follows those that have been moving, and all until some have.
    It keeps the last clear direction, and percentages refer to the loads that move."""
    q_limits: bool | list[int] = True
    """Whether reactive limits apply, or the generator buses at which they do."""
    zip: ZipShares | None = None
    """Every load's voltage dependence, in place of the case's. The present state does not move."""
    confirm_every_frames: int = Field(default=60, ge=1)
    """How often a full trace checks the tracked margin."""


class ContingencySettings(Section):
    enabled: bool = True
    """For `run`. `replay` sweeps only with `--contingencies`."""
    outages: list[str] | None = None
    """Such as `branch 3 + generator 2`. By default, every single outage."""
    per_batch: int | None = Field(default=None, ge=1)
    """Outages in a batch. By default it suits the network. The first after a switching also screens."""
    batch_frames: int = Field(default=15, ge=1)
    """A batch starts this often, and is applied this many frames later. The first is a third sooner."""


def check_margin(settings: MarginSettings, network: Network, file: SettingsFile) -> None:
    """Refuses what the network lacks, and a growth that could never give a margin."""
    buses, grow = network.buses, settings.grow
    if not isinstance(grow, str):
        chosen = GrowthWeights(buses=dict.fromkeys(grow, 1)) if isinstance(grow, list) else grow
        groups = (
            ("area", buses.area, chosen.areas),
            ("zone", buses.zone, chosen.zones),
            ("bus", buses.number, chosen.buses),
        )
        for kind, numbers, weights in groups:
            if lacking := [number for number in weights if number not in numbers]:
                problem = f"{network.name} has no {kind} {lacking[0]} for the load to grow in. Remove it."
                raise file.error(["margin", "grow"], problem)
        if not any(any(weights.values()) for _, _, weights in groups):
            raise file.error(["margin", "grow"], "no load would grow. Name some, or remove the line.")
    for bus in settings.q_limits if isinstance(settings.q_limits, list) else ():
        if bus not in buses.number[network.generators.bus]:
            problem = f"{network.name} has no generator at bus {bus}. Remove it from the list."
            raise file.error(["margin", "q_limits"], problem)


def check_contingencies(settings: ContingencySettings, network: Network, file: SettingsFile) -> None:
    for position, text in enumerate(settings.outages or ()):
        with file.blaming(["contingencies", "outages", position]):
            parse_outage(text, network)
