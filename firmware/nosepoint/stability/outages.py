"""Taking equipment out of an operating point.

The island with the most load survives, and its plants restore the balance, each scaled by

    surviving load / (load before − lost generation)

Where governors share the balance, that is left to them. An outage that takes the slack passes its role to
the surviving unit of highest Pmax.
"""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage, check_rows
from nosepoint.grid.plants import plants_of
from nosepoint.stability.controls import is_governed
from nosepoint.stability.growth import total_load_pu
from nosepoint.stability.post_contingency import PostContingency, post_contingency_of


def apply_outage(point: OperatingPoint, outage: Outage) -> OperatingPoint:
    """The point just after the outage, not yet solved. Buses that are cut off become isolated."""
    check_rows(outage, point.network)
    return rebalanced(point, post_contingency_of(point.network, outage))


def surviving(point: OperatingPoint, left: PostContingency) -> OperatingPoint:
    """What is left of the point, with no plant making up for what is lost."""
    if not (left.islands.main & islands_of(point.network).main).any():
        raise NoSolutionError("the outage splits the main island into parts with less load than another")
    kept = ~left.cut_off
    return replace(
        point,
        network=left.network,
        voltage_pu=point.voltage_pu * kept,
        load_pu=point.load_pu * kept,
        generation_pu=_surviving_generation_pu(point, left.network) * kept,
    )


def rebalanced(point: OperatingPoint, left: PostContingency) -> OperatingPoint:
    after, main = surviving(point, left), left.islands.main
    lost_pu = (point.generation_pu - after.generation_pu).real.sum(where=islands_of(point.network).main)
    if (lost_pu or left.islanding) and not is_governed(left.network, left.islands):
        covered_pu = total_load_pu(point) - lost_pu
        if covered_pu <= 0:
            raise NoSolutionError("the outage loses more generation than there is load")
        after.generation_pu.real *= np.where(main, after.load_pu.real.sum(where=main) / covered_pu, 1.0)
    return after


def _surviving_generation_pu(point: OperatingPoint, network: Network) -> ComplexArray:
    """The case's dispatch divides a plant's output among its units."""
    before, after = plants_of(point.network), plants_of(network)
    share = np.ones(len(network.buses))
    np.divide(after.power_pu.real, before.power_pu.real, out=share, where=before.power_pu.real != 0)
    output = point.generation_pu
    left = output.real * share + 1j * (output.imag + (after.power_pu - before.power_pu).imag)
    return np.where(before.present & ~after.present, 0, left)
