"""Which plants show a reactive limit: those whose voltage has sunk while their output has not answered."""

from typing import NamedTuple

import numpy as np

from nosepoint_kernels.frame.passes import FramePass
from nosepoint_kernels.frame.regulation import PlantFlags, PlantFloats


class Ratings(NamedTuple):
    """The last four are shares of a plant's limit."""

    most_pu: PlantFloats  # NaN where it has no limit, or does not regulate
    droop: PlantFloats
    confirming_s: float
    sag_pu: float  # that counts near the limit
    most_droop: float  # of the voltage, over the whole of the limit
    kept_share: float  # of its power, above which no unit has tripped
    answer: float  # a change in output that counts as one
    least_limit: float
    near_limit: float
    most_limit: float


class Shown(NamedTuple):
    held_pu: PlantFloats  # the voltage when the plant last regulated, and the output then
    held_output_pu: PlantFloats
    reference_pu: PlantFloats  # the regulator's own set point, which is above the voltage by its droop
    sunk_s: PlantFloats
    shown_pu: PlantFloats  # NaN until a plant has shown its limit
    running: PlantFloats  # the share of the plant that has not tripped


def show_limits(
    case: Ratings,
    seen: PlantFlags,
    voltage_pu: PlantFloats,
    output_pu: PlantFloats,
    active_pu: PlantFloats,
    whole_pu: PlantFloats,
    held_pu: PlantFloats,
    held_output_pu: PlantFloats,
    reference_pu: PlantFloats,
    sunk_s: PlantFloats,
    shown_pu: PlantFloats,
    running: PlantFloats,
    clear_sag_pu: float,
    quiet_s: float,
    rising_share: float,
    settling_share: float,
) -> Shown:
    """A comparison with NaN is false, so a plant with no limit always regulates."""
    most_pu, limited, sag_pu = case.most_pu * running, sunk_s >= case.confirming_s, held_pu - voltage_pu
    answer = (output_pu - held_output_pu) / most_pu
    drooped = (answer > case.answer) & (sag_pu < case.most_droop * answer)
    near = output_pu > case.near_limit * np.fmin(most_pu, shown_pu)
    lowered = (answer < -case.answer) & ~limited & (~near | (sag_pu < case.sag_pu / 2))
    regulates = drooped | lowered | ~seen | ~(output_pu > case.least_limit * most_pu)
    least_pu = np.where(near, case.sag_pu, clear_sag_pu) / (1 + limited)
    sunk = ~regulates & (sag_pu > least_pu)
    sunk &= (case.droop == 0) | (voltage_pu + case.droop * output_pu < reference_pu - least_pu)
    sunk_s = (sunk_s + quiet_s) * sunk

    follows = np.where(regulates, 1.0, rising_share * (sag_pu < 0))
    held_output_pu = held_output_pu + follows * (output_pu - held_output_pu)
    # A fault ends in an overshoot, so a voltage above the regulator's line counts only while it lasts.
    highest_pu = np.maximum(voltage_pu, reference_pu - case.droop * held_output_pu)
    held_pu = np.minimum(held_pu - follows * sag_pu, highest_pu)
    # An overloaded machine's set point is not taken, for its OEL may act at any moment.
    settles = settling_share * ~near

    exceeds = ~sunk & (output_pu > shown_pu + case.answer * most_pu)
    at_limit = (sunk_s >= case.confirming_s) & (output_pu < case.most_limit * case.most_pu)
    is_whole = (active_pu > case.kept_share * whole_pu) | (output_pu > case.most_limit * most_pu)
    return Shown(
        held_pu=held_pu,
        held_output_pu=held_output_pu,
        reference_pu=reference_pu + settles * (held_pu + case.droop * held_output_pu - reference_pu),
        sunk_s=sunk_s,
        shown_pu=np.where(at_limit, output_pu, np.where(exceeds | np.isnan(most_pu), np.nan, shown_pu)),
        running=np.where(is_whole, 1.0, running),
    )


SHOW_LIMITS = FramePass(show_limits)
