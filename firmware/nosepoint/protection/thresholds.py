"""Thresholds proposed from the worst single outage.

Let the intact grid carry λ₀ times the case's load, and λ_c after its worst outage. That outage leaves a
margin t at the loading λ_c/(1 + t), where the intact margin is

    (1 + t) λ₀/λ_c − 1.

With t the trip threshold, that is the alarm: below it, one outage would trip the scheme. It is exact when all
loads grow alike, and an approximation otherwise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nosepoint.errors import NoSolutionError
from nosepoint.grid.outage import Outage
from nosepoint.site.sps import DEFAULT_TRIP_PERCENT, LEAST_DEFAULT_WARNING_PERCENT, SpsSettings
from nosepoint.stability.long_term import low_voltage_remark
from nosepoint.stability.results import Contingency

_LEAST_TRIP_PERCENT = 2.0  # any lower leaves no room for the delay and the error of the estimate


@dataclass(frozen=True)
class Proposal:
    margin_percent: float  # of the intact case
    worst_outage: Outage
    worst_margin_percent: float
    trip_below_percent: float
    alarm_below_percent: float
    n1_alarm_below_percent: float
    shed_percent: float  # of the growing load: what the worst outage needs to clear the hysteresis
    shed_mw: float
    tripping_outages: tuple[Outage, ...]
    low_voltage_outages: tuple[Outage, ...]
    unsolved_outages: tuple[Outage, ...]


def propose_thresholds(lambda_max: float, outages: Sequence[Contingency], sps: SpsSettings) -> Proposal:
    """It goes by the long-term margins where there are any, since the scheme trips on those."""
    results, hysteresis_percent = [each.long_term or each for each in outages], sps.hysteresis_percent
    solved = sorted(
        ((result.lambda_max, result) for result in results if result.lambda_max and result.lambda_max > 0),
        key=lambda pair: pair[0],
    )
    if not solved:
        raise NoSolutionError("no outage has a margin, so there is no worst one to go by")
    worst_lambda, worst = solved[0]
    worst_percent = 100 * (worst_lambda - 1)

    # An outage that the grid survives should shed no load, if a usable threshold can allow that.
    beneath_worst = math.floor(10 * (worst_percent - hysteresis_percent)) / 10
    is_usable = _LEAST_TRIP_PERCENT <= beneath_worst < DEFAULT_TRIP_PERCENT
    trip = beneath_worst if is_usable else DEFAULT_TRIP_PERCENT
    alarm = math.ceil(10 * ((100 + trip) * lambda_max / worst_lambda - 100) - 1e-6) / 10
    # With a horizon, a small and steady margin only alarms, and the stages stop at an equilibrium.
    trips_below = trip if sps.horizon_s is None else 0.0
    tripping = tuple(result.outage for after, result in solved if 100 * (after - 1) < trips_below)
    shed_share = max(0.0, 1 - worst_lambda / (1 + (trips_below + hysteresis_percent) / 100))
    if sps.horizon_s is not None and not tripping:
        shed_share = 0.0
    answered = {result.outage for _, result in solved}
    return Proposal(
        margin_percent=100 * (lambda_max - 1),
        worst_outage=worst.outage,
        worst_margin_percent=worst_percent,
        trip_below_percent=trip,
        alarm_below_percent=max(alarm, trip + LEAST_DEFAULT_WARNING_PERCENT),
        n1_alarm_below_percent=trip,
        shed_percent=100 * shed_share,
        shed_mw=shed_share * worst.growing_load_mw,
        tripping_outages=tripping,
        low_voltage_outages=tuple(
            each.outage for each in results if low_voltage_remark(each.lowest_voltage_pu)
        ),
        unsolved_outages=tuple(result.outage for result in results if result.outage not in answered),
    )
