"""From a network's machines and tap changers to the kernels' `Controls`."""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.grid.admittance import branch_admittances
from nosepoint.grid.controls import TapChangers
from nosepoint.grid.islands import Islands, closed_branches, islands_of
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint_kernels.controls import Controls, MachineData
from nosepoint_kernels.problem import Pattern


@dataclass(frozen=True, eq=False)
class HeldBuses:
    """The buses that tap changers hold. One entry per bus."""

    held: BoolArray
    setpoint_pu: FloatArray  # the lower edge of the dead band
    most_output: FloatArray  # how far the inverse ratio can still move, as a share


@once_per_network
def modelled_taps(network: Network) -> IntArray:
    """The rows of `tap_changers` that the long-term margin moves.

    Each regulates one of its own ends, where no plant has a say in the voltage.
    """
    taps, branches, units = network.tap_changers, network.branches, network.generators
    if taps is None:
        return np.zeros(0, np.int64)
    start, end = branches.from_bus[taps.branch], branches.to_bus[taps.branch]
    at_an_end = ((taps.controlled_bus == start) | (taps.controlled_bus == end)) & (start != end)
    return np.flatnonzero(at_an_end & ~np.isin(taps.controlled_bus, [units.bus, units.regulated_bus]))


def tap_buses(network: Network) -> IntArray:
    """For `Pattern.taps`."""
    taps, rows = network.tap_changers, modelled_taps(network)
    if taps is None:
        return np.zeros((0, 3), np.int64)
    branch = taps.branch[rows]
    return np.column_stack(
        [network.branches.from_bus[branch], network.branches.to_bus[branch], taps.controlled_bus[rows]]
    )


@once_per_network
def cut_at_taps(network: Network) -> Network:
    """The network without the transformers of `modelled_taps`."""
    in_service = network.branches.in_service.copy()
    if network.tap_changers is not None:
        in_service[network.tap_changers.branch[modelled_taps(network)]] = False
    return replace(network, branches=replace(network.branches, in_service=in_service))


def _is_fed(network: Network, taps: TapChangers, rows: IntArray) -> BoolArray:
    """Whether anything holds a voltage on each one's other side. If not, its ratio moves only that side."""
    branch, held = taps.branch[rows], taps.controlled_bus[rows]
    other = network.branches.from_bus[branch] + network.branches.to_bus[branch] - held
    label = islands_of(cut_at_taps(network)).label
    return np.isin(label[other], np.concatenate([label[plants_of(network).regulates], label[held]]))


def held_buses(network: Network, islands: Islands) -> HeldBuses:
    """Transformers in parallel move together, as far as the first that runs out of range."""
    taps, count = network.tap_changers, len(network.buses)
    setpoint_pu, most = np.zeros(count), np.full(count, np.inf)
    if taps is not None:
        rows = modelled_taps(network)
        rows = rows[closed_branches(network)[taps.branch[rows]] & islands.live[taps.controlled_bus[rows]]]
        rows = rows[_is_fed(network, taps, rows)]
        bus, branch = taps.controlled_bus[rows], taps.branch[rows]
        ratio, at_to_end = np.abs(network.branches.tap[branch]), bus == network.branches.to_bus[branch]
        room = np.where(at_to_end, ratio / taps.ratio_min[rows] - 1, 1 - ratio / taps.ratio_max[rows])
        np.maximum.at(setpoint_pu, bus, taps.v_min_pu[rows])
        np.minimum.at(most, bus, room)
    return HeldBuses(setpoint_pu > 0, setpoint_pu, most)


def is_governed(network: Network, islands: Islands | None = None) -> bool:
    """Whether governors share the balance, in place of the slack and of the rule for generation to follow."""
    return network.long_term and (_has_governors(network, islands) if islands else _is_governed(network))


def _has_governors(network: Network, islands: Islands) -> bool:
    return bool(plant_controls_of(network).governor_share[islands.main].any())


@once_per_network
def _is_governed(network: Network) -> bool:
    return _has_governors(network, islands_of(network))


def long_term_controls(network: Network, islands: Islands, pattern: Pattern, held: BoolArray) -> Controls:
    """All but the room to Pmax, which depends on the dispatch."""
    plants, buses, taps = plant_controls_of(network), pattern.plant_buses, network.tap_changers
    controls = replace(
        pattern.idle_controls,
        droop=plants.droop[buses],
        machines=MachineData(*(column[buses] for column in plants.machines)),
        moves_taps=held[buses],
    )
    if taps is not None:
        branch, terms = taps.branch[modelled_taps(network)], branch_admittances(network.branches)
        moving = np.column_stack(
            [terms.from_from - network.branches.from_shunt_pu, terms.from_to, terms.to_from]
        )
        controls = replace(controls, tap_admittance=moving[branch] * closed_branches(network)[branch, None])
    if not is_governed(network, islands):
        return controls
    # A scale on which k is about the share of all generation that is added, and so of the size of an angle.
    share = plants.governor_share * islands.main
    share *= max(plants_of(network).power_pu.real.sum(where=islands.main), 1.0) / share.sum()
    return replace(
        controls, balance_share=share[buses], balance_bus=int(np.argmax(islands.slack & islands.main))
    )


def within_p_max(controls: Controls, room_pu: FloatArray) -> Controls:
    """A plant that is past its Pmax stays where it is."""
    room_pu, sharing = np.maximum(room_pu, 0.0), controls.balance_share > 0
    ceiling = float(np.max(room_pu[sharing] / controls.balance_share[sharing], initial=0.0))
    return replace(controls, balance_room=room_pu, balance_ceiling=ceiling)
