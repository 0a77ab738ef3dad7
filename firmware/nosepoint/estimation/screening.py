"""What a fit's residuals say: whether the channels agree, and how good the pseudo-measurements are."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.linearisation import Linearisation
from nosepoint_kernels.frame.residuals import SCREEN_RESIDUALS, Screen

_TELLING = 0.3  # the redundancy from which a residual says something about its own row's error
_MEDIAN_OF_SQUARE = np.log(2)  # of a complex normal residual with unit mean square


@dataclass(frozen=True, eq=False)
class Residuals:
    normalised: FloatArray  # per output: its residual over that residual's rms size, squared
    firm_sigmas: float  # the worst of each kind
    soft_sigmas: float
    firm_misfit: float  # their mean square, over what the weights assume
    soft_misfit: float


class _Screen:
    """The tests for one linearisation."""

    def __init__(self, linearisation: Linearisation) -> None:
        model, firm = linearisation.problem.model, linearisation.firm
        redundancy, residuals = linearisation.spread.redundancy, linearisation.spread.residuals
        # Floored, since a critical row has no residual.
        scale, telling = 1 / np.maximum(redundancy, np.where(firm, 0.01, 0.2)), redundancy > 2 * _TELLING
        self.telling_firm, self.telling_soft = telling & firm, telling & ~firm
        # A load's size, the first of its two rows, is what departs from the case most.
        loads = np.zeros(len(firm), bool)
        loads[model.terminal_rows] = linearisation.problem.pseudo.is_load
        self.apply = model.backend.bind(SCREEN_RESIDUALS, Screen(scale, firm, self.telling_soft, loads))
        self.firm_freedom = max(float(redundancy @ firm), 4)
        self.soft_freedom = max(float(redundancy @ self.telling_soft), 4)
        self.load_freedom = max(float(np.sum(residuals.real[loads] ** 2)) / residuals.shape[1], 2)


_SCREENS: WeakKeyDictionary[Linearisation, _Screen] = WeakKeyDictionary()


def _screen_of(fit: Fit) -> _Screen:
    if (screen := _SCREENS.get(fit.linearisation)) is None:
        screen = _SCREENS[fit.linearisation] = _Screen(fit.linearisation)
    return screen


def residuals_of(fit: Fit) -> Residuals:
    screen = _screen_of(fit)
    squares = screen.apply(fit.residual)
    return Residuals(
        normalised=squares.normalised,
        firm_sigmas=squares.worst_firm**0.5,
        soft_sigmas=squares.worst_soft**0.5,
        firm_misfit=squares.firm / screen.firm_freedom,
        soft_misfit=max(squares.load_sizes / screen.load_freedom, squares.telling_soft / screen.soft_freedom),
    )


def typical_misfits(fit: Fit) -> tuple[float, float]:
    """Of the firm and the soft outputs, by their medians, so that a few gross errors do not count."""
    screen = _screen_of(fit)
    normalised = screen.apply(fit.residual).normalised

    def typical(chosen: FloatArray) -> float:
        return float(np.median(chosen) / _MEDIAN_OF_SQUARE) if len(chosen) >= 4 else 1.0

    return typical(normalised[screen.telling_firm]), typical(normalised[screen.telling_soft])
