"""The channels that no other can vouch for, and the little that the case can say about them."""

from collections.abc import Iterator

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.commissioning import hypotheses
from nosepoint.commissioning.equations import SteadyFit
from nosepoint.commissioning.explanations import SIGNIFICANT
from nosepoint.commissioning.findings import Unchecked
from nosepoint.commissioning.plausibility import CorrectedReadings
from nosepoint.commissioning.tie_break import MOST_COST, distance_from_case
from nosepoint.site.channels import ChannelKind

CHECKED_PERCENT = 20  # a channel is checked when an error of this size would be found
_UNDETECTABLE_PERCENT = 200  # even a reversal
_SIZEABLE_PU = 0.2


def smallest_errors_percent(fit: SteadyFit, tried: list[hypotheses.WiringHypothesis]) -> list[float]:
    directions, factors = hypotheses.directions_of(tried, fit)
    exposure = fit.test.rough_exposures(directions) / factors**2
    return list(100 * np.sqrt(SIGNIFICANT / np.maximum(exposure, 1e-300)))


def find_unchecked(fit: SteadyFit) -> Iterator[tuple[int | None, Unchecked]]:
    """Each with its channel's position, or None for a clock."""
    channels = fit.equations.channels
    tried = hypotheses.single_channels(fit) + hypotheses.clocks(fit)
    for hypothesis, percent in zip(tried, smallest_errors_percent(fit, tried), strict=True):
        if percent > CHECKED_PERCENT:
            row = hypothesis.rows[0] if hypothesis.fault is hypotheses.Defect.GAIN else None
            station = channels.stations[channels.station[hypothesis.rows[0]]]
            smallest = round(float(percent)) if percent < _UNDETECTABLE_PERCENT else None
            yield row, Unchecked(station, None if row is None else channels.name[row], smallest)


def doubt_swaps(fit: SteadyFit, scale: ComplexArray) -> Iterator[str]:
    """A swap leaves a station's current balance intact, so only the far ends can expose it."""
    channels = fit.equations.channels
    pairs = list(hypotheses.swaps(fit, scale, ()))
    for pair, percent in zip(pairs, smallest_errors_percent(fit, pairs), strict=True):
        if percent > 100 and distance_from_case(pair, 1, fit) == -MOST_COST:
            one, other = (channels.name[row] for row in pair.rows)
            yield (
                f"'{one}' and '{other}' of {channels.stations[channels.station[pair.rows[0]]]} would match "
                "the case's flows better if swapped, and no other channel can tell. Trace their wires."
            )


def judge_by_the_case(row: int, readings: CorrectedReadings, fit: SteadyFit) -> None:
    """For an unchecked current, only what no ordinary day could explain."""
    channels, network = fit.equations.channels, fit.equations.network
    kind, case_power_pu = channels.kind[row], fit.equations.case_power_pu[row]
    if kind == ChannelKind.VOLTAGE or readings.silent[row] or row in readings.corrections:
        return
    voltage = fit.state[channels.bus[row]]
    # Without a measured voltage only the size of the power is known.
    power = voltage * np.conj(fit.phasors[row]) if 0.5 < abs(voltage) < 1.5 else abs(fit.phasors[row])
    is_branch = kind == ChannelKind.BRANCH
    drop_pu = abs(fit.phasors[row] * network.branches.impedance_pu[channels.branch[row]]) if is_branch else 0
    sizeable = abs(case_power_pu) > _SIZEABLE_PU
    if drop_pu > 1.5 or (not is_branch and sizeable and abs(power) > 30 * abs(case_power_pu)):
        readings.report(row, "ratio", "it reads far more than could flow there. Check its ratio and unit.")
    elif sizeable and abs(power) < abs(case_power_pu) / 50 and kind != ChannelKind.GENERATOR:
        problem = "it reads under 2 % of the case's flow: probably secondary values. Add its 'ratio'."
        readings.report(row, "secondary", problem)
    elif not is_branch and case_power_pu.real > _SIZEABLE_PU and power.real < -case_power_pu.real / 2:
        readings.corrections[row].gain = -1
        readings.corrections[row].alternatives.append("its power really flows the other way than in the case")
