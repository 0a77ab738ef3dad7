"""Which plants are at a reactive limit, and the voltage that each would hold if it could.

A plant at a limit has Q at that limit and a voltage that has left its set point; one that regulates has
the opposite. Both are judged in standard deviations of the estimate, on values averaged over frames. The
average restarts on any change that noise cannot explain, and the margin's inputs are never averaged.
"""

from typing import Annotated, NamedTuple

import numpy as np

from nosepoint_kernels.frame.passes import FramePass
from nosepoint_kernels.problem import Flags, Floats, Integers

PlantFloats = Annotated[Floats, "plant"]
PlantFlags = Annotated[Flags, "plant"]
PlantLimits = Annotated[Integers, "plant"]  # −1 or 1 at q_min or q_max, else 0


class Plants(NamedTuple):
    q_min_pu: PlantFloats
    q_max_pu: PlantFloats
    running: PlantFlags
    has_limits: PlantFlags
    seen: PlantFlags  # its regulated voltage
    reactive_sigma_pu: PlantFloats
    voltage_sigma_pu: PlantFloats
    near_sigmas: float
    restart_sigmas: float
    averaging: float
    lost_hold_pu: float
    setpoint_sigma_pu: float


class Judged(NamedTuple):
    limit: PlantLimits
    remembered_pu: PlantFloats  # the voltage that it last held
    mean_reactive_pu: PlantFloats
    mean_voltage_pu: PlantFloats
    setpoint_pu: PlantFloats
    surely_limited: PlantFlags  # its voltage has clearly moved


def judge_plants(
    plants: Plants,
    limit: PlantLimits,
    remembered_pu: PlantFloats,
    mean_reactive_pu: PlantFloats,
    mean_voltage_pu: PlantFloats,
    reactive_pu: PlantFloats,
    voltage_pu: PlantFloats,
    masked_pu: PlantFloats,
    is_settled: bool,
) -> Judged:
    """`masked_pu` is how much of a plant's reactive output an unmetered load beside it could be taking.

    Part way through a jump it is not settled, and a voltage is no set point to remember.
    """

    def averaged(mean: Floats, value: Floats, sigma: Floats) -> Floats:
        steady = np.abs(value - mean) < plants.restart_sigmas * sigma
        return value - (1 - plants.averaging) * np.where(steady, value - mean, 0)

    reactive_sigma, voltage_sigma, near_sigmas = (
        plants.reactive_sigma_pu,
        plants.voltage_sigma_pu,
        plants.near_sigmas,
    )
    reactive = averaged(mean_reactive_pu, reactive_pu, reactive_sigma)
    voltage = averaged(mean_voltage_pu, voltage_pu, voltage_sigma)
    above, below = reactive - plants.q_max_pu, plants.q_min_pu - reactive
    sag, excess = (remembered_pu - voltage) / voltage_sigma, np.maximum(above, below) / reactive_sigma
    # In a range no wider than the noise, only the voltage tells the two limits apart.
    narrow = np.minimum(above, below) > -near_sigmas * reactive_sigma
    side = np.where(np.where(narrow, sag > 0, above > below), 1, -1)
    hysteresis = np.where(limit == 0, -1.0, 1.0)
    near = plants.has_limits & (excess + hysteresis > -near_sigmas - 1)
    limited = near & (excess + np.maximum(side * sag, -2) + hysteresis > 0)
    # No plant absorbs beyond its limit while its voltage is low, so that is the load too.
    within_reach = plants.has_limits & plants.seen & (masked_pu > 0) & ((above + masked_pu > 0) | (below > 0))
    lost_hold = within_reach & (sag - plants.lost_hold_pu / voltage_sigma + 2 * hysteresis > 0)
    limit = np.where(lost_hold, 1, side * limited)
    may_be_sinking = within_reach & (voltage < remembered_pu)
    holding = plants.running & plants.seen & ~near & ~may_be_sinking & is_settled
    remembered_pu = np.where(holding, voltage, remembered_pu)

    departure = limit * (remembered_pu - voltage_pu) / voltage_sigma
    # Putting it at its lower limit would add to its reserve, on what may be only a higher schedule.
    rescheduled = (limit < 0) & (below < 0) & (voltage < remembered_pu + plants.setpoint_sigma_pu)
    surely = (departure > near_sigmas) & (limit * sag > near_sigmas) & ~rescheduled
    setpoint_pu = np.where(departure > 0, remembered_pu, voltage_pu)
    return Judged(limit, remembered_pu, reactive, voltage, setpoint_pu, surely)


JUDGE_PLANTS = FramePass(judge_plants)
