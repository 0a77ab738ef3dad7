"""The line index VCPI (as in Su 2016): how much of its own transfer limit a line is using.

It is PTSI, with the sending voltage as the source and the branch's series impedance as Z.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint_kernels import Backend
from nosepoint_kernels.bus.indices import LINE_VCPI


@dataclass(frozen=True, eq=False)
class LineIndices:
    """One entry per live branch."""

    row: IntArray  # in the case's table, from 1
    vcpi: FloatArray  # 1 at the line's own limit


def line_indices(backend: Backend, point: OperatingPoint) -> LineIndices:
    row, start, end, tap, impedance = _live_branches(point.network)
    voltage = point.voltage_pu
    return LineIndices(row, *backend.map(LINE_VCPI, voltage[start], voltage[end], tap, impedance))


@once_per_network
def _live_branches(network: Network) -> tuple[IntArray, IntArray, IntArray, ComplexArray, ComplexArray]:
    branches = network.branches
    live = np.flatnonzero(closed_branches(network) & islands_of(network).live[branches.from_bus])
    return (
        live + 1,
        branches.from_bus[live],
        branches.to_bus[live],
        branches.tap[live],
        branches.impedance_pu[live],
    )
