"""Many outages of one problem, which the compiled kernels build, trace and sum up with no Python between."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nosepoint_kernels.problem import Complexes, Ending, Position, Problem


@dataclass(frozen=True, eq=False)
class Intact:
    """The problem's goal is every outage's: a nose, or a rough power flow.

    With `nose`, the problem's start is solved, and its mode is that nose's, pointing up the curve.
    """

    problem: Problem
    generation: Complexes  # the plants' part of the injection
    nose: Position | None = None


class Loss(NamedTuple):
    """What an outage takes from the problem. It may move no reference bus, and no set point."""

    terms: Sequence[tuple[int, complex]] = ()  # one branch's y_ff, y_ft, y_tf and y_tt, each with its place
    buses: Sequence[int] = ()  # which are cut off, with their loads and plants
    plants: Sequence[int] = ()  # by their buses
    dispatch_scale: float = 1.0  # of the other plants' active power
    growth_scale: float = 1.0  # and of its growth


class Summary(NamedTuple):
    """All after `factorisations` holds only where the ending is a nose."""

    ending: Ending
    factorisations: int
    critical_bus: int  # the one that moves most in the mode, or −1
    weakest_bus: int  # the load with the least impedance margin at the start, or −1
    loading: float  # at the nose
    growing_load: float
    impedance_margin: float  # NaN unless it was wanted, and the fixed pivots held
    governor_room: float  # what the plants that share the balance can still add at the start; else NaN
    largest_turn: float  # by how much the outage moved the angle across any link
    depth: float  # positive if the start's critical voltages are below the nose's
    lowest_voltage: float  # at the start, where a bus that is cut off counts as 1 pu
    took_shortcut: float  # 1 if it climbed from the intact nose
