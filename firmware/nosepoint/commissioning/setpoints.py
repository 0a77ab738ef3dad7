"""Holds the voltages against the plants' set points, which alone show a ratio that all channels share."""

import numpy as np

from nosepoint.commissioning.equations import SteadyFit
from nosepoint.commissioning.plausibility import CorrectedReadings
from nosepoint.estimation.common_ratio import common_ratio
from nosepoint.estimation.observability import observed_buses, with_neighbours
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.islands import islands_of
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind

_HEAVIEST_LOADING = 3  # of a load beside a plant, over the case's
_SAME_RATIO = 0.04
_OR_ELSE = "the case's set points are far from those that the plants hold"


def correct_common_ratio(fit: SteadyFit, readings: CorrectedReadings) -> None:
    """`fit` has every other fault undone."""
    ratio = _ratio_shown(fit)
    if ratio is None or ratio == 1:
        return
    # Where only the voltages are off, the currents have been blamed for it, and give the ratio exactly.
    currents = np.flatnonzero(readings.site.channels.kind != ChannelKind.VOLTAGE).tolist()
    gains = [abs(readings.corrections[row].gain) if row in readings.corrections else 1 for row in currents]
    is_exact = bool(gains) and abs(np.median(gains) / ratio - 1) < _SAME_RATIO
    ratio = float(np.median(gains)) if is_exact else ratio
    for row in np.flatnonzero(~np.isnan(readings.phasors_pu)).tolist():
        correction = readings.corrections[row]
        correction.gain /= ratio
        correction.rough |= not is_exact
        correction.alternatives.append(_OR_ELSE)
        if correction.changes_nothing:
            del readings.corrections[row]


def _ratio_shown(fit: SteadyFit) -> float | None:
    network, channels = fit.equations.network, fit.equations.channels
    plants, slack = plants_of(network), islands_of(network).slack
    observed = observed_buses(network, channels, ~np.isnan(fit.phasors))
    voltage_pu = fit.state[: len(observed)]
    sent_pu = (voltage_pu * np.conj(bus_admittance(network) @ voltage_pu)).imag
    most_given_pu = sent_pu + _HEAVIEST_LOADING * np.abs(network.buses.load_pu.imag)
    is_short_of_limit = most_given_pu < plants.q_max_pu - 0.1 * np.abs(plants.q_max_pu)
    has_reserve = slack | (with_neighbours(network, observed) & is_short_of_limit)
    seen = np.flatnonzero(plants.regulates & observed[plants.regulated_bus])
    held_pu = np.abs(voltage_pu[plants.regulated_bus[seen]])
    return common_ratio(held_pu / plants.setpoint_pu[seen], has_reserve[seen])
