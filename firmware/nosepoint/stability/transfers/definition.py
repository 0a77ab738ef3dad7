"""A transfer on a network: who supplies it, who takes it, and where its flow is measured."""

import re
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.errors import InputError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.names import names_in
from nosepoint.grid.network import Network, UnitKind
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage, check_rows
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.site.transfers import TransferSettings
from nosepoint.stability.growth import growth_weights, parse_growth
from nosepoint.wording import quoted

GOVERNORS = "governors"
MOST_HEADROOM_PU = 1e3  # stands for a unit with no Pmax


@dataclass(frozen=True, eq=False)
class TransferDefinition:
    settings: TransferSettings
    source: FloatArray | None  # a weight for each bus's headroom; None where the governors share
    sink: FloatArray  # a weight for each bus's load
    into_from_end: BoolArray  # the branches whose flow counts, by the end at which it arrives
    into_to_end: BoolArray

    def dispatch(self, point: OperatingPoint, main: BoolArray) -> tuple[FloatArray, FloatArray]:
        """For each bus: its share of the balance, and the most that it can add."""
        room_pu = _headroom_pu(point) * main
        if self.source is not None:
            return self.source * room_pu, room_pu
        share = plant_controls_of(point.network).governor_share * (room_pu > 0)
        return share * (room_pu.sum(where=share > 0) / (share.sum() or 1)), room_pu

    def flow_pu(self, at_from_pu: ComplexArray, at_to_pu: ComplexArray) -> float:
        """From the power into each branch at its two ends."""
        return -float(at_from_pu.real[self.into_from_end].sum() + at_to_pu.real[self.into_to_end].sum())


def define_transfer(network: Network, settings: TransferSettings) -> TransferDefinition:
    main, branches = islands_of(network).main, network.branches
    sink = _weights(network, settings.sink, "sink")
    if not (sink * network.buses.load_pu.real)[main].sum() > 0:
        raise InputError(f"The sink {quoted(settings.sink)} has no load in {network.name}.")
    source = None
    if settings.source.strip().lower() != GOVERNORS:
        source = _weights(network, settings.source, "source")
        if not source[main & plants_of(network).has_machine].any():
            raise InputError(f"The source {quoted(settings.source)} has no unit running in {network.name}.")
    elif not plant_controls_of(network).governor_share[main].any():
        raise InputError("No unit has a governor. Give `machines`, with the column governor_participation.")
    if settings.interface is not None:
        return TransferDefinition(settings, source, sink, *_interface(network, settings.interface))
    start, end = sink[branches.from_bus] > 0, sink[branches.to_bus] > 0
    return TransferDefinition(settings, source, sink, start & ~end, end & ~start)


def _weights(network: Network, text: str, role: str) -> FloatArray:
    try:
        weights = growth_weights(network, parse_growth(text))
    except InputError as error:
        problem = str(error).replace(" for the load to grow in", "").replace("Cannot grow", "cannot read")
        raise InputError(f"The {role}: {problem}") from None
    if (weights < 0).any():
        raise InputError(f"The {role} {quoted(text)} has a negative weight.")
    return weights


def _interface(network: Network, text: str) -> tuple[BoolArray, BoolArray]:
    """`A-B` is every circuit from A towards B, and `branch 3` that row; `-branch 3` counts it backwards."""
    branches, names = network.branches, names_in(network)
    into_from, into_to = np.zeros((2, len(branches)), bool)
    for part in map(str.strip, text.split(",")):
        if row := re.fullmatch(r"(-?)branch\s*(\d{1,9})", part, re.I):
            check_rows(Outage((int(row[2]),)), network)
            (into_from if row[1] else into_to)[int(row[2]) - 1] = True
        elif re.search(r".(?:[-–—−]| to ).", part, re.I):
            buses, circuit = names.ends(re.sub(r"^(?:line|transformer|branch)\s+", "", part, flags=re.I))
            found = names.branches(buses, circuit) if circuit or buses[2:] else names.parallel(*buses)
            into_to[found] |= branches.from_bus[found] == buses[0]
            into_from[found] |= branches.to_bus[found] == buses[0]
        else:
            raise InputError(
                f"{quoted(part)} is not part of an interface. Write it like '4-5, 7-9 circuit 2, branch 12'."
            )
    return into_from, into_to


def _headroom_pu(point: OperatingPoint) -> FloatArray:
    """By bus. What a plant gives beyond the case's dispatch is spread evenly over its units."""
    network = point.network
    units, count = network.generators, len(network.buses)
    running = np.flatnonzero(units.in_service & (units.kind == UnitKind.MACHINE))
    home, p_max_pu = units.bus[running], units.p_max_pu
    if network.machines is not None:
        p_max_pu = np.where(np.isnan(network.machines.turbine_pu), p_max_pu, network.machines.turbine_pu)
    beyond_pu = (point.generation_pu - plants_of(network).power_pu).real[home] / np.bincount(home)[home]
    room_pu = np.clip(p_max_pu[running] - units.power_pu.real[running] - beyond_pu, 0, MOST_HEADROOM_PU)
    return np.bincount(home, room_pu, count).astype(np.float64)
