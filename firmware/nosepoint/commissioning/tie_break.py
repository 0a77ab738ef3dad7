"""The tie-break between faults that fit equally well: which leaves the grid looking more like the case.

The grid is never at the case's operating point, so this is bounded, and only decides a close call.
"""

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.commissioning.equations import SteadyFit
from nosepoint.commissioning.hypotheses import Defect, WiringHypothesis
from nosepoint.site.channels import ChannelKind

MOST_COST = 3
_ANGLE_SPREAD_RAD = 0.05


def distance_from_case(hypothesis: WiringHypothesis, gain: complex, fit: SteadyFit) -> float:
    """Positive when undoing the fault leads away from the case."""
    channels, rows = fit.equations.channels, hypothesis.rows
    if hypothesis.fault not in (Defect.CLOCK, Defect.SWAP, Defect.GAIN):
        return 0
    readings = fit.phasors[rows]
    if hypothesis.fault is Defect.CLOCK:
        distances = _angle_distances(fit, channels.bus[rows[0]], gain)
    elif hypothesis.fault is Defect.SWAP:
        distances = _power_distances(fit, rows, [readings, readings + hypothesis.direction])
    elif len(rows) == 1:
        distances = _power_distances(fit, rows, [readings, readings * gain])
    else:
        return 0
    before, after = np.log1p(distances**2).sum(axis=1)
    return float(np.clip(after - before, -MOST_COST, MOST_COST))


def _power_distances(fit: SteadyFit, rows: list[int], currents: list[ComplexArray]) -> FloatArray:
    channels, case_pu = fit.equations.channels, fit.equations.case_power_pu[rows]
    miss = np.abs(fit.state[channels.bus[rows]] * np.conj(currents) - case_pu)
    return np.asarray(miss / (0.2 * np.abs(case_pu) + 0.05) * (channels.kind[rows] != ChannelKind.VOLTAGE))


def _angle_distances(fit: SteadyFit, bus: int, gain: complex) -> FloatArray:
    channels = fit.equations.channels
    voltages = np.flatnonzero((channels.kind == ChannelKind.VOLTAGE) & ~np.isnan(fit.phasors))
    turns = fit.phasors[voltages] * fit.equations.network.buses.voltage_pu[channels.bus[voltages]].conj()
    own = channels.bus[voltages] == bus
    ahead = turns[own].sum() * turns[~own].sum().conj()
    return np.asarray(np.angle([[ahead], [ahead * gain]]) / _ANGLE_SPREAD_RAD)
