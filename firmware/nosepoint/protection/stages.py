"""Which stages to operate.

The sensitivities at the nose give the margin that each stage's load would gain, to first order. There are at
most 16 stages, so every combination is tried. The backstop acts where the margin may be wrong, so it goes by
the case alone.
"""

from collections.abc import Sequence

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.protection.decision import Trip
from nosepoint.protection.voltage_response import voltage_response_of
from nosepoint.site.sps import SpsSettings, Stage
from nosepoint.stability.results import Margin
from nosepoint.stability.shedding import shedding_gains


def trip_of(settings: SpsSettings, number: int) -> Trip:
    stage = settings.stages[number - 1]
    return Trip(number, stage.name, tuple(stage.shed_mw.items()), tuple(stage.generators))


def margin_gains_percent(stages: Sequence[Stage], point: OperatingPoint, margin: Margin) -> list[float]:
    network, by_share = point.network, shedding_gains(point, margin)

    def gain(number: int, shed_mw: float) -> float:
        bus = network.bus_position(number)
        load_mw = point.load_pu[bus].real * network.base_mva
        return float(100 * by_share[bus] * min(1.0, shed_mw / load_mw)) if load_mw > 0 else 0.0

    return [sum(gain(*block) for block in stage.shed_mw.items()) for stage in stages]


def least_shedding(
    stages: Sequence[Stage], left: Sequence[int], point: OperatingPoint, margin: Margin, need: float
) -> list[int]:
    """The stages that gain `need` points for the fewest megawatts, or all that help when none do.

    Losing a generator is too large a change for a derivative, so those stages come last, in order.
    """
    gains = margin_gains_percent(stages, point, margin)
    helpful = [number for number in left if gains[number - 1] > 0 and not stages[number - 1].generators]
    if not helpful:
        return [next((number for number in left if stages[number - 1].generators), left[0])]

    # Entry k is the combination whose members are the bits of k.
    total_gain: FloatArray = np.zeros(1)
    total_mw: FloatArray = np.zeros(1)
    for number in helpful:
        total_gain = np.concatenate([total_gain, total_gain + gains[number - 1]])
        total_mw = np.concatenate([total_mw, total_mw + sum(stages[number - 1].shed_mw.values())])
    enough = np.flatnonzero((total_gain >= need) & (total_mw > 0))
    if not len(enough):
        return helpful
    best = int(enough[np.lexsort((-total_gain[enough], total_mw[enough]))[0]])
    return [number for bit, number in enumerate(helpful) if best >> bit & 1]


def nearest_stage(stages: Sequence[Stage], left: Sequence[int], network: Network, bus: int) -> int:
    """The one whose megawatts do most for the voltage of that bus. Those that trip generators come last."""
    rise = voltage_response_of(network).to_load_at([bus])

    def worth(number: int) -> float:
        stage = stages[number - 1]
        if stage.generators or not (total_mw := sum(stage.shed_mw.values())):
            return 0.0
        return float(sum(mw * rise[network.bus_position(at)] for at, mw in stage.shed_mw.items()) / total_mw)

    return max(left, key=worth)
