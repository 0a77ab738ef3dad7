"""The long-term margin: the loadability of the equilibrium that the slow controls lead to.

It is the ordinary margin of another operating point, on a network that is marked `long_term`. There

- a load behind a tap changer follows P ~ V and Q ~ V², unless the case says otherwise, and the tap changer
  raises its voltage to the lower edge of the dead band, as far as its range allows;
- a plant holds set point − droop × output, and an OEL limits its field current in place of Qmax;
- governors share all that load and losses add, each up to its Pmax.

What the data leave out stays as in the ordinary margin, so that with a bare case the two are the same.
"""

from dataclasses import replace

import numpy as np

from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu, nominal_load_pu
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.stability.controls import is_governed, modelled_taps, tap_buses
from nosepoint.wording import listed
from nosepoint_kernels.problem import Trace

CURRENT_SHARE, IMPEDANCE_SHARE = 1 + 0j, 1j  # P ~ V and Q ~ V²
LOW_VOLTAGE_PU = 0.9
LEAST_HEADROOM = 0.001  # of all generation


def has_slow_controls(network: Network) -> bool:
    return network.machines is not None or len(modelled_taps(network)) > 0


@once_per_network
def long_term_network(network: Network) -> Network:
    buses = network.buses
    follows = np.isin(np.arange(len(buses)), tap_buses(network)[:, 2])
    follows &= (buses.current_share == 0) & (buses.impedance_share == 0)
    current_share = np.where(follows, CURRENT_SHARE, buses.current_share)
    impedance_share = np.where(follows, IMPEDANCE_SHARE, buses.impedance_share)
    buses = replace(buses, current_share=current_share, impedance_share=impedance_share)
    return replace(network, buses=buses, long_term=True)


def long_term_point(solved: OperatingPoint) -> OperatingPoint:
    """From a grid at rest: its loads draw their demand, and its plants give what their regulators ask."""
    network = long_term_network(solved.network)
    plants = plant_controls_of(network)
    output_pu = plants.output_pu(solved.generation_pu, np.abs(solved.voltage_pu))
    return replace(
        solved,
        network=network,
        load_pu=nominal_load_pu(network.buses, drawn_load_pu(solved), solved.voltage_pu),
        setpoint_pu=solved.setpoint_pu + plants.droop * output_pu,
    )


def governor_headroom_pu(point: OperatingPoint) -> float:
    """What the plants with governors can still add."""
    plants, main = plant_controls_of(point.network), islands_of(point.network).main
    room_pu = np.maximum(plants.p_max_pu - point.generation_pu.real, 0.0)
    return float(room_pu.sum(where=main & (plants.governor_share > 0)))


def is_short_of_generation(point: OperatingPoint) -> bool:
    """Whether the governors are at Pmax."""
    if not is_governed(point.network):
        return False
    injection_pu = point.generation_pu + point.network.buses.fixed_injection_pu
    return bool(governor_headroom_pu(point) <= LEAST_HEADROOM * injection_pu.real.sum())


def lowest_voltage_pu(trace: Trace) -> float | None:
    """At the demand, where there is an equilibrium."""
    return float(trace.start.magnitude.min()) if trace.start and trace.start.loading == 1 else None


def low_voltage_remark(lowest_pu: float | None) -> str | None:
    """A load gives way once its tap changer is out of range, so a grid that has sunk far has a margin."""
    return f"a voltage settles at {lowest_pu:.2f} pu" if lowest_pu and lowest_pu < LOW_VOLTAGE_PU else None


def assumptions(network: Network) -> list[str]:
    """What the long-term margin does for want of data."""
    if not has_slow_controls(network):
        return [
            "With no machines and no tap changers, the long-term margin is the margin: it keeps the case's "
            "Qmax, has no droop, ignores Pmax and restores no load."
        ]
    controls, regulates, numbers = (
        plant_controls_of(network),
        plants_of(network).regulates,
        network.buses.number,
    )
    notes = [
        f"The long-term margin {what} at {'bus' if lacking.sum() == 1 else 'buses'} "
        f"{listed(numbers[lacking].tolist(), most=8)}."
        for what, lacking in (
            ("keeps the case's Qmax", regulates & ~controls.has_oel),
            ("has no droop", regulates & (controls.droop == 0)),
        )
        if lacking.any()
    ]
    if not controls.governor_share.any():
        notes.append(
            "With no governors, every plant follows the load in the long-term margin, and Pmax is ignored."
        )
    if not (moving := len(modelled_taps(network))):
        notes.append("With no tap changers, the long-term margin restores no load.")
    elif network.tap_changers and (fixed := len(network.tap_changers) - moving):
        notes.append(
            f"The long-term margin fixes the tap changers of remote buses and of plants: {fixed} here."
        )
    return notes
