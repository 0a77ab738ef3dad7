"""The estimator's answer for one instant."""

from dataclasses import dataclass

from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import NO_OUTAGE, Outage

# The published reasons for which a margin is not trusted.
NO_STATE = "no-state"
NO_MARGIN = "no-margin"
SEARCHING = "searching"
POOR_FIT = "poor-fit"
UNSEEN_SWITCHING = "unseen-switching"
TOO_UNCERTAIN = "too-uncertain"


@dataclass(frozen=True, eq=False)
class State:
    time_s: float
    point: OperatingPoint | None  # None when the state is unknown
    reason: str | None = None  # why it is unknown
    unobserved_buses: tuple[int, ...] = ()  # numbers of the buses that no PMU sees
    model_share: float = 0.0  # the share of the load that comes from the model, not from PMUs
    dropped_channels: tuple[int, ...] = ()  # positions in `Channels`, rejected by their residuals
    changes: tuple[str, ...] = ()  # how the network now differs from the case, such as "branch 3 open"
    outages: Outage = NO_OUTAGE  # the branches and units that are out, though in service in the case
    distrust_reasons: tuple[str, ...] = ()  # why a margin from this state may be further off than stated
    base_case_age_s: float | None = None  # None on the site's own case
    base_case_refusal: str | None = None  # why the last one that was offered is not in force
    noise_percent: float | None = None  # rms error of a phasor, as the residuals show it
