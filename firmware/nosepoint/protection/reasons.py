"""The sentence that says why the scheme tripped, or why it did not. No decision reads it."""

from collections.abc import Sequence

from nosepoint.protection.logic import Inputs, Outcome
from nosepoint.site.sps import SpsSettings


def margin_reason(settings: SpsSettings, margin_percent: float, alarm: bool) -> str:
    """For a frame on which no element is picked up."""
    margin = f"margin {margin_percent:.1f} %"
    if not alarm:
        return f"{margin} is above the {settings.alarm_percent:g} % alarm"
    if margin_percent >= settings.trip_percent:
        return f"{margin} is in alarm, and above the {settings.trip_percent:g} % trip threshold"
    return f"{margin} is in alarm, and no collapse is predicted"


def element_reason(given: Inputs, outcome: Outcome, signs: Sequence[str], has_stages: bool) -> str:
    picked_up = [each for each in outcome.elements if each.picked_up]
    element = max(picked_up, key=lambda each: (each.name in outcome.operating, each.timer_s - each.delay_s))
    margin = f"the long-term margin is {given.margin_percent or 0.0:.1f} %"
    rate = given.falling_per_s
    finding = {
        "deficit": f"{margin}, which is a deficit",
        "low-margin": f"{margin}, which is below the trip threshold",
        "imminent": f"{margin}, and falling" + (f" by {rate:.2g} points a second" if rate else ""),
        "backstop": "the voltage is low and is not recovering",
    }[element.name]
    on_margin = element.name != "backstop"
    if outcome.stages:
        confirmed = f", confirmed by {' and '.join(signs)}" if on_margin else ""
        return f"{finding}, for {element.timer_s:.2f} s{confirmed}"
    if not has_stages:
        return f"{finding}, but no stage is left"
    if not on_margin and given.voltage_rising:
        return "the voltage is low, but it is rising"
    if on_margin and (objection := given.doubt or (element.name != "imminent" and given.restraint)):
        return f"{finding}, but {objection}"
    return f"{finding}, for {element.timer_s:.2f} s of {element.delay_s:g} s so far"
