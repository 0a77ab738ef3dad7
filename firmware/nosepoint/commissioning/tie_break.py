"""The tie-break between faults that fit equally well: which leaves the grid looking more like the case.

The grid is never at the case's operating point, so this is bounded, and only decides a close call.
"""

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.commissioning.equations import SteadyEquations, SteadyFit
from nosepoint.commissioning.hypotheses import Defect, WiringHypothesis
from nosepoint.estimation.measurement_model import series_currents_pu
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind

MOST_COST = 3
_ANGLE_SPREAD_RAD = 0.05


def case_powers_pu(equations: SteadyEquations) -> ComplexArray:
    """Per current channel, the complex power that it would carry at the case's stored operating point."""
    network, channels = equations.network, equations.channels
    voltage = network.buses.voltage_pu
    state = np.concatenate(
        [voltage, series_currents_pu(network.branches, voltage) * network.branches.in_service]
    )
    flows = voltage[channels.bus] * np.conj(equations.matrix.tocsr()[: len(channels), : len(state)] @ state)
    return np.select(
        [channels.kind == ChannelKind.LOAD, channels.kind == ChannelKind.GENERATOR],
        [network.buses.load_pu[channels.bus], plants_of(network).power_pu[channels.bus]],
        flows,
    )


def distance_from_case(
    hypothesis: WiringHypothesis, gain: complex, fit: SteadyFit, case_power_pu: ComplexArray
) -> float:
    """Positive when undoing the fault leads away from the case."""
    channels, rows = fit.equations.channels, hypothesis.rows
    if hypothesis.fault not in (Defect.CLOCK, Defect.SWAP, Defect.GAIN):
        return 0
    readings = fit.phasors[rows]
    if hypothesis.fault is Defect.CLOCK:
        distances = _angle_distances(fit, channels.bus[rows[0]], gain)
    elif hypothesis.fault is Defect.SWAP:
        distances = _power_distances(fit, rows, [readings, readings + hypothesis.direction], case_power_pu)
    elif len(rows) == 1:
        distances = _power_distances(fit, rows, [readings, readings * gain], case_power_pu)
    else:
        return 0
    before, after = np.log1p(distances**2).sum(axis=1)
    return float(np.clip(after - before, -MOST_COST, MOST_COST))


def _power_distances(
    fit: SteadyFit, rows: list[int], currents: list[ComplexArray], case_pu: ComplexArray
) -> FloatArray:
    channels = fit.equations.channels
    miss = np.abs(fit.state[channels.bus[rows]] * np.conj(currents) - case_pu[rows])
    return np.asarray(
        miss / (0.2 * np.abs(case_pu[rows]) + 0.05) * (channels.kind[rows] != ChannelKind.VOLTAGE)
    )


def _angle_distances(fit: SteadyFit, bus: int, gain: complex) -> FloatArray:
    channels = fit.equations.channels
    voltages = np.flatnonzero((channels.kind == ChannelKind.VOLTAGE) & ~np.isnan(fit.phasors))
    turns = fit.phasors[voltages] * fit.equations.network.buses.voltage_pu[channels.bus[voltages]].conj()
    own = channels.bus[voltages] == bus
    ahead = turns[own].sum() * turns[~own].sum().conj()
    return np.asarray(np.angle([[ahead], [ahead * gain]]) / _ANGLE_SPREAD_RAD)
