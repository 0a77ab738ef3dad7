"""A ratio that is wrong alike in every channel. Ohm's law cannot show it, but the plants' set points do."""

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray

_MOST_OFF_SCHEDULE = 0.07  # real schedules are within a few percent of a planning case's


def common_ratio(over_setpoint: FloatArray, has_reserve: BoolArray) -> float | None:
    """What the channels read over the truth: exactly 1 unless the plants rule that out, None if they cannot.

    The arrays hold, for each plant in sight, its voltage over its set point and whether it could give more
    reactive power. One that could not may be low for good reason.
    """
    if not len(over_setpoint):
        return None
    typical = float(np.median(over_setpoint[has_reserve] if has_reserve.any() else over_setpoint))
    if min(typical, float(np.median(over_setpoint))) > 1 + _MOST_OFF_SCHEDULE:
        return typical
    if over_setpoint.max() >= 1 - _MOST_OFF_SCHEDULE:
        return 1.0
    return typical if has_reserve.any() else None
