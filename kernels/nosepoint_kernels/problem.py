"""What a back end is asked to solve, and what it answers. All values are per unit, one per bus.

At every bus but a reference bus, with loading λ:

    F = V conj(YV) + (load + (λ − 1) load_growth) ∘ zip(|V|) − injection − (λ − 1) injection_growth − jQ = 0
    zip(m) = 1 + current_share (m − 1) + impedance_share (m² − 1)

∘ multiplies real by real and imaginary by imaginary parts. Q is the output of the bus's plant. The plants
that regulate one bus follow one demand u, each with Q = clip(q_share u, q_min, q_max). That bus stays at its
set point while any of them is inside its limits. It is below only when all are at q_max, and above only when
all are at q_min. A reference bus keeps the voltage that it starts with.

controls.py adds droop, field-current limits, tap changers and a shared balance.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nosepoint_kernels.controls import Controls, MachineData

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def by_parts(power: Complexes, factor: Complexes) -> Complexes:
    """The ∘ above."""
    return np.asarray(power.real * factor.real + 1j * power.imag * factor.imag, np.complex128)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the equations are coupled. Limits, outages and taps change values, and never this."""

    links: Integers  # pairs of distinct buses, each pair once; also each plant with the bus that it regulates
    regulated_bus: Integers  # for each bus: the one that its plant regulates, or itself
    plant_buses: Integers  # in order, every bus that may have a plant or be held by tap changers
    control_links: frozenset[tuple[int, int]] = frozenset()  # the links that no branch lies on
    # For each transformer that may move: its from bus, its to bus, and the one of them that it regulates.
    taps: Integers = field(default_factory=lambda: np.zeros((0, 3), np.int64))

    @cached_property
    def idle_controls(self) -> Controls:
        """Those that change nothing, to `replace` fields of."""
        zeros, taps = np.zeros(len(self.plant_buses)), np.zeros((len(self.taps), 3), complex)
        return Controls(
            zeros, zeros, zeros, MachineData(*[zeros] * 6), zeros > 0, taps, zeros, zeros + np.inf
        )


@dataclass(frozen=True, eq=False)
class Position:
    """A point on the P-V curve, or a guess at one."""

    loading: float
    angle: Floats
    magnitude: Floats
    reactive: Floats  # each plant's output, which controls can make another quantity than Q
    limit: Floats  # −1 or 1 for a plant at q_min or q_max, else 0
    balance: float = 0.0  # k, where the balance is shared

    @property
    def voltage(self) -> Complexes:
        return np.asarray(self.magnitude * np.exp(1j * self.angle), np.complex128)


class Goal(IntEnum):
    IMPEDANCES = 0  # take the start as it is
    POWER_FLOW = 1  # solve at the start's loading
    NOSE = 2  # solve there, then follow the curve to the first maximum of λ
    TRACK = 3  # the start is an earlier nose, and `mode` its mode: climb to the nearest maximum
    ROUGH_FLOW = 4  # a power flow to about 1e-5 pu, which saves a factorisation or two


@dataclass(frozen=True, eq=False)
class Problem:
    goal: Goal
    self_admittance: Complexes
    mutual_admittance: Complexes  # Y[a, b] and Y[b, a] for each link (a, b)
    load: Complexes
    load_growth: Complexes
    current_share: Complexes
    impedance_share: Complexes
    injection: Complexes
    injection_growth: Floats
    q_min: Floats
    q_max: Floats
    q_share: Floats  # 0 where there is no regulating plant
    setpoint: Floats  # the plant's, for the bus that it regulates
    is_reference: Flags
    start: Position
    floor: Floats | None = None  # report the loading at which a magnitude first falls to this
    mode: Complexes | None = None
    wants_impedances: bool = False
    controls: Controls | None = None
    most_factorisations: int = 20_000


class Ending(IntEnum):
    """Why a trace stopped."""

    SOLVED = 1
    SADDLE_NODE = 2
    LIMIT_INDUCED = 3
    NO_START = 4  # no solution was found at the start
    NOTHING_GROWS = 5
    NO_NOSE = 6  # λ rises without end, or until a voltage is all but zero
    STALLED = 7
    INACCURATE = 8  # the fixed pivots failed the residual check


@dataclass(frozen=True, eq=False)
class Nose:
    position: Position
    mode: Complexes  # the right null vector, as angle + j magnitude, in either sign
    multipliers: Complexes  # the left one, y_P + j y_Q, scaled so that dλ = −y · dF
    by_magnitude: Floats  # dλ/d|V|, which is 0 unless the bus is held
    start_slope: Floats  # d|V|/dλ at the start
    floor_loading: float | None


@dataclass(frozen=True, eq=False)
class Trace:
    ending: Ending
    factorisations: int
    start: Position | None = None  # as solved
    nose: Nose | None = None
    impedances: Complexes | None = None  # Z_ii at the start, with regulating plants as sources; 0 at those
    is_precise: bool = True  # the factors were in double precision


def net_load(problem: Problem, at: Position) -> Complexes:
    """F without the network's term: what each bus draws, less what it supplies."""
    rise = at.loading - 1
    drawn = by_parts(problem.load + rise * problem.load_growth, zip_factor(problem, at.magnitude))
    return drawn - (problem.injection + rise * problem.injection_growth + 1j * at.reactive)


def zip_factor(problem: Problem, magnitude: Floats) -> Complexes:
    varying = problem.current_share * (magnitude - 1) + problem.impedance_share * (magnitude**2 - 1)
    return np.asarray(varying + (1 + 1j), np.complex128)
