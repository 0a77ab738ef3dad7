"""A base case: the control centre's solved estimate, on the rows of the site's own case.

It gives the day's state. The equipment stays the site's: its impedances, ratings and controls.
"""

import math
from dataclasses import dataclass, replace

from nosepoint.arrays import SavedState
from nosepoint.estimation.pseudo_measurements import SETPOINT_SIGMA_PU, Deviations
from nosepoint.grid.network import Network
from nosepoint.site.estimation import EstimationSettings

# The columns that it replaces.
BUS_COLUMNS = (
    "kind",
    "voltage_pu",
    "load_pu",
    "current_share",
    "impedance_share",
    "fixed_injection_pu",
    "shunt_pu",
)
UNIT_COLUMNS = ("in_service", "power_pu", "p_max_pu", "q_min_pu", "q_max_pu", "setpoint_pu")

# For each field of `Deviations`: the deviation when it is new, and the time in which a random
# walk takes that to the deviation from a planning case.
_NEW, _FADING_S = (0.022, 0.02, 0.002, 0.015), (10_800, 3600, 10_800, 3600)
_PLANNING_AREA = 0.03
_NEW_OUTAGE_ODDS, _PLANNING_OUTAGE_ODDS, _OUTAGE_FADING_S = 1e-4, 3e-3, 900.0


@dataclass(frozen=True, eq=False)
class BaseCase:
    name: str  # of its file
    max_age_s: float  # after which it counts for no more than the site's own case
    buses: SavedState  # arrays, by column
    branches: SavedState
    generators: SavedState

    def applied_to(self, planned: Network) -> Network:
        return replace(
            planned,
            buses=replace(planned.buses, **self.buses),
            branches=replace(planned.branches, **self.branches),
            generators=replace(planned.generators, **self.generators),
        )


def deviations_at(age_s: float, settings: EstimationSettings) -> Deviations:
    """From a base case of that age. The site's own case is infinitely old."""
    planning = [
        settings.load_deviation_percent / 100,
        settings.generation_deviation_percent / 100,
        SETPOINT_SIGMA_PU,
        _PLANNING_AREA,
    ]
    if age_s >= max(_FADING_S):
        return Deviations(*planning)
    return Deviations(
        *(
            min(math.sqrt(new**2 + (old**2 - new**2) * min(age_s / fading_s, 1)), old)
            for new, old, fading_s in zip(_NEW, planning, _FADING_S, strict=True)
        )
    )


def outage_odds_at(age_s: float) -> float:
    """That any one branch or plant is out, though a base case of that age has it in service."""
    return min(_NEW_OUTAGE_ODDS + _PLANNING_OUTAGE_ODDS * age_s / _OUTAGE_FADING_S, _PLANNING_OUTAGE_ODDS)
