"""The estimator's errors, as rows of unit variance, and what those say of the fit.

The outputs are the channels, then the terminals, then the rest. A firm output's error is its target, plus any
reading, less the output. A terminal with power is short of

    S₀ + S₁ Re k + j Im S₁ Im k,        times its load factor, part by part,

and where a plant that no PMU sees holds a voltage or a limit, the imaginary part is its shortfall from that.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from nosepoint_kernels.frame.passes import ChannelPhasors, FramePass
from nosepoint_kernels.problem import Complexes, Flags, Floats, Integers, by_parts

OutputPhasors = Annotated[Complexes, "output"]
OutputFloats = Annotated[Floats, "output"]
OutputFlags = Annotated[Flags, "output"]
TerminalPhasors = Annotated[Complexes, "terminal"]
TerminalFloats = Annotated[Floats, "terminal"]
TerminalIntegers = Annotated[Integers, "terminal"]


class Expects(IntEnum):
    """What a terminal's row is about."""

    NO_CURRENT = 0
    POWER = 1
    VOLTAGE = 2  # and active power, as is the next
    LIMIT = 3


class Rows(NamedTuple):
    target: OutputPhasors
    axis: OutputPhasors
    weights: OutputPhasors  # along the axis, + j across it
    correction: ChannelPhasors
    expects: TerminalIntegers
    power: TerminalPhasors  # S₀
    scaling: TerminalPhasors  # S₁
    held: TerminalFloats  # the voltage or the limit


class Weighed(NamedTuple):
    residual: OutputPhasors


def expected_power(power: Complexes, scaling: Complexes, factor: Complexes) -> Complexes:
    return np.asarray(power + scaling * factor.real + 1j * scaling.imag * factor.imag)


def weigh_errors(
    rows: Rows,
    readings: ChannelPhasors,
    outputs: OutputPhasors,
    factor: TerminalPhasors,
    load_factor: TerminalPhasors,
    magnitude: TerminalFloats,
    power: TerminalPhasors,
) -> Weighed:
    errors = rows.target - outputs
    errors[: len(readings)] += readings * rows.correction
    shortfall = by_parts(expected_power(rows.power, rows.scaling, factor), load_factor) - power
    holds = [rows.expects == Expects.VOLTAGE, rows.expects == Expects.LIMIT]
    shortfall.imag = np.select(holds, [rows.held - magnitude, rows.held - power.imag], shortfall.imag)
    np.copyto(errors[len(readings) :][: len(power)], shortfall, where=rows.expects != Expects.NO_CURRENT)
    return Weighed(by_parts(errors * rows.axis.conj(), rows.weights))


class Screen(NamedTuple):
    scale: OutputFloats  # 1 over the residual's expected square
    firm: OutputFlags
    telling_soft: OutputFlags
    load: OutputFlags


class Screened(NamedTuple):
    """All are squares, or sums of them."""

    normalised: OutputFloats
    worst_firm: float  # of the normalised
    worst_soft: float
    firm: float
    telling_soft: float
    load_sizes: float  # the first of each load's two rows


def screen_residuals(screen: Screen, residual: OutputPhasors) -> Screened:
    squares = residual.real**2 + residual.imag**2
    normalised = squares * screen.scale
    is_known = np.isfinite(normalised).all()
    return Screened(
        normalised=normalised,
        worst_firm=float((normalised * screen.firm).max()) if is_known else np.nan,
        worst_soft=float((normalised * ~screen.firm).max()) if is_known else np.nan,
        firm=float(squares[screen.firm].sum()),
        telling_soft=float(squares[screen.telling_soft].sum()),
        load_sizes=float(np.sum(residual.real[screen.load] ** 2)),
    )


WEIGH_ERRORS, SCREEN_RESIDUALS = FramePass(weigh_errors), FramePass(screen_residuals)
